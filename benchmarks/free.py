"""`ppo-free` beside `adaptive`: `python benchmarks/free.py PLOT.png MODEL ...`."""

import sys
from pathlib import Path

import pandas as pd

import rank_agents
import rank_env
from rank_env.reports.figures import line_style, saved_figure

RUNS = 1500
DELTAS = {"adaptive": [0.01, 0.2, 0.4, 0.7, 0.9], "ppo-free": [0.005, 0.15]}
ELSEWHERE = [
    {"gap": 0.15},
    {"gap": 0.05},
    {"gap": 0.5},
    {"family": "dense", "gap": 0.1},
    {"family": "logistic"},
    {"n_tasks": 32},
    {"n_experts": 6},
    {"n_experts": 6, "goal": "best"},
    {"noise": "bernoulli"},
]
SHOWN = ["agent", "runs", "wrong", "undecided", "mean_queries"]


def report(title, runs):
    ratios = rank_env.paired_ratios(runs).query("baseline == 'adaptive'")
    table = rank_env.summarize(runs)[SHOWN].merge(ratios[["agent", "ratio", "low", "high"]], "left")
    print(f"\n{title}\n{table.round(3).to_string(index=False)}", flush=True)


def draw(axes, summary, label, style):
    summary = summary.sort_values("delta")
    rate, queries = 100 * summary["wrong"] / summary["runs"], summary["mean_queries"]
    across = rate - 100 * summary["wrong_low"], 100 * summary["wrong_high"] - rate
    axes.errorbar(rate, queries, summary["mean_high"] - queries, across, label=label, **style)


if __name__ == "__main__":
    plot, *models = sys.argv[1:]
    pair = {name: rank_agents.make(name) for name in DELTAS}
    others = {f"seed {at}": rank_agents.make(model) for at, model in enumerate(models, 1)}
    home = rank_env.compare(pair | others, runs=RUNS, seed=1, jobs=-1)
    report("ActiveRank-v0", home)
    summary = rank_env.summarize(home).assign(delta=0.05)
    with saved_figure([Path(plot)], 7, 4.2) as figure:
        axes = figure.subplots()
        for at, (name, deltas) in enumerate(DELTAS.items()):
            runs = rank_env.sweep({name: pair[name]}, {"delta": deltas}, runs=RUNS // 2, jobs=-1)
            swept = pd.concat([rank_env.summarize(runs), summary[summary["agent"] == name]])
            print(swept[["delta", *SHOWN]].round(3).to_string(index=False), flush=True)
            label = f"{name} (heuristic)" if at else name
            levels = ", ".join(f"{delta:g}" for delta in sorted(swept["delta"]))
            draw(axes, swept, f"{label}, from the left δ = {levels}", line_style(at))
        style = line_style(1) | {"linestyle": "none", "mfc": "white", "elinewidth": 0.6}
        draw(axes, summary[summary["agent"].isin(others)], "its other seeds, δ = 0.05", style)
        axes.set(xlabel="wrong answers, % of runs", ylabel="mean queries", ylim=(0, None))
        axes.grid(alpha=0.25)
        axes.legend(loc="lower left")
    for changes in ELSEWHERE:
        report(changes, rank_env.compare(pair, runs=80, seed=1, jobs=-1, **changes))
