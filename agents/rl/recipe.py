"""What the training loop needs to know of an agent."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from rank_env import InputError, Instance
from rank_env.world import World

# The settings, seed, steps and learning curve of a training run, and what its recipe adds.
Record = dict[str, Any]


class Update(NamedTuple):
    """Its steps, the queries of the episodes that ended in it, and how many of those failed."""

    steps: int
    queries: list[int]
    failures: int


class Recipe(ABC):
    """Trains on the family that `settings` describe.

    Attributes:
        module: what a checkpoint holds: a PyTorch module with an `optimizer`.
    """

    module: Any
    settings: dict[str, Any]
    default_steps: int
    learning_rate: float

    def rate(self, share_done: float) -> float:
        return self.learning_rate * max(1 - share_done, 0.02)

    @abstractmethod
    def seed(self, seed: int) -> None: ...

    @abstractmethod
    def update(self, record: Record, share_done: float) -> Update: ...

    @abstractmethod
    def export(self, record: Record) -> Any:
        """The model as it is after an update. It has a `save` method."""

    @abstractmethod
    def finish(self, record: Record, rng: np.random.Generator) -> Any:
        """The agent, with the final `model`."""


def typical_complexity(world: World, seed: int) -> float:
    """The median complexity of the family, in queries."""
    sample = world.draw(np.random.default_rng(seed), 8)
    complexities = [Instance(means).complexity(world.goal, world.k or 1) for means in sample]
    typical = float(np.median(complexities)) * world.problem.scale**2
    if not np.isfinite(typical):
        raise InputError("the experts are tied, so there is nothing to learn: set a gap above 0")
    return typical
