"""The learning curve of a training run."""

from pathlib import Path

import numpy as np

from .figures import PALETTE, saved_figure

SMOOTHING = 10


def write_learning_curve(curve: list[list[float]], path: Path) -> None:
    """`curve` has a row of (steps, mean queries, episodes) for each update."""
    steps, queries, episodes = np.reshape(curve, (-1, 3)).T
    with saved_figure([path], 6.5, 3.4) as figure:
        axes = figure.subplots()
        axes.plot(steps, queries, ".", color=PALETTE[5], label="one update")
        if len(steps) >= SMOOTHING:
            window = np.ones(SMOOTHING)
            smooth = np.convolve(queries * episodes, window, "valid")
            smooth /= np.convolve(episodes, window, "valid")
            axes.plot(steps[SMOOTHING - 1 :], smooth, color=PALETTE[0], label=f"last {SMOOTHING}")
        axes.set(xlabel="training steps", ylabel="queries of finished episodes", ylim=(0, None))
        axes.grid(alpha=0.25)
        axes.legend()
