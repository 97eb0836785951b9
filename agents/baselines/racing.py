"""`uniform` and `borda`: one test on mean scores, without and with retirement."""

from rank_env import Guarantee, Problem

from ..mean_race import MeanRace
from ..race import Race, RacingAgent


class Uniform(RacingAgent):
    """Every cell in turn, until an anytime-valid test on mean scores ends it."""

    name = "uniform"
    guarantee = Guarantee.MEANS
    uses_tolerance = uses_fixed = True

    def race(self, problem: Problem) -> Race:
        return MeanRace(problem, retire=False, draw_tasks=False)


class Borda(RacingAgent):
    """Uniform tasks, with each expert retired as soon as its place is certified."""

    name = "borda"
    guarantee = Guarantee.MEANS
    uses_tolerance = uses_fixed = True

    def race(self, problem: Problem) -> Race:
        return MeanRace(problem, retire=True, draw_tasks=True)
