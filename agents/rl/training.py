"""PPO on the certified stop, with checkpoints and a learning curve."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from rank_env import InputError, Instance, checks
from rank_env.storage import fingerprint
from rank_env.world import World

from . import checkpoint
from .agent import Learned
from .policy import SharedPolicy
from .vec_env import CertifiedVecEnv

DEFAULT_STEPS = 6_000_000
DEFAULT_FAMILY = {"family": "paper", "n_experts": 2, "n_tasks": 10}
ENVS, ROLLOUT = 256, 64
LEARNING_RATE = 3e-3
# The share of a query's cost that is refunded on the most informative task.
REFUND = 0.8
# Episodes cost about this many times their complexity, which makes returns about -1.
TYPICAL_MULTIPLE = 20
# The horizon, in steps, grows over this share of training. An untrained critic misleads a long one.
FIRST_HORIZON, LAST_HORIZON, WARM_UP = 2, 200, 0.4
LAM = 0.9
# Steps grow with the queries so far, so a runaway episode would drown the gradient.
BUDGET_MULTIPLE = 8


def train(
    out: str | Path | None = None,
    *,
    steps: int = DEFAULT_STEPS,
    seed: int = 0,
    on_progress: Callable[[int, float | None], None] | None = None,
    **settings: Any,
) -> Learned:
    """Train a sampling rule on the family that `settings` describe, as for the envs.

    With `out`, the model and a checkpoint beside it are saved after every update, and the same
    call resumes from there. `on_progress` gets the steps so far and the latest mean queries.
    """
    steps = checks.whole_number("steps", steps, 1, 10**12)
    seed = checks.whole_number("seed", seed, 0, 2**31)
    settings = _with_defaults(settings)
    learner = _learner(settings, seed)
    policy = learner.policy
    assert isinstance(policy, SharedPolicy)
    described = json.loads(json.dumps(settings, default=fingerprint))
    record: dict[str, Any] = {"settings": described, "seed": seed, "steps": 0, "curve": []}
    saved = None if out is None else Path(f"{out}.checkpoint.npz")
    if out is not None and saved is not None:
        record = _resumed(Path(out), saved, policy, record)
    # A fresh stream for each stretch, so that resumed training does not meet the same episodes.
    learner.set_random_seed(
        int(np.random.SeedSequence([seed, record["steps"]]).generate_state(1)[0] // 2)
    )
    learner.lr_schedule = lambda _: LEARNING_RATE * max(1 - record["steps"] / steps, 0.02)

    threads = torch.get_num_threads()
    # The network is too small to gain from more, and loses badly on a busy machine.
    torch.set_num_threads(1)
    try:
        while record["steps"] < steps:
            warmth = min(record["steps"] / (WARM_UP * steps), 1)
            horizon = FIRST_HORIZON * (LAST_HORIZON / FIRST_HORIZON) ** warmth
            learner.gamma = learner.rollout_buffer.gamma = 1 - 1 / horizon
            finished = _FinishedEpisodes()
            learner.learn(ENVS * ROLLOUT, finished, log_interval=10**9, reset_num_timesteps=False)
            record["steps"] += ENVS * ROLLOUT
            if finished.queries:
                mean = round(float(np.mean(finished.queries)), 1)
                record["curve"].append([record["steps"], mean, len(finished.queries)])
            if out is not None and saved is not None:
                checkpoint.save(saved, policy, record)
                policy.export(record).save(out)
            if on_progress is not None:
                on_progress(record["steps"], record["curve"][-1][1] if record["curve"] else None)
    finally:
        torch.set_num_threads(threads)
    model = policy.export(record)
    if out is not None:
        model.save(out)
    return Learned(model)


def _with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in settings.items() if value is not None}
    if "means" in given:
        return given
    chosen: dict[str, Any] = DEFAULT_FAMILY | given
    if chosen["family"] == "paper":
        chosen.setdefault("sparsity", (1, min(3, chosen["n_tasks"])))
    return chosen


def _learner(settings: dict[str, Any], seed: int) -> PPO:
    world = World.of(settings)
    sample = world.draw(np.random.default_rng(seed), 8)
    complexity = float(np.median([Instance(means).complexity(world.goal) for means in sample]))
    typical = TYPICAL_MULTIPLE * complexity * world.problem.scale**2
    if not np.isfinite(typical):
        raise InputError("the experts are tied, so there is nothing to learn: set a gap above 0")
    rewards = {"query_cost": 1 / max(typical, 1), "right_reward": 0.0, "wrong_penalty": 0.0}
    budget = {"budget": min(int(BUDGET_MULTIPLE * typical) + 1_000, checks.MAX_QUERIES)}
    env = CertifiedVecEnv(ENVS, REFUND, **(budget | settings | rewards))
    return PPO(
        SharedPolicy,
        env,
        n_steps=ROLLOUT,
        batch_size=1024,
        n_epochs=3,
        gae_lambda=LAM,
        seed=seed,
        device="cpu",
    )


def _resumed(out: Path, saved: Path, policy: SharedPolicy, fresh: dict[str, Any]) -> dict[str, Any]:
    if not saved.exists():
        if out.exists():
            raise InputError(f"{out} exists and has no checkpoint to resume: choose another --out")
        out.parent.mkdir(parents=True, exist_ok=True)
        return fresh
    record = checkpoint.restore(saved, policy)
    for key in "settings", "seed":
        if record[key] != fresh[key]:
            raise InputError(
                f"{out} was trained with the {key} {record[key]}, not {fresh[key]}: "
                "choose another --out"
            )
    return record


class _FinishedEpisodes(BaseCallback):
    def __init__(self) -> None:
        super().__init__()
        self.queries: list[int] = []

    def _on_step(self) -> bool:
        self.queries += [info["queries"] for info in self.locals["infos"] if info]
        return True
