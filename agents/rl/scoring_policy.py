"""What our Stable-Baselines3 policies share: a network that gives the logits itself, and masks."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

# A logit that is never chosen.
MASKED = -1e4


class OpenAware(nn.Module):
    """For a network whose first feature, `open`, is 0 or 1.

    `VecNormalize` turns a 1 into a small positive number and a 0 into a negative one, so the sign
    still tells. `normalised` records that this was seen, since the weights then need statistics.
    """

    normalised: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("normalised", torch.tensor(False))

    def with_plain_open(self, features: torch.Tensor) -> torch.Tensor:
        is_open = (features[..., :1] > 0).to(features.dtype)
        if torch.equal(is_open, features[..., :1]):
            return features
        self.normalised.fill_(True)
        return torch.cat([is_open, features[..., 1:]], dim=-1)


class ScoringPolicy(ActorCriticPolicy):
    """Works with PPO, A2C and MaskablePPO, whose masks come on top of the network's own."""

    _masks: Any = None

    def _install(self, network: OpenAware, value_net: nn.Module, lr_schedule: Schedule) -> None:
        self.mlp_extractor = network  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = value_net  # type: ignore[assignment]
        options: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def forward(self, obs: Any, deterministic: bool = False, action_masks: Any = None) -> Any:
        with self._masking(action_masks):
            return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: torch.Tensor, action_masks: Any = None) -> Any:
        with self._masking(action_masks):
            return super().evaluate_actions(obs, actions)

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Distribution:
        with self._masking(self._masks if action_masks is None else action_masks):
            return super().get_distribution(obs)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> Any:
        with self._masking(action_masks):
            return super().predict(observation, state, episode_start, deterministic)

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        if self._masks is not None:
            allowed = torch.as_tensor(self._masks, device=latent_pi.device).bool()
            latent_pi = latent_pi.masked_fill(~allowed.reshape(latent_pi.shape), MASKED)
        return super()._get_action_dist_from_latent(latent_pi)

    @contextmanager
    def _masking(self, masks: Any) -> Iterator[None]:
        self._masks = masks
        try:
            yield
        finally:
            self._masks = None


with suppress(ImportError):
    from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy

    # MaskablePPO asks for this class. The methods above are all that it needs of it.
    MaskableActorCriticPolicy.register(ScoringPolicy)
