"""How a live study takes rounds from an agent, and gives it scores, old or new."""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from rank_env import Agent, Answer, Problem, Queries
from rank_env.arrays import Floats
from rank_env.tally import Tally

from ..race import RacingAgent, Round


class RaceDriver:
    """Stored rounds go straight into the race's test. Its sampling rule is never replayed."""

    def __init__(self, agent: RacingAgent, problem: Problem, seed: int, batch: int) -> None:
        self._race, self._seed, self._rounds = agent.race(problem), seed, 0
        self._race.min_round = batch

    def next_round(self) -> Round | None:
        if self._race.standings.done or self._race.left <= 0:
            return None
        return self._race.propose(np.random.default_rng([self._seed, self._rounds]))

    def feed(self, played: Round, scores: Floats) -> None:
        self._rounds += 1
        if not self._race.standings.done:
            repeats = played.queries.repeats
            self._race.take(played, np.add.reduceat(scores, repeats.cumsum() - repeats))

    def answer(self) -> Answer:
        return self._race.answer()

    def racing(self) -> list[int]:
        return np.flatnonzero(self._race.standings.active).tolist()


class GeneratorDriver:
    """Any other agent starts again from its seed, and is served each cell's stored scores first."""

    def __init__(self, agent: Agent, problem: Problem, seed: int) -> None:
        # Told no budget, so that a larger one later continues the same path.
        self._run = agent.play(replace(problem, budget=None), np.random.default_rng(seed))
        self._left, self._tally = problem.max_queries, Tally(problem)
        self._unused: defaultdict[tuple[int, int], deque[float]] = defaultdict(deque)
        self._shape = problem.n_experts, problem.n_tasks
        self._waiting: Queries | None = None
        self._answer: Answer | None = None

    def next_round(self) -> Round | None:
        try:
            while self._answer is None and len(queries := self._waiting or next(self._run)):
                queries.check_within(*self._shape)
                self._waiting, lacking = queries, defaultdict[tuple[int, int], int](int)
                for cell, repeats in _rows(queries):
                    lacking[cell] += repeats
                rows = [(*cell, count - len(self._unused[cell])) for cell, count in lacking.items()]
                if rows := [row for row in rows if row[2] > 0]:
                    wanted = Queries(*np.array(rows).T)
                    return Round(wanted) if wanted.cost <= self._left else None
                totals = [
                    sum(self._unused[cell].popleft() for _ in range(repeats))
                    for cell, repeats in _rows(queries)
                ]
                self._waiting = self._run.send(np.array(totals))
                if not len(self._waiting):
                    break
        except StopIteration as finished:
            self._answer = finished.value
        return None

    def feed(self, played: Round, scores: Floats) -> None:
        queries = played.queries
        parts = np.split(scores, queries.repeats.cumsum()[:-1])
        for (cell, _), part in zip(_rows(queries), parts, strict=True):
            self._unused[cell].extend(part.tolist())
        self._tally.add(queries, np.array([part.sum() for part in parts]))
        self._left -= queries.cost

    def answer(self) -> Answer:
        guess = self._tally.order().tolist()
        given = self._answer or Answer((), certified=False)
        order = dict.fromkeys([*given.order, *guess])
        return Answer(order, given.certified, given.beats, given.contenders)

    def racing(self) -> list[int]:
        return [] if self._answer else list(range(self._shape[0]))


def _rows(queries: Queries) -> list[tuple[tuple[int, int], int]]:
    cells = zip(queries.experts.tolist(), queries.tasks.tolist(), strict=True)
    return list(zip(cells, queries.repeats.tolist(), strict=True))
