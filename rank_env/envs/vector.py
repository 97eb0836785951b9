"""The native vector env behind `gym.make_vec("ActiveRank-v0")`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .. import checks
from ..arrays import Bools, Floats, Ints, Observation
from ..checks import InputError
from . import rendering, spaces
from .episode import EpisodeEnv
from .episodes import Episodes
from .rules import Rules

MAX_VECTOR_CELLS = 10**8


class ActiveRankVectorEnv(VectorEnv[Observation, Ints, Any]):
    """`num_envs` copies of `ActiveRank-v0`, stepped as arrays from one random generator.

    As in `SyncVectorEnv`, the step after an episode's end ignores its action and resets it.
    """

    metadata = EpisodeEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        longest = checks.MAX_QUERIES if max_episode_steps is None else max_episode_steps
        self._longest = checks.whole_number("max_episode_steps", longest, 1, checks.MAX_QUERIES)
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.rules = Rules(**settings)
        self.problem = self.rules.problem
        most = MAX_VECTOR_CELLS // (self.problem.n_experts * self.problem.n_tasks)
        self.num_envs = checks.whole_number("num_envs", num_envs, 1, most)
        self.single_action_space = spaces.action_space(self.rules)
        self.single_observation_space = spaces.observation_space(self.rules)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._sizes = spaces.action_space(self.rules).nvec
        self._episodes = Episodes(self.rules, self.num_envs)
        self._ended: Bools | None = None

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is not None and np.ndim(seed):
            seed = int(np.random.SeedSequence(seed).generate_state(1)[0])
        super().reset(seed=seed)  # type: ignore[arg-type]
        chosen = np.ones(self.num_envs, np.bool_)
        if self._ended is None:
            self._ended = ~chosen
        elif options and "reset_mask" in options:
            chosen = np.asarray(options["reset_mask"], np.bool_)
            if chosen.shape != (self.num_envs,):
                raise InputError(f"reset_mask must have the shape ({self.num_envs},)")
        self._episodes.reset(np.flatnonzero(chosen), self.np_random)
        self._ended[chosen] = False
        return self._episodes.observe(), self._info(chosen)

    def step(self, actions: Ints) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        if self._ended is None:
            raise gym.error.ResetNeeded("the episodes have not begun: call reset() first")
        actions = np.asarray(actions)
        fits = actions.shape == (self.num_envs, 4) and actions.dtype.kind in "iu"
        if not fits or ((actions < 0) | (actions >= self._sizes)).any():
            raise InputError(f"the actions must be {self.num_envs} of {self.single_action_space}")
        running = np.flatnonzero(~self._ended)
        self._episodes.reset(np.flatnonzero(self._ended), self.np_random)
        kind, expert, task, log2_repeats = actions[running].astype(np.int64).T
        rewards, ended = np.zeros(self.num_envs), np.zeros(self.num_envs, np.bool_)
        rewards[running], ended[running] = self._episodes.step(
            running, self.np_random, kind, expert, task, 1 << log2_repeats
        )
        truncated = self._episodes.steps >= self._longest
        self._ended = ended | truncated
        return self._episodes.observe(), rewards, ended, truncated, self._info(np.ones_like(ended))

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        draw = rendering.as_text if self.render_mode == "ansi" else rendering.as_image
        states = zip(self._episodes.counts, self._episodes.places, strict=True)
        return tuple(draw(counts, places, self.rules.budget) for counts, places in states)

    def _info(self, present: Bools) -> dict[str, Any]:
        episodes = self._episodes
        values: dict[str, Any] = {
            "queries": episodes.spent,
            "steps": episodes.steps,
            "answered": episodes.answered,
            "is_success": episodes.right,
            "total": episodes.last_total,
        }
        masks = {f"_{key}": present.copy() for key in values}
        return {key: value * present for key, value in values.items()} | masks
