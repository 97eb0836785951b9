"""`CertifiedStop` as one batched Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from rank_env import InputError, checks
from rank_env.arrays import Bools, Floats, Ints
from rank_env.envs.contest import FEATURES, Comparison, Contest
from rank_env.envs.episodes import Episodes
from rank_env.envs.rules import DECLARE, QUERY, Rules


class CertifiedVecEnv(VecEnv):
    """`num_envs` episodes of `CertifiedStop(gym.make("ActiveRank-v0", **settings))`.

    `refund` shapes the reward for training: that share of a query's cost is given back, in
    proportion to how informative its task truly is. Only the reward sees this truth.
    """

    def __init__(self, num_envs: int = 256, refund: float = 0.0, **settings: Any) -> None:
        self.rules = Rules(**settings)
        self.refund = checks.finite_number("refund", refund, 0)
        num_envs = checks.whole_number("num_envs", num_envs, 1, 2**20)
        self._contest = Contest(self.rules.problem, num_envs)
        self._episodes = Episodes(self.rules, num_envs)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._all = np.arange(num_envs)
        self._rng = np.random.default_rng()
        self.render_mode = None
        actions = self._contest.n_actions
        observations = gym.spaces.Box(-4, 4, (actions * len(FEATURES),), np.float32)
        super().__init__(num_envs, observations, gym.spaces.Discrete(actions))

    def reset(self) -> Any:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
        self._reset_seeds()
        self._restart(self._all)
        return self._observe()

    def step_async(self, actions: Any) -> None:
        self._actions = np.asarray(actions)
        fits = self._actions.shape == (self.num_envs,) and self._actions.dtype.kind in "iu"
        if (
            not fits
            or not 0 <= self._actions.min() <= self._actions.max() < self._contest.n_actions
        ):
            raise InputError(f"the actions must be {self.num_envs} of {self.action_space}")

    def step_wait(self) -> VecEnvStepReturn:
        contest, episodes = self._contest, self._episodes
        asked = contest.comparison(self._all, self._actions)
        rewards, ended = self._refunds(asked), np.zeros(self.num_envs, np.bool_)

        def act(kind: int, among: Bools, experts: Ints) -> Floats:
            which = np.flatnonzero(among & ~ended)
            action = np.full(len(which), kind), experts[which], asked.task[which]
            earned, ended[which] = episodes.step(which, self._rng, *action, asked.repeats[which])
            rewards[which] += earned
            return episodes.last_total.copy()

        first, second = act(QUERY, ~ended, asked.first), act(QUERY, ~ended, asked.second)
        if not ended.all():
            paid = Comparison(*(column[~ended] for column in asked))
            contest.record(paid, first[~ended], second[~ended])
        if (done := contest.done).any():
            for place in range(self.rules.n_places):
                act(DECLARE, done, contest.order[:, place])

        self._returns += rewards
        self._lengths += 1
        observations = self._observe()
        infos = [self._info(at) if end else {} for at, end in enumerate(ended.tolist())]
        if len(finished := np.flatnonzero(ended)):
            for at in finished:
                infos[at]["terminal_observation"] = observations[at]
            self._restart(finished)
            observations = self._observe()
        return observations, rewards.astype(np.float32), ended, infos

    def action_masks(self) -> Bools:
        return self._contest.masks()

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "action_masks":
            raise InputError(f"the batched episodes have no method {method_name!r} of their own")
        return list(self.action_masks()[list(self._get_indices(indices))])

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _refunds(self, asked: Comparison) -> Floats:
        means = self._episodes.means
        squares = (means[self._all, asked.first] - means[self._all, asked.second]) ** 2
        worth = squares[self._all, asked.task] / np.maximum(squares.max(axis=1), 1e-300)
        return np.asarray(self.refund * worth * 2 * asked.repeats * self.rules.query_cost)

    def _restart(self, which: Ints) -> None:
        self._episodes.reset(which, self._rng)
        self._contest.reset(which)
        self._returns[which] = self._lengths[which] = 0

    def _observe(self) -> Any:
        return self._contest.features().reshape(self.num_envs, -1)

    def _info(self, at: int) -> dict[str, Any]:
        return {
            "queries": int(self._episodes.spent[at]),
            "answered": bool(self._episodes.answered[at]),
            "is_success": bool(self._episodes.right[at]),
            "episode": {"r": float(self._returns[at]), "l": int(self._lengths[at])},
        }
