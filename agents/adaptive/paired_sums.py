"""The sums S and V that certify: they pair only scores of the same round and task."""

from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from rank_env import Problem, evidence
from rank_env.arrays import Floats, Ints

# How many pairs keep their sums, for each expert. Others are rebuilt when asked for.
KEPT_PER_EXPERT = 4


class Scored(NamedTuple):
    """The cells of one round, in rising order of `expert * d + task`.

    `values` is (3, cells): standardised mean, count, and a centre fixed before the round.
    """

    cells: Ints
    values: Floats


class PairedSums:
    """Keeps every round, so that a pair that opens late has all the evidence it has earned.

    A pair's sums depend on the rounds alone, never on when they were asked for.
    """

    def __init__(self, problem: Problem) -> None:
        self._n, self._d = problem.n_experts, problem.n_tasks
        self._bounded = evidence.uses_variance(problem)
        self._first_cells = np.arange(self._n + 1) * self._d
        self._rounds: list[Scored] = []
        self._starts: list[list[int]] = []
        self._kept: OrderedDict[tuple[int, int], tuple[int, Floats]] = OrderedDict()

    def add(self, scored: Scored) -> None:
        self._rounds.append(scored)
        self._starts.append(scored.cells.searchsorted(self._first_cells).tolist())

    def latest(self, a: Ints, b: Ints) -> Floats:
        """(2, pairs, d): what the last round adds to S and V of "a is better than b"."""
        cells, values = self._rounds[-1]
        table = np.zeros((3, self._n, self._d))
        table.reshape(3, -1)[:, cells] = values
        return self._step(table[:, a], table[:, b])

    def sums(self, a: Ints, b: Ints) -> Floats:
        """(2, pairs, d): S and V of "a is better than b", over all rounds."""
        result = np.zeros((2, len(a), self._d))
        pairs = zip(np.minimum(a, b).tolist(), np.maximum(a, b).tolist(), strict=True)
        for row, pair in enumerate(pairs):
            seen, sums = self._kept.pop(pair, (0, result[:, row]))
            result[:, row] = sums = sums + self._since(seen, *pair)
            self._kept[pair] = len(self._rounds), sums
        while len(self._kept) > KEPT_PER_EXPERT * self._n:
            self._kept.popitem(last=False)
        result[0, a > b] *= -1
        return result

    def rebuilt(self, a: Ints, b: Ints) -> Floats:
        """`sums`, from the rounds alone and leaving no trace."""
        pairs = zip(a.tolist(), b.tolist(), strict=True)
        return np.stack([self._since(0, *pair) for pair in pairs], axis=1)

    def _since(self, first: int, a: int, b: int) -> Floats:
        if first == len(self._rounds):
            return np.zeros((2, self._d))
        (keys_a, values_a), (keys_b, values_b) = self._cells_of(a, first), self._cells_of(b, first)
        _, at_a, at_b = np.intersect1d(keys_a, keys_b, assume_unique=True, return_indices=True)
        step = self._step(values_a[:, at_a], values_b[:, at_b])
        return np.array([np.bincount(keys_a[at_a] % self._d, part, self._d) for part in step])

    def _cells_of(self, expert: int, first: int) -> tuple[Ints, Floats]:
        """One expert's scores, keyed by round and task so that only one round's can match."""
        spans = [slice(starts[expert], starts[expert + 1]) for starts in self._starts[first:]]
        parts = list(zip(self._rounds[first:], spans, strict=True))
        rounds = np.arange(len(spans)).repeat([span.stop - span.start for span in spans])
        tasks = np.concatenate([scored.cells[span] for scored, span in parts]) % self._d
        values = np.concatenate([scored.values[:, span] for scored, span in parts], axis=1)
        return rounds * self._d + tasks, values

    def _step(self, a: Floats, b: Floats) -> Floats:
        if self._bounded:
            return np.array(evidence.bounded_step(a[0], a[1], b[0], b[1], (a[2] + b[2]) / 2))
        return np.array(evidence.subgaussian_step(a[0], a[1], b[0], b[1]))
