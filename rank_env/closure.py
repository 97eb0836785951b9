"""Certified claims, closed under transitivity."""

import numpy as np

from .arrays import Bools, Ints


def add_closed(beats: Bools, winners: Ints, losers: Ints) -> bool:
    """Add claims and all that follows from them, but none that contradicts an earlier one."""
    changed = False
    for winner, loser in zip(winners.tolist(), losers.tolist(), strict=True):
        if not beats[winner, loser] and not beats[loser, winner]:
            above, below = beats[:, winner].copy(), beats[loser].copy()
            above[winner] = below[loser] = changed = True
            beats[above] |= below
    return changed


def agreeing_order(beats: Bools, position: Ints) -> Ints:
    """Sort by (..., n) `position`, moving each expert behind all who beat it in closed `beats`."""
    behind = np.maximum(position, (beats * position[..., None]).max(axis=-2))
    return np.lexsort([beats.sum(axis=-2), behind])
