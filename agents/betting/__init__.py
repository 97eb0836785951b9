"""`betting`: the order of mean scores, with no assumption on the matrix."""

from dataclasses import replace

from rank_env import Guarantee, Problem

from ..mean_race import MeanRace
from ..race import Race, RacingAgent
from .fixed import FixedRace
from .noisy import NoisyRace


class Betting(RacingAgent):
    """Wrong with probability at most delta on any matrix, with bounded or sub-Gaussian scores.

    A bet needs a worst case, so without bounds it runs the sub-Gaussian race of `borda`.
    """

    name = "betting"
    guarantee = Guarantee.MEANS
    uses_tolerance = uses_fixed = True

    def race(self, problem: Problem) -> Race:
        if problem.fixed and problem.mean_bounds is not None:
            return FixedRace(replace(problem, bounds=problem.mean_bounds))
        if problem.bounds is not None:
            return NoisyRace(problem)
        return MeanRace(problem, retire=True, draw_tasks=True)
