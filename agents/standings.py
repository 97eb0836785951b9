"""What is certified so far, and who is still in the race."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from rank_env import Answer, Problem, evidence
from rank_env.arrays import Bools, Floats, Ints
from rank_env.closure import add_closed, agreeing_order


class Standings:
    """Turns evidence about pairs into an answer. docs/proofs.md has the union bounds.

    Attributes:
        beats: [i, k] says that i is better than k, closed under transitivity.
        near: [i, k] says that i is not worse than k by more than the tolerance.
        active: the experts that still need scores. Nobody ever returns.
        by_elimination: the best expert is found by `rule_out`, with no union bound.
        version: counts the changes so far.
    """

    def __init__(self, problem: Problem, *, tolerant: bool, eliminate: bool = True) -> None:
        n = problem.n_experts
        self.problem = problem
        self.tolerance = problem.tolerance if tolerant else 0.0
        self.by_elimination = eliminate and problem.goal == "best" and n > 2 and not self.tolerance
        self.log_threshold = evidence.log_threshold(problem)
        if self.by_elimination:
            self.log_threshold = -math.log(problem.delta)
        # The answer needs only some claims to be true. Those that we report must all be.
        self._log_report_threshold = evidence.log_threshold(
            replace(problem, goal="ranking", k=None)
        )
        self._reported = np.zeros((n, n), np.bool_)
        self.beats = np.zeros((n, n), np.bool_)
        self.near = np.zeros((n, n), np.bool_)
        self.active = np.ones(n, np.bool_)
        self._chosen = np.zeros(n, np.bool_)
        self._blocks = np.zeros(n, np.int64)
        self._split_by_tolerance = np.zeros(0, np.int64)
        self.version = -1
        self._settle()

    @property
    def done(self) -> bool:
        return not self.active.any()

    @property
    def open_places(self) -> int:
        """How many of the active experts will be chosen."""
        return self.problem.n_chosen - int(self._chosen.sum())

    def racing(self, ranked: Ints) -> Ints:
        """The active experts, in the order of `ranked`."""
        return ranked[self.active[ranked]]

    def open_pairs(self) -> tuple[Ints, Ints]:
        """Every ordered pair whose claim can still bear on the answer."""
        is_open = (self._blocks[:, None] == self._blocks) & ~self.beats & ~self.beats.T
        is_open &= self.active[:, None] & self.active
        np.fill_diagonal(is_open, False)
        winners, losers = np.nonzero(is_open)
        return winners, losers

    def rival_pairs(self, ranked: Ints) -> tuple[Ints, Ints]:
        """For each active expert of `ranked`, (the best of the others, that expert)."""
        losers = self.racing(ranked)
        winners = np.full(len(losers), losers[0])
        winners[0] = losers[1]
        return winners, losers

    def record(
        self, winners: Ints, losers: Ints, log_beats: Floats, log_near: Floats | None = None
    ) -> None:
        """Take the log evidence that each winner is better, and at most a tolerance worse."""
        reported = log_beats >= self._log_report_threshold
        add_closed(self._reported, winners[reported], losers[reported])
        if self.by_elimination:
            return
        beats = log_beats >= self.log_threshold
        changed = add_closed(self.beats, winners[beats], losers[beats])
        if log_near is not None:
            near = (log_near >= self.log_threshold) & ~self.near[winners, losers]
            self.near[winners[near], losers[near]] = True
            changed |= bool(near.any())
        if changed:
            self._settle()

    def rule_out(self, experts: Ints, log_not_best: Floats) -> None:
        """Take the log evidence for "this expert is not the best"."""
        out = log_not_best >= self.log_threshold
        if out.any():
            if out.sum() == self.active.sum():
                out[log_not_best.argmin()] = False
            self.active[experts[out]] = False
            self._settle()

    def conclude(self, exact_scores: Floats) -> None:
        """End the race once the active experts' mean scores are known exactly."""
        experts = np.flatnonzero(self.active)
        experts = experts[np.argsort(-exact_scores[experts], kind="stable")]
        scores = exact_scores[experts]
        strictly = scores[:, None] > scores + 1e-12 * np.abs(scores).max()
        winners, losers = np.nonzero(strictly)
        add_closed(self._reported, experts[winners], experts[losers])
        add_closed(self.beats, experts[:-1], experts[1:])
        self._settle()
        self.active[:] = False

    def consistent(self, guess: Ints) -> Ints:
        """The order nearest to `guess` that agrees with what is certified."""
        order = self._by_claims(guess)
        if self.problem.goal == "ranking":
            return order
        return order[np.argsort(np.where(self._chosen, 0, 2 - self.active)[order], kind="stable")]

    def answer(self, guess: Ints) -> Answer:
        # Of the answers that a tolerance allows, take the one nearest to what we know.
        position, split = np.argsort(self._by_claims(guess)), self._split_by_tolerance
        if len(split):
            preferred = self._tolerated(split, self._chosen[split].sum(), position[split])
            self._chosen[split] = preferred if preferred.any() else self._chosen[split]
        order = self.consistent(guess)
        can_win = self._chosen | self.active
        can_win[split] = True
        if self.problem.goal == "ranking":
            can_win = np.asarray(~self._reported.any(axis=0))
            if self.tolerance:
                order = np.lexsort([position, _blocks(self.beats | self.near, position)])
        beats = [(i, k) for i, k in np.argwhere(self._reported).tolist()]
        return Answer(order, self.done, beats, order[can_win[order]])

    def _by_claims(self, guess: Ints) -> Ints:
        return agreeing_order(
            self._reported if self.by_elimination else self.beats, np.argsort(guess)
        )

    def _settle(self) -> None:
        self.version += 1
        if self.problem.goal == "ranking":
            self._settle_ranking()
        else:
            self._settle_choice()

    def _settle_ranking(self) -> None:
        self._blocks = _blocks(self.beats | self.near) if self.tolerance else _cuts(self.beats)
        self.active &= np.bincount(self._blocks)[self._blocks] > 1

    def _settle_choice(self) -> None:
        while len(experts := np.flatnonzero(self.active)):
            beats, places = self.beats[np.ix_(experts, experts)], self.open_places
            chosen = beats.sum(axis=1) >= len(experts) - places
            dropped = beats.sum(axis=0) >= places
            if self.tolerance and not (chosen | dropped).any():
                chosen = self._tolerated(experts, places, experts)
                if chosen.any():
                    dropped = ~chosen
                    self._split_by_tolerance = experts
            if not (chosen | dropped).any():
                return
            self._chosen[experts[chosen]] = True
            self.active[experts[chosen | dropped]] = False

    def _tolerated(self, experts: Ints, places: int, position: Ints) -> Bools:
        """Which `places` of these experts may precede the rest, if any; by lowest position."""
        may_precede = (self.beats | self.near)[np.ix_(experts, experts)]
        rank = position.argsort().argsort()
        if places == 1:
            unopposed = (may_precede | np.eye(len(experts), dtype=np.bool_)).all(axis=1)
            return np.asarray(unopposed & (rank == rank[unopposed].min(initial=len(rank))))
        blocks = _blocks(may_precede, rank)
        ahead = blocks <= np.sort(blocks)[places - 1]
        return np.asarray(ahead & (ahead.sum() == places))


