"""`betting` on even rounds. The verdicts in journals of format 1 rest on exactly these bets."""

from dataclasses import replace

from rank_env import Problem

from ...mean_race import MeanRace
from ...race import Race
from .fixed import FixedRace
from .noisy import NoisyRace


def even_race(problem: Problem) -> Race:
    if problem.fixed and problem.mean_bounds is not None:
        return FixedRace(replace(problem, bounds=problem.mean_bounds))
    if problem.bounds is not None:
        return NoisyRace(problem)
    return MeanRace(problem, retire=True, draw_tasks=True)
