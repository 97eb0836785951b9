"""`adaptive`: under monotonicity, gather evidence on the tasks that promise most."""

import numpy as np

from rank_env import Answer, Guarantee, Problem, Queries, evidence
from rank_env.arrays import Floats, Ints

from . import allocation
from .paired_sums import PairedSums, Scores
from .race import Race, RacingAgent, Round
from .standings import Standings
from .tally import Tally

# Scores' worth of pull from a cell's mean toward its expert's, when guessing a variance.
SHRINKAGE = 4.0
# An expert is compared with this many on each side when the guessed order is revised.
REACH = 8


class Adaptive(RacingAgent):
    """Wrong with probability at most delta on every monotone instance with sub-Gaussian scores."""

    name = "adaptive"
    guarantee = Guarantee.MONOTONE

    def race(self, problem: Problem) -> Race:
        return MonotoneRace(problem)


class MonotoneRace(Race):
    """Works on all open pairs at once. Each round's scores serve every pair that they cover."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, Standings(problem, tolerant=False))
        n, d = problem.n_experts, problem.n_tasks
        self._tally, self._pairs = Tally(problem), PairedSums(problem)
        self._bounded = evidence.uses_variance(problem)
        self._centres = np.full((n, d), 0.5)
        self._order = np.arange(n)
        # S and V of the claims "k is not the best", each against its rival of the round.
        self._not_best = np.zeros((2, n, d))
        self._test()

    def propose(self, rng: np.random.Generator) -> Round | None:
        a, b = self._open
        # What one more score of each expert adds to V.
        rate = np.full((1, 1), 0.5)
        if self._bounded:
            centre = (self._centres[a] + self._centres[b]) / 2
            rate = 2 * centre * (1 - centre)
        paired = np.minimum(self._tally.counts[a], self._tally.counts[b])
        shortfall = self.standings.log_threshold - self._log_evidence
        wanted = allocation.plan(self._promise, self._variance, rate, paired, shortfall, rng)
        repeats = allocation.share(wanted, a, b, self.problem.n_experts, equal=self._bounded)
        repeats = allocation.affordable(repeats, self.left)
        experts, tasks = np.nonzero(repeats)
        return Round(Queries(experts, tasks, repeats[experts, tasks])) if len(tasks) else None

    def observe(self, played: Round, totals: Floats) -> None:
        fresh = Tally(self.problem)
        fresh.add(played.queries, totals)
        means = evidence.standardised(self.problem, fresh.totals, np.maximum(fresh.counts, 1))
        scores = Scores(means, fresh.counts, self._centres)
        self._pairs.add(scores)
        if self.standings.by_elimination:
            rivals, experts = self.standings.rival_pairs(self._order)
            self._not_best[:, experts] += self._pairs.step(scores, rivals, experts)
        self._tally.counts += fresh.counts
        self._tally.totals += means * fresh.counts
        if self._bounded:
            self._centres = self._guess_centres()
        self._revise_order()
        self._test()

    def answer(self) -> Answer:
        order = self.standings.consistent(self._order)
        if self.problem.goal != "ranking":
            # These pairs serve the report only, so they are weighed no sooner than now.
            self._weigh(np.full(len(order) - 1, order[0]), order[1:])
        return self.standings.answer(order)

    def _test(self) -> None:
        """Certify what can be, and leave the pairs that are open with where to sample them."""
        standings = self.standings
        while not standings.done:
            self._order = standings.consistent(self._order)
            racing = self._order[standings.active[self._order]]
            if standings.by_elimination:
                self._eliminate(racing)
                if standings.active.sum() == len(racing):
                    return
            else:
                a, b = self._open = self._pairs_to_settle(racing)
                self._weigh(a, b)
                if self._log_evidence.max() < standings.log_threshold:
                    return

    def _pairs_to_settle(self, racing: Ints) -> tuple[Ints, Ints]:
        """Neighbours for a ranking; for the top k, each expert and the nearest across the cut."""
        a, b, beats = racing[:-1], racing[1:], self.standings.beats
        if self.problem.goal != "ranking":
            inside, outside = np.split(racing, [self.standings.open_places])
            a = np.concatenate([inside[:-1], np.full(len(outside), inside[-1])])
            b = np.concatenate([np.full(len(inside) - 1, outside[0]), outside])
        unsettled = ~beats[a, b]
        return a[unsettled], b[unsettled]

    def _weigh(self, a: Ints, b: Ints) -> None:
        lead, self._variance = self._pairs.sums(a, b)
        both_ways, self._promise = evidence.log_monotone_evidence(lead, self._variance)
        self._log_evidence = both_ways.max(axis=1)
        self.standings.record(np.concatenate([a, b]), np.concatenate([b, a]), both_ways.T.ravel())

    def _eliminate(self, racing: Ints) -> None:
        lead, variance = self._not_best[:, racing]
        both_ways, promise = evidence.log_monotone_evidence(lead, variance)
        self.standings.rule_out(racing, both_ways[:, 0])
        # The leader's own claim is served by the scores that its challengers ask for.
        self._open = np.full(len(racing) - 1, racing[0]), racing[1:]
        self._log_evidence = both_ways[1:, 0]
        self._promise, self._variance = promise[1:], variance[1:]

    def _revise_order(self) -> None:
        """Move each expert past those nearby whom it leads on the tasks that both have met."""
        places = np.flatnonzero(self.standings.active[self._order])
        racing = self._order[places]
        counts = self._tally.counts[racing]
        means = self._tally.totals[racing] / np.maximum(counts, 1)
        position = np.arange(len(racing))
        for apart in range(1, min(REACH, len(racing) - 1) + 1):
            lead, _ = evidence.subgaussian_step(
                means[:-apart], counts[:-apart], means[apart:], counts[apart:]
            )
            trails = lead.sum(axis=1) < 0
            position[:-apart] += trails
            position[apart:] -= trails
        self._order[places] = racing[np.argsort(position, kind="stable")]

    def _guess_centres(self) -> Floats:
        totals, counts = self._tally.totals, self._tally.counts
        met = counts > 0
        overall = (self._tally.means().sum(axis=1) + 0.5) / (met.sum(axis=1) + 1)
        centres = (totals + SHRINKAGE * overall[:, None]) / (counts + SHRINKAGE)
        return np.asarray(np.clip(centres, 1e-9, 1 - 1e-9))
