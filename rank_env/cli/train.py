"""`train`: a learned agent."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..checks import InputError
from . import options
from .options import Group, Json, Seed, grouped
from .output import show, show_json

Steps = Annotated[
    int | None,
    typer.Option(
        help="Training steps in all; 6e6 by default.", parser=options.count, metavar="COUNT"
    ),
]


@grouped(world=options.FAMILY | options.QUESTION)
def train(
    *,
    out: Annotated[
        Path, typer.Option(help="The model file. Training resumes from its checkpoint.")
    ],
    steps: Steps = None,
    seed: Seed = 0,
    world: Group,
    as_json: Json = False,
) -> None:
    """Train a sampling rule with PPO, under the certified stop.

    By default on 2 experts and 10 tasks, with the paper's gaps on 1 to 3 of them.
    """
    if find_spec("stable_baselines3") is None:
        raise InputError("train needs the rl extra: in a clone, run pip install '.[rl]'")
    from rank_agents.rl import training

    from ..harness.study import progress_bar
    from ..reports.learning import write_learning_curve

    steps = training.DEFAULT_STEPS if steps is None else steps
    with progress_bar(True) as bar:
        task = bar.add_task("training", total=steps)

        def advance(done: int, queries: float | None) -> None:
            latest = "training" if queries is None else f"{queries:,.0f} queries an episode"
            bar.update(task, completed=done, description=latest)

        agent = training.train(out, steps=steps, seed=seed, on_progress=advance, **world)
    record, curve = agent.model.training, Path(f"{out}.curve.png")
    write_learning_curve(record["curve"], curve)
    if as_json:
        show_json({"model": str(out), "learning_curve": str(curve), **record})
    else:
        show(f"Trained for {record['steps']:,} steps. Model: {out}. Learning curve: {curve}")
        show(f"Compare it: active-rank compare --agents {out},adaptive --family paper -n 2 -d 10")
