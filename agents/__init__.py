"""The players of active-rank, and live ranking."""

from .registry import make, names

__all__ = ["make", "names"]
