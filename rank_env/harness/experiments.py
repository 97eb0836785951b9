"""The paper's two experiments and four that it did not run, as data."""

from typing import Any, NamedTuple

from .comparing import grid
from .plan import Point


class Experiment(NamedTuple):
    agents: tuple[str, ...]
    points: list[Point]
    runs: int


def experiments() -> dict[str, Experiment]:
    """At delta = 0.05 under N(0, 1) noise, unless they say otherwise."""
    proved = ("adaptive", "paper", "borda")
    as_published = (*proved, "heckel-ar")
    pair: dict[str, Any] = {"family": "paper", "n_experts": 2}
    thirds = [Point(pair | {"n_tasks": d}, {"n_tasks": d}) for d in (4, 8, 16, 32, 64)]
    pair |= {"n_tasks": 10}
    field = {"family": "sparse", "n_experts": 6, "n_tasks": 16, "budget": 10**12}
    gaps = {"gap": [0.2, 0.1, 0.05, 0.02, 0.01, 0.005]}
    # The budget takes Compare to about rho = 7.
    near_tie = pair | {"gap": 1e-6, "budget": 10**9}
    deltas = {"delta": [10.0**-power for power in (1, 2, 4, 6, 9, 12)]}
    return {
        "sparsity": Experiment(as_published, grid({"sparsity": range(1, 11)}, pair), 40),
        "tasks": Experiment(as_published, thirds, 40),
        "ranking": Experiment(proved, grid(gaps, field), 20),
        "best": Experiment(proved, grid(gaps, field | {"goal": "best"}), 20),
        "confidence": Experiment(proved, grid(deltas, pair), 40),
        "errors": Experiment(
            ("paper-printed", "paper"), grid({"delta": [0.005, 0.02, 0.05]}, near_tie), 500
        ),
    }
