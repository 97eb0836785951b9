"""The sums S and V of any two experts, from the rounds in which both met a task."""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from rank_env import Problem, evidence
from rank_env.arrays import Floats, Ints

# How many pairs keep their sums, for each expert. Others are rebuilt when asked for.
KEPT_PER_EXPERT = 6


class Scores(NamedTuple):
    """One round as (n, d) arrays: standardised means, their counts, and centres fixed before it."""

    means: Floats
    counts: Floats
    centres: Floats


class PairedSums:
    """Keeps every round, so that a pair that opens late has all the evidence it has earned.

    A pair's sums depend on the rounds alone, never on when they were asked for.
    """

    def __init__(self, problem: Problem) -> None:
        n = problem.n_experts
        self._problem, self._bounded = problem, evidence.uses_variance(problem)
        self._kept: OrderedDict[tuple[int, int], tuple[int, Floats]] = OrderedDict()
        # For each round: where each expert's cells start, their tasks, and (mean, count, centre).
        self._rounds: list[tuple[Ints, Ints, Floats]] = []
        self._first_cells = np.arange(n + 1) * problem.n_tasks
        self._latest: Scores | None = None

    def step(self, scores: Scores, a: Ints, b: Ints) -> Floats:
        """(2, pairs, d): what one round adds to S and V of each pair (a, b)."""
        return self._step([part[a] for part in scores], [part[b] for part in scores])

    def add(self, scores: Scores) -> None:
        self._latest = scores
        cells = np.flatnonzero(scores.counts)
        values = np.array([part.take(cells) for part in scores[: 2 + self._bounded]])
        tasks = (cells % self._problem.n_tasks).astype(np.int32)
        self._rounds.append((np.searchsorted(cells, self._first_cells), tasks, values))

    def sums(self, a: Ints, b: Ints) -> Floats:
        """(2, pairs, d): S and V of the claims "a is better than b"."""
        now = len(self._rounds)
        result = np.zeros((2, len(a), self._problem.n_tasks))
        if self._latest is None:
            return result
        low, high = np.minimum(a, b), np.maximum(a, b)
        latest = self.step(self._latest, low, high)
        for row, pair in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
            seen, sums = self._kept.pop(pair, (0, result[:, row]))
            if seen < now - 1:
                sums = sums + self._replay(*pair, self._rounds[seen : now - 1])
            if seen < now:
                sums = sums + latest[:, row]
            self._kept[pair] = now, sums
            result[:, row] = sums
        while len(self._kept) > KEPT_PER_EXPERT * self._problem.n_experts:
            self._kept.popitem(last=False)
        result[0] *= np.where(a < b, 1, -1)[:, None]
        return result

    def _replay(self, a: int, b: int, rounds: list[tuple[Ints, Ints, Floats]]) -> Floats:
        d = self._problem.n_tasks
        (keys_a, values_a), (keys_b, values_b) = (_cells_of(expert, rounds, d) for expert in (a, b))
        if not len(keys_b):
            return np.zeros((2, d))
        match = np.minimum(np.searchsorted(keys_b, keys_a), len(keys_b) - 1)
        shared = keys_b[match] == keys_a
        step = self._step(list(values_a[:, shared]), list(values_b[:, match[shared]]))
        return np.array([np.bincount(keys_a[shared] % d, part, d) for part in step])

    def _step(self, a: list[Floats], b: list[Floats]) -> Floats:
        if self._bounded:
            return np.array(evidence.bounded_step(a[0], a[1], b[0], b[1], (a[2] + b[2]) / 2))
        return np.array(evidence.subgaussian_step(a[0], a[1], b[0], b[1]))


def _cells_of(expert: int, rounds: list[tuple[Ints, Ints, Floats]], d: int) -> tuple[Ints, Floats]:
    """One expert's cells, keyed by round and task so that only samples of one round can match."""
    spans = [slice(starts[expert], starts[expert + 1]) for starts, _, _ in rounds]
    tasks = [tasks[span] for (_, tasks, _), span in zip(rounds, spans, strict=True)]
    values = [values[:, span] for (_, _, values), span in zip(rounds, spans, strict=True)]
    keys = np.repeat(np.arange(len(rounds)) * d, [len(part) for part in tasks])
    return keys + np.concatenate(tasks), np.concatenate(values, axis=1)