def _blocks(may_precede: Bools, position: Ints | None = None) -> Ints:
    """Number groups of experts so that each may precede all in every later group.

    The groups are the strongly connected parts of "must precede", so they only ever split. Where
    there is a choice, the group with the lowest `position` comes first.
    """
    must_precede = ~may_precede.T
    count, labels = connected_components(must_precede, directed=True, connection="strong")
    between = np.zeros((count, count), np.bool_)
    firsts, seconds = np.nonzero(must_precede)
    between[labels[firsts], labels[seconds]] = True
    np.fill_diagonal(between, False)
    number, waiting = np.zeros(count, np.int64), between.sum(axis=0)
    preference = np.zeros(count)
    if position is not None:
        preference[labels] = position / len(position)
    for place in range(count):
        block = (waiting + preference).argmin()
        number[block] = place
        waiting -= between[block]
        waiting[block] = 2 * count
    return np.asarray(number[labels])


def _cuts(beats: Bools) -> Ints:
    """`_blocks` for strict claims alone, and far faster.

    The first p experts beat all the rest just when their wins less their losses reach p (n - p).
    """
    margin = beats.sum(axis=1) - beats.sum(axis=0)
    order, p = np.argsort(-margin), np.arange(1, len(beats) + 1)
    cut = margin[order].cumsum() == p * (len(beats) - p)
    return np.asarray((cut.cumsum() - cut)[order.argsort()])
