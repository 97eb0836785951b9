"""A plain Gymnasium loop: query every cell, then declare by the running means."""

import gymnasium as gym
import numpy as np

QUERY, DECLARE = 0, 1

env = gym.make("rank_env:ActiveRank-v0", n_experts=3, n_tasks=8, render_mode="ansi")
observation, info = env.reset(seed=0)
for expert, task in np.ndindex(3, 8):
    observation, reward, terminated, truncated, info = env.step([QUERY, expert, task, 10])

ranking = np.argsort(-observation["means"].reshape(3, 8).mean(axis=1))
# The last place follows from the others.
for expert in ranking[:-1]:
    observation, reward, terminated, truncated, info = env.step([DECLARE, expert, 0, 0])

print(env.render())
print(f"right: {info['is_success']}, after {info['queries']:,} queries")
