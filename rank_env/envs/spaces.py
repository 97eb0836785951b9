"""The action and observation spaces of `ActiveRank-v0`."""

from typing import Any, TypeVar

import numpy as np
from gymnasium import spaces

from .rules import MEAN_LIMIT, Rules

NOTES = "active_rank_notes"

Space = TypeVar("Space", bound=spaces.Space[Any])


def action_space(rules: Rules) -> spaces.MultiDiscrete:
    problem = rules.problem
    space = spaces.MultiDiscrete([3, problem.n_experts, problem.n_tasks, rules.budget.bit_length()])
    return with_notes(space, budget=rules.budget)


def with_notes(space: Space, **notes: int) -> Space:
    """Note on an action space what a policy depends on, but the space's shape does not show.

    Stable-Baselines3 saves a model's spaces, so `trained` can later build the same env.
    """
    vars(space)[NOTES] = notes
    return space


def notes_of(space: spaces.Space[Any]) -> dict[str, int]:
    return dict(vars(space).get(NOTES, {}))


def observation_space(rules: Rules) -> spaces.Space[Any]:
    n, d = rules.problem.n_experts, rules.problem.n_tasks
    return spaces.Dict(
        {
            "budget_left": spaces.Box(0, 1, (1,), np.float32),
            "counts": spaces.Box(0, 1, (n * d,), np.float32),
            "means": spaces.Box(-MEAN_LIMIT, MEAN_LIMIT, (n * d,), np.float32),
            "places": spaces.Box(0, 1, (n,), np.float32),
        }
    )
