"""The sampling rule of `adaptive`. It bears on the cost only, never on the guarantee."""

import numpy as np

from rank_env.arrays import Floats, Ints
from rank_env.checks import MAX_QUERIES

FAR_GROWTH = 0.08
NEAR_GROWTH = 0.03
TASK_GROWTH = 0.25
MIN_ROUND = 8
JITTER = 0.01
FOCUS = 0.0
JOIN = 0.0
LIFT = 1.0


def plan(
    promise: Floats,
    variance: Floats,
    rate: Floats,
    paired: Floats,
    shortfall: Floats,
    rng: np.random.Generator,
) -> Floats:
    pairs, d = promise.shape
    index = promise * rate * (1 + JITTER * rng.random(d))
    spent = paired.sum(axis=1)
    size = np.maximum(np.where(shortfall > 2, FAR_GROWTH, NEAR_GROWTH) * spent, MIN_ROUND)
    room = np.ceil(TASK_GROWTH * np.maximum(paired, LIFT * spent[:, None] / d) + MIN_ROUND / d)
    room *= index >= FOCUS * index.max(axis=1, keepdims=True)
    rows, by_index = np.arange(pairs)[:, None], np.argsort(-index, axis=1)
    room = room[rows, by_index]
    before = room.cumsum(axis=1) - room
    wanted = np.empty((pairs, d))
    wanted[rows, by_index] = np.minimum(np.maximum(size[:, None] - before, 0), room)
    return wanted


def share(wanted: Floats, a: Ints, b: Ints, n_experts: int, *, equal: bool) -> Floats:
    """(n, d) repeats for each cell, from those that the pairs (a, b) want."""
    repeats = np.zeros((n_experts, wanted.shape[1]))
    for row, pair in enumerate(zip(a.tolist(), b.tolist(), strict=True)):
        for expert in pair:
            (np.maximum if equal else np.hypot)(repeats[expert], wanted[row], out=repeats[expert])
    return repeats


def affordable(repeats: Floats, left: int) -> Ints:
    """Whole repeats that cost at most `left`, with the experts of a task kept together."""
    whole = np.minimum(np.rint(repeats), MAX_QUERIES)
    # The margin covers rounding in sums past 2^53.
    budget = left * (1 - 1e-12) if left > 2**50 else left
    if whole.sum() > budget:
        whole = np.ceil(whole * (budget / whole.sum()))
        cost = whole.sum(axis=0)
        whole[:, cost.cumsum() > budget] = 0
    return whole.astype(np.int64)
