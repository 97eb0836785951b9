"""A trained scorer as plain JSON, which NumPy alone can play."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rank_env.arrays import Floats
from rank_env.envs.contest import FEATURES

from . import model_file

FORMAT, VERSION = "active-rank-model", 1
SHIPPED = Path(__file__).with_name("ppo.json")


@dataclass(frozen=True, eq=False)
class Model:
    """Layers of (weights, bias), with tanh between them, from an action's features to its score."""

    layers: list[tuple[Floats, Floats]]
    training: dict[str, Any] = field(default_factory=dict)

    def scores(self, features: Floats) -> Floats:
        for weights, bias in self.layers[:-1]:
            features = np.tanh(features @ weights + bias)
        weights, bias = self.layers[-1]
        return np.asarray((features @ weights + bias)[..., 0])

    def save(self, path: str | Path) -> None:
        layers = [
            {"weights": weights.round(6).tolist(), "bias": bias.round(6).tolist()}
            for weights, bias in self.layers
        ]
        model_file.write(path, FORMAT, VERSION, {"training": self.training, "layers": layers})

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        with model_file.reading(path, {FORMAT: VERSION}) as content:
            layers = [
                (np.array(layer["weights"], np.float64), np.array(layer["bias"], np.float64))
                for layer in content["layers"]
            ]
            _check_shapes(layers)
        return cls(layers, content.get("training", {}))


def _check_shapes(layers: list[tuple[Floats, Floats]]) -> None:
    width = len(FEATURES)
    for weights, bias in layers:
        if bias.ndim != 1 or weights.shape != (width, len(bias)):
            raise ValueError("its layers do not fit together")
        if not (np.isfinite(weights).all() and np.isfinite(bias).all()):
            raise ValueError("its weights are not finite")
        width = len(bias)
    if width != 1:
        raise ValueError("its last layer must give one score")
