"""Learned agents against their rivals: `python benchmarks/learned.py [raw | MODEL ...]`."""

import sys
import time

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import rank_agents
import rank_env
from rank_agents.rl.agent import Learned
from rank_agents.rl.model import Model

FAMILY = {"family": "paper", "n_experts": 2, "n_tasks": 10, "sparsity": (1, 3)}
# With no weights, the agent's own tie-breaking picks tasks uniformly.
RANDOM = Learned(Model([(np.zeros((8, 1)), np.zeros(1))]))


def certified(models):
    agents = {"adaptive": rank_agents.make("adaptive"), "random": RANDOM}
    agents |= {model: rank_agents.make(model) for model in models}
    for changes, runs in [
        ({}, 1200),
        ({"n_tasks": 40}, 80),
        ({"n_experts": 5}, 30),
        ({"n_experts": 5, "goal": "best"}, 40),
    ]:
        played = rank_env.compare(agents, runs=runs, seed=1, jobs=-1, **FAMILY | changes)
        print(f"\n{changes or 'as trained'}, {runs} runs")
        print(rank_env.summarize(played)[["agent", "wrong", "undecided", "mean_queries"]].round())
        ratios = rank_env.paired_ratios(played)
        print(ratios[ratios["baseline"].isin(["adaptive", "random"])].round(3), flush=True)


class Stock:
    """A Stable-Baselines3 model as a policy for the harness."""

    def __init__(self, policy):
        self.policy = policy

    def reset(self, problem, rng):
        torch.manual_seed(int(rng.integers(2**31)))

    def act(self, observation, info):
        return self.policy.predict(observation)[0]


def raw(steps=500_000):
    """Plain PPO on the raw env, where it must also learn when to stop and what to declare."""
    torch.set_num_threads(1)
    settings = FAMILY | {"budget": 100_000}
    env = make_vec_env(lambda: gym.make("ActiveRank-v0", **settings), 32)
    start = time.perf_counter()
    model = PPO("MultiInputPolicy", env, n_steps=128, batch_size=512, seed=0).learn(steps)
    print(f"plain PPO, {steps:,} steps in {time.perf_counter() - start:.0f} s")
    # The harness copies its players, which the last action's gradients would prevent.
    model.policy.action_dist.distribution = None
    played = rank_env.compare([Stock(model.policy)], runs=500, **settings)
    print(rank_env.summarize(played)[["runs", "wrong", "undecided", "mean_spent"]])


if __name__ == "__main__":
    if sys.argv[1:] == ["raw"]:
        raw()
    else:
        certified(sys.argv[1:] or ["ppo"])
