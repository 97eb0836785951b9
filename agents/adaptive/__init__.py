"""`adaptive`: under monotonicity, gather evidence on the tasks that promise most."""

from rank_env import Guarantee, Problem

from ..race import Race, RacingAgent
from .race import MonotoneRace


class Adaptive(RacingAgent):
    """Wrong with probability at most delta on every monotone instance with sub-Gaussian scores."""

    name = "adaptive"
    guarantee = Guarantee.MONOTONE

    def race(self, problem: Problem) -> Race:
        return MonotoneRace(problem)
