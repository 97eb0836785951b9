"""Asks a few fixed cells again, to see whether they are fixed. It can disprove, never prove."""

import math

import numpy as np

from .journal import Journal
from .known import Scores
from .ledger import Ledger
from .names import short

# Scores that agree to this many digits are the same.
SAME = 1e-6


class SpotChecks:
    def __init__(self, journal: Journal, ledger: Ledger, names: dict[str, list[str]]) -> None:
        """`names` are the journal's, of experts and of tasks."""
        self._journal, self._ledger, self._names = journal, ledger, names
        self.done = journal.spot_checks()

    def choose(self, wanted: int, rng: np.random.Generator) -> Scores:
        """Scored cells to ask again, until `wanted` have been, as far as the budget allows."""
        ledger, problem = self._ledger, self._ledger.problem
        if len(self.done) >= wanted:
            return Scores.of([])
        seen = Scores.joined(ledger.seen)
        stored = ledger.positions[0][seen.experts], ledger.positions[1][seen.tasks]
        checked = [expert + 1j * task for expert, task, *_ in self.done]
        unchecked = np.flatnonzero(~np.isin(stored[0] + 1j * stored[1], checked))
        chosen = seen.where(rng.permutation(unchecked)[: wanted - len(self.done)])
        prices = problem.prices[chosen.experts].cumsum()
        return chosen.where(ledger.spent + prices <= problem.max_spend)

    def add(self, expert: int, task: int, score: float, expected: float) -> None:
        ledger = self._ledger
        row = ledger.positions[0].item(expert), ledger.positions[1].item(task), score, expected
        self._journal.add_spot_check(*row)
        self.done.append(row)
        ledger.paid[row[0]] += 1

    def disproof(self) -> str:
        for expert, task, score, expected in self.done:
            if not math.isclose(
                score, expected, rel_tol=SAME, abs_tol=SAME * self._ledger.problem.scale
            ):
                return (
                    f"The scores are not fixed: {short(self._names['experts'][expert])!r} on "
                    f"{short(self._names['tasks'][task])!r} gave {expected:g} and then {score:g}. "
                    "Start a study without fixed."
                )
        return ""
