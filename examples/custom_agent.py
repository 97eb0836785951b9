"""An agent of your own. Run this file, or from its folder:

active-rank compare --agents custom_agent:Doubling,adaptive
"""

import math

import numpy as np

import rank_agents
import rank_env
from rank_env import Agent, Answer, Guarantee, Queries


class Doubling(Agent):
    """Scores every cell twice as often each round, until the mean scores lie far apart."""

    goals = ("ranking", "best")
    guarantee = Guarantee.HEURISTIC

    def play(self, problem, rng):
        n, d = problem.n_experts, problem.n_tasks
        experts, tasks = np.indices((n, d))
        order, left, repeats = np.arange(n), problem.max_queries, 1
        while n * d * repeats <= left:
            totals = yield Queries(experts, tasks, repeats)
            left -= n * d * repeats
            means = totals.reshape(n, d).mean(axis=1) / repeats
            order = np.argsort(-means)
            steps = -np.diff(means[order])[: problem.n_places]
            margin = 2 * problem.scale * math.sqrt(math.log(n / problem.delta) / (d * repeats))
            if (steps > margin).all():
                return Answer(order, certified=True)
            repeats *= 2
        return Answer(order, certified=False)


if __name__ == "__main__":
    runs = rank_env.compare([Doubling(), rank_agents.make("adaptive")], runs=20)
    print(rank_env.summarize(runs)[["agent", "wrong", "mean_queries"]].to_string(index=False))
