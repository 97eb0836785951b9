"""Query counts beyond the suite, as ratios in one run: `python benchmarks/queries.py [PART]`."""

import sys
from dataclasses import replace

import numpy as np

import rank_agents
import rank_env


def ratio(agent, baseline, **settings):
    agents = {"baseline": baseline, "agent": agent}
    runs = rank_env.compare(agents, jobs=-1, budget=10**13, **settings)
    row = rank_env.paired_ratios(runs).iloc[0]
    return f"{row['ratio']:.2f} ({row['low']:.2f} to {row['high']:.2f})"


def dense():
    """Equal gaps on all tasks are the worst case for choosing tasks."""
    agents = rank_agents.make("adaptive"), rank_agents.make("borda")
    for n, d, gap, goal, runs in [
        (2, 1, 0.1, "ranking", 800),
        (2, 10, 0.001, "ranking", 800),
        (2, 50, 0.05, "ranking", 800),
        (2, 50, 0.8, "ranking", 800),
        (2, 1000, 0.1, "ranking", 300),
        (10, 50, 0.05, "best", 300),
        (10, 50, 0.05, "ranking", 100),
        (40, 200, 0.02, "ranking", 10),
    ]:
        settings = {"n_experts": n, "n_tasks": d, "gap": gap, "goal": goal, "runs": runs}
        for noise in "gaussian", "bernoulli":
            found = ratio(*agents, family="dense", noise=noise, **settings)
            print(
                f"adaptive over borda, {n} x {d}, gap {gap}, {goal}, {noise}: {found}", flush=True
            )


class WithoutBounds:
    """`adaptive`, told only that sigma is 1/2."""

    def play(self, problem, rng):
        return rank_agents.make("adaptive").play(replace(problem, bounds=None), rng)


def variance():
    for level in 0.05, 0.93:
        for d, tasks in (50, 1), (20, 2), (20, 20):
            means = np.full((2, d), level)
            means[0, :tasks] += 0.02
            agents = rank_agents.make("adaptive"), WithoutBounds()
            found = ratio(*agents, means=means, noise="bernoulli", runs=200)
            print(f"with bounds over without, means near {level}, {tasks} of {d}: {found}")


def bandits():
    """The sample counts quoted from Garivier and Kaufmann (2016)."""
    names = "track-and-stop-heuristic", "lucb-heuristic"
    for means, quoted in [
        ([0.5, 0.45, 0.43, 0.4], (4052, 8437)),
        ([0.3, 0.21, 0.2, 0.19, 0.18], (1406, 2716)),
    ]:
        settings = {"means": np.array(means)[:, None], "noise": "bernoulli", "goal": "best"}
        runs = rank_env.compare(
            map(rank_agents.make, names), delta=0.1, runs=400, jobs=-1, **settings
        )
        for row, theirs in zip(rank_env.summarize(runs).itertuples(), quoted, strict=True):
            margin = row.mean_high - row.mean_queries
            print(f"{row.agent}, {means}: {row.mean_queries:.0f} ± {margin:.0f}, quoted {theirs}")


PARTS = {part.__name__: part for part in (dense, variance, bandits)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
