"""Recipes whose updates are those of Stable-Baselines3's PPO."""

from abc import abstractmethod
from typing import Any

from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from .recipe import Recipe, Record, Update


class PPORecipe(Recipe):
    learner: PPO

    @property
    def module(self) -> Any:
        return self.learner.policy

    @abstractmethod
    def prepare(self, record: Record, share_done: float) -> None:
        """Set what changes as training goes on, before an update."""

    def seed(self, seed: int) -> None:
        self.learner.set_random_seed(seed)

    def update(self, record: Record, share_done: float) -> Update:
        learner, finished = self.learner, _FinishedEpisodes()
        learner.lr_schedule = lambda _: self.rate(share_done)
        self.prepare(record, share_done)
        size = learner.n_envs * learner.n_steps
        learner.learn(size, finished, log_interval=10**9, reset_num_timesteps=False)
        return Update(size, finished.queries, finished.failures)


class _FinishedEpisodes(BaseCallback):
    def __init__(self) -> None:
        super().__init__()
        self.queries: list[int] = []
        self.failures = 0

    def _on_step(self) -> bool:
        for info in self.locals["infos"]:
            if "episode" in info:
                self.queries.append(info["queries"])
                self.failures += not info["is_success"]
        return True
