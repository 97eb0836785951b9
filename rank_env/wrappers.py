"""Two ways to give `ActiveRank-v0` a single `Discrete` action."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from . import checks
from .arrays import Bools, Ints, Observation
from .checks import InputError
from .envs.contest import FEATURES, Contest
from .envs.rules import DECLARE, QUERY
from .envs.step import ActiveRankEnv
from .messages import Queries
from .problem import Problem
from .tally import Tally

__all__ = ["CertifiedStop", "DiscreteActions"]

Features = NDArray[np.float32]
Step = tuple[Any, float, bool, bool, dict[str, Any]]


class CertifiedStop(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The policy picks comparisons. The evidence of `adaptive` decides when to declare.

    Under any policy, the answer is wrong with probability at most delta on a monotone instance.

    - Action: `slot * d + task`, where each of the n - 1 slots is a pair of experts. Both are
      scored, about a tenth as often as the pair's average task so far. A settled slot, which
      `action_masks()` rules out, stands for the first open one.
    - Observation: 8 features within ±4 for each action, flattened. docs/rl.md lists them.
    - Reward and end: those of the wrapped env, summed over the steps taken in it.
    """

    def __init__(self, env: gym.Env[Observation, Ints]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.problem = _problem_of(env)
        self._contest = Contest(self.problem)
        self.action_space = gym.spaces.Discrete(self._contest.n_actions)
        size = self._contest.n_actions * len(FEATURES)
        self.observation_space = gym.spaces.Box(-4, 4, (size,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        self._contest.reset(np.zeros(1, np.int64))
        return self._contest.features().ravel(), info

    def step(self, action: int) -> Step:
        contest = self._contest
        chosen = np.array([_checked(action, contest.n_actions)])
        asked = contest.comparison(np.zeros(1, np.int64), chosen)
        log2_repeats = int(asked.repeats[0]).bit_length() - 1
        experts = asked.first[0], asked.second[0]
        steps = _steps(self.env, ([QUERY, e, asked.task[0], log2_repeats] for e in experts))
        if not _ended(steps[-1]):
            contest.record(asked, *(np.array([step[4]["total"]]) for step in steps))
            if contest.done[0]:
                steps += _steps(self.env, ([DECLARE, e, 0, 0] for e in contest.order[0]))
        return contest.features().ravel(), sum(step[1] for step in steps), *steps[-1][2:]

    def action_masks(self) -> Bools:
        return np.asarray(self._contest.masks()[0])


class DiscreteActions(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """The raw problem, with no guarantee: the policy decides when to stop.

    The action `expert * d + task` scores that cell 2 ** `log2_repeats` times. The last action,
    `n * d`, stops and declares the experts in the order of their lead on shared tasks.
    `action_masks()` rules it out until every expert has a score.
    """

    def __init__(self, env: gym.Env[Observation, Ints], log2_repeats: int = 6) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, log2_repeats=log2_repeats)
        super().__init__(env)
        self.problem = _problem_of(env)
        most = self.problem.max_queries.bit_length() - 1
        self._log2_repeats = min(checks.whole_number("log2_repeats", log2_repeats, 0, 61), most)
        self._stop = self.problem.n_experts * self.problem.n_tasks
        self.action_space = gym.spaces.Discrete(self._stop + 1)
        self._tally = Tally(self.problem)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self._tally = Tally(self.problem)
        return self.env.reset(seed=seed, options=options)

    def step(self, action: int) -> Step:
        action = _checked(action, self._stop + 1)
        if action == self._stop:
            steps = _steps(self.env, ([DECLARE, e, 0, 0] for e in self._tally.order()))
        else:
            expert, task = divmod(action, self.problem.n_tasks)
            steps = _steps(self.env, [[QUERY, expert, task, self._log2_repeats]])
            scored = Queries(expert, task, 1 << self._log2_repeats)
            self._tally.add(scored, np.array([steps[0][4]["total"]]))
        return steps[-1][0], sum(step[1] for step in steps), *steps[-1][2:]

    def action_masks(self) -> Bools:
        return np.append(np.ones(self._stop, np.bool_), self._tally.counts.any(axis=1).all())


def _problem_of(env: gym.Env[Observation, Ints]) -> Problem:
    if not isinstance(env.unwrapped, ActiveRankEnv):
        raise InputError(f"this wrapper takes ActiveRank-v0, not {env.unwrapped}")
    return env.unwrapped.problem


def _checked(action: object, n_actions: int) -> int:
    array = np.asarray(action)
    if array.shape != () or array.dtype.kind not in "iu" or not 0 <= array < n_actions:
        raise InputError(f"the action {action!r} is outside Discrete({n_actions})")
    return int(array)


def _steps(env: gym.Env[Observation, Ints], actions: Iterable[list[Any]]) -> list[Step]:
    """Take the actions in turn, until the episode ends."""
    steps: list[Step] = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(np.array(action))
        steps.append((observation, float(reward), terminated, truncated, info))
        if _ended(steps[-1]):
            break
    return steps


def _ended(step: Step) -> bool:
    return step[2] or step[3]
