"""`rank`: a function in, a certified answer out."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rank_env import Agent

from .result import Result
from .scoring import Scorer, Scoring
from .study import DEFAULT_BATCH, Study


def rank(
    score: Scorer,
    experts: Iterable[Any],
    tasks: Iterable[Any],
    *,
    goal: str = "ranking",
    k: int | None = None,
    delta: float = 0.05,
    bounds: tuple[float, float] | None = None,
    sigma: float | None = None,
    budget: int | None = None,
    tolerance: float = 0.0,
    fixed: bool = False,
    lower_is_better: bool = False,
    agent: str | Agent = "betting",
    seed: int = 0,
    journal: str | Path | None = None,
    workers: int = 1,
    retries: int = 2,
) -> Result:
    """Rank experts by their mean score over the tasks, wrong with probability at most `delta`.

    Args:
        score: `score(expert, task)` gives one score. Each call must be a fresh,
            independent measurement, unless `fixed`.
        experts, tasks: names.
        goal: "ranking", "best", or "top" with `k`.
        bounds: (low, high) of every possible score. The default is (0, 1).
        sigma: instead of bounds, the sub-Gaussian scale of a score around its cell's mean.
        budget: the most queries to pay for. Tied experts need this, `tolerance` or `fixed` to end.
        tolerance: experts whose means are this close may come in either order.
        fixed: a cell always gives the same score, so none is asked twice.
        lower_is_better: scores are losses or errors.
        agent: "betting" assumes nothing. "adaptive" is cheaper, but can be confidently wrong
            unless the better expert is at least as good on every task.
        journal: a file that keeps every score. The same call goes on from it.
        workers: threads that call `score` at once.
        retries: how often a failed, NaN or out-of-bounds score is asked again.

    Raises:
        ScoreError: a query failed on every try.
    """
    scoring = Scoring(score, workers, retries)
    with Study(
        experts,
        tasks,
        goal=goal,
        k=k,
        delta=delta,
        bounds=bounds,
        sigma=sigma,
        budget=budget,
        tolerance=tolerance,
        fixed=fixed,
        lower_is_better=lower_is_better,
        agent=agent,
        seed=seed,
        journal=journal,
        batch=batch_for(scoring.workers),
    ) as study:
        result = scoring.finish(study)
    if result.failures:
        warnings.warn(result.failure_note, stacklevel=2)
    return result


def batch_for(workers: int) -> int:
    """Rounds of two waves or more, so that workers are seldom idle at a round's end."""
    return max(DEFAULT_BATCH, 2 * workers)
