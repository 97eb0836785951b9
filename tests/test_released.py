"""What the first release played and stored, the present one plays and opens."""

import json
import shutil

import numpy as np
import pytest

import seeded_episodes
from support import FIXTURES


@pytest.mark.parametrize("name", seeded_episodes.PLAYS)
def test_seeded_episodes_are_the_same(name):
    if name == "batched":
        pytest.importorskip("stable_baselines3")
    released = json.loads((FIXTURES / "episodes-v1.json").read_text())[name]
    for settings, sums in seeded_episodes.played(name).items():
        assert sums == pytest.approx(released[settings], rel=1e-6)


def test_training_goes_on_from_a_checkpoint_of_format_1(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    from rank_agents.rl import training
    from rank_agents.rl.model import Model

    for stored in FIXTURES.glob("trained-v1.json*"):
        shutil.copy(stored, tmp_path)
    monkeypatch.setattr(training, "ROLLOUT", 8)
    out = tmp_path / "trained-v1.json"
    before = Model.load(out)
    after = training.train(out, steps=4096, family="sparse", gap=1.0, n_tasks=2).model
    assert (before.training["steps"], after.training["steps"]) == (2048, 4096)
    assert 0 < np.abs(after.layers[0][0] - before.layers[0][0]).max() < 0.02
