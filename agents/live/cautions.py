"""What a study's own scores say against its assumptions. Each check is heuristic."""

import numpy as np
from scipy.special import chdtrc

from rank_env import Problem

from .known import Scores

# The chance that sound scores are said to contradict sigma, if they are about normal.
FALSE_ALARM = 0.002
# This many repeats, all identical, are unlikely to be luck.
IDENTICAL_REPEATS = 20


def of_repeats(problem: Problem, seen: Scores, names: list[str]) -> list[str]:
    if problem.fixed or not len(seen.values):
        return []
    n = problem.n_experts
    cells = seen.experts * problem.n_tasks + seen.tasks
    _, first, cell, counts = np.unique(cells, True, True, True)
    shifted = seen.values - seen.values[first][cell]
    deviations = shifted - (np.bincount(cell, shifted) / counts)[cell]
    repeats = np.bincount(seen.experts[first], counts - 1, n)
    if repeats.sum() >= IDENTICAL_REPEATS and not shifted.any():
        return [
            f"All {repeats.sum():,.0f} repeats of a cell gave the same score. If they always do, "
            "fixed=True (--fixed) pays for each cell once. If they should vary, the scorer reuses "
            "a seed or a cache, which voids the guarantee."
        ]
    # Bounds are checked on every score, and limit the variance by themselves.
    if problem.bounds is not None and 2 * problem.scale >= problem.bounds[1] - problem.bounds[0]:
        return []
    squares = np.bincount(seen.experts, (deviations / problem.scale) ** 2, n)
    squares, repeats = np.append(squares, squares.sum()), np.append(repeats, repeats.sum())
    chances = np.where(repeats > 0, chdtrc(np.maximum(repeats, 1), squares), 1)
    chances[:-1] *= n
    if chances.min() >= FALSE_ALARM / 2:
        return []
    at = n if chances[n] < FALSE_ALARM / 2 else int(chances.argmin())
    whose = "Repeats" if at == n else f"The repeats of {names[at]!r}"
    spread = problem.scale * np.sqrt(squares[at] / repeats[at])
    return [
        f"{whose} have a standard deviation of {spread:.3g}, which contradicts sigma = "
        f"{problem.scale:g} and voids the guarantee. Start a study with a larger sigma."
    ]
