"""A trained scorer as plain JSON, which NumPy alone can play."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rank_env import InputError
from rank_env.arrays import Floats
from rank_env.envs.contest import FEATURES
from rank_env.storage import write_atomically

FORMAT, VERSION = "active-rank-model", 1
MAX_BYTES = 16 * 2**20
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
        content = {
            "format": FORMAT,
            "version": VERSION,
            "training": self.training,
            "layers": layers,
        }
        write_atomically(Path(path), (json.dumps(content) + "\n").encode())

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        try:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
            if len(data) > MAX_BYTES:
                raise ValueError(f"it is past the limit of {MAX_BYTES // 2**20} MiB")
            content = json.loads(data)
            if not isinstance(content, dict) or content.get("format") != FORMAT:
                raise ValueError("it was not written by `active-rank train`")
            if content["version"] != VERSION:
                raise ValueError(f"its format version {content['version']} needs a newer release")
            layers = [
                (np.array(layer["weights"], np.float64), np.array(layer["bias"], np.float64))
                for layer in content["layers"]
            ]
            _check_shapes(layers)
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"cannot load the model {path}: {error}") from None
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
