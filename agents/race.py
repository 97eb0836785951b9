"""Agents whose state can be rebuilt from their rounds alone."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from rank_env import Agent, Answer, Problem, Queries
from rank_env.arrays import Floats
from rank_env.messages import Play

from .standings import Standings


class Round(NamedTuple):
    """A batch of queries, and for each row the probability with which its task was drawn.

    `chances` is None where the tasks were picked, not drawn.
    """

    queries: Queries
    chances: Floats | None = None


class Race(ABC):
    """One run, split into a sampling rule and a test.

    `observe` holds the guarantee and draws no random number, so a journal of rounds restores a
    run whatever `propose` has since become.
    """

    def __init__(self, problem: Problem, standings: Standings) -> None:
        self.problem, self.standings = problem, standings
        self.spent = 0

    @property
    def left(self) -> int:
        return self.problem.max_queries - self.spent

    @abstractmethod
    def propose(self, rng: np.random.Generator) -> Round | None:
        """The next round, or None if the budget cannot pay for one."""

    @abstractmethod
    def observe(self, played: Round, totals: Floats) -> None:
        """Take a whole round's scores into the evidence."""

    @abstractmethod
    def answer(self) -> Answer:
        """The certified answer, or the best guess with what is certified so far."""


class RacingAgent(Agent):
    """Plays the `Race` that `race` builds."""

    @abstractmethod
    def race(self, problem: Problem) -> Race: ...

    def play(self, problem: Problem, rng: np.random.Generator) -> Play:
        self.check(problem)
        return _play(self.race(problem), rng)


def _play(race: Race, rng: np.random.Generator) -> Play:
    while not race.standings.done and (played := race.propose(rng)) is not None:
        totals = yield played.queries
        race.spent += played.queries.cost
        race.observe(played, np.asarray(totals, dtype=np.float64))
    return race.answer()
