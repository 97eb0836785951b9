"""`betting`: the order of mean scores, with no assumption on the matrix."""

from rank_env import Guarantee, Problem

from ..race import Race, RacingAgent
from .even import even_race


class Betting(RacingAgent):
    """Wrong with probability at most delta on any matrix, with bounded or sub-Gaussian scores.

    A bet needs a worst case, so without bounds it runs the sub-Gaussian race of `borda`.
    """

    name = "betting"
    guarantee = Guarantee.MEANS
    uses_tolerance = uses_fixed = True

    def race(self, problem: Problem) -> Race:
        return even_race(problem)
