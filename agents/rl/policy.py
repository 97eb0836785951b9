"""A Stable-Baselines3 policy for `CertifiedStop` that plays any number of experts and tasks."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from rank_env.envs.contest import FEATURES

from .model import Model

WIDTH = 32


class SharedScorer(nn.Module):
    """One small network scores every (pair, task). The critic pools another over the open ones."""

    def __init__(self) -> None:
        super().__init__()
        self.actor = nn.Sequential(
            nn.Linear(len(FEATURES), WIDTH),
            nn.Tanh(),
            nn.Linear(WIDTH, WIDTH),
            nn.Tanh(),
            nn.Linear(WIDTH, 1),
        )
        self.embed = nn.Sequential(nn.Linear(len(FEATURES), WIDTH), nn.Tanh())
        self.critic = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.Tanh())

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        features, is_open = _by_action(observations)
        logits: torch.Tensor = self.actor(features) - 1e4 * (1 - is_open)
        return logits[..., 0]

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        features, is_open = _by_action(observations)
        latent: torch.Tensor = self.critic((self.embed(features) * is_open).mean(dim=1))
        return latent


class SharedPolicy(ActorCriticPolicy):
    """Use as `PPO(SharedPolicy, CertifiedStop(env))`. No weight depends on n or d."""

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self.scorer = SharedScorer()  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Linear(WIDTH, 1)
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def export(self, training: dict[str, Any] | None = None) -> Model:
        """The actor, as a `Model` that `Learned` plays without PyTorch."""
        linear = [layer for layer in self.scorer.actor if isinstance(layer, nn.Linear)]
        layers = [(_array(layer.weight).T, _array(layer.bias)) for layer in linear]
        return Model(layers, training or {})


def _array(parameter: torch.Tensor) -> Any:
    return parameter.detach().cpu().numpy().astype(np.float64)


def _by_action(observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    features = observations.reshape(len(observations), -1, len(FEATURES))
    return features, features[..., FEATURES.index("open"), None]
