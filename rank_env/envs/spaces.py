"""The action and observation spaces of `ActiveRank-v0`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from .rules import MEAN_LIMIT, Rules


def action_space(rules: Rules) -> spaces.MultiDiscrete:
    problem = rules.problem
    return spaces.MultiDiscrete([3, problem.n_experts, problem.n_tasks, rules.budget.bit_length()])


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
