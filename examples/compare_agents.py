"""Compare three agents on the same twenty instances."""

import rank_agents
import rank_env

agents = [rank_agents.make(name) for name in ("adaptive", "borda", "paper")]
runs = rank_env.compare(agents, family="decaying", n_experts=4, n_tasks=20, goal="best", runs=20)

columns = ["agent", "wrong", "undecided", "mean_queries", "mean_low", "mean_high"]
print(rank_env.summarize(runs)[columns].round().to_string(index=False))
print(rank_env.paired_ratios(runs).round(2).to_string(index=False))
