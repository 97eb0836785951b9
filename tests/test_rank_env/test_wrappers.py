import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from rank_env import InputError
from rank_env.wrappers import CertifiedStop, DiscreteActions

WRAPPERS = [CertifiedStop, DiscreteActions]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_wrappers_pass_the_checker_and_pickle_with_their_masks(wrapper):
    env = wrapper(gym.make("ActiveRank-v0"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*is different from the unwrapped version")
        check_env(env)
    env.reset(seed=0)
    env.step(1)
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence(env.step(2), twin.step(2))
    masks = twin.action_masks()
    assert (masks.shape, masks.dtype) == ((env.action_space.n,), bool)
    with pytest.raises(InputError, match="outside"):
        env.step(env.action_space.n)


@pytest.mark.parametrize("settings", [{}, {"goal": "best", "noise": "bernoulli"}])
def test_the_certified_stop_declares_for_a_random_policy(settings):
    env = CertifiedStop(gym.make("ActiveRank-v0", n_experts=4, n_tasks=3, delta=1e-3, **settings))
    rng, masked = np.random.default_rng(0), 0
    for seed in range(5):
        env.reset(seed=seed)
        ended, earned = False, 0
        while not ended:
            masked += not env.action_masks().all()
            observation, reward, ended, _, info = env.step(rng.integers(env.action_space.n))
            assert observation in env.observation_space
            earned += reward
        assert info["is_success"]
        assert earned == pytest.approx(1 - info["queries"] / 100_000)
    assert masked


def test_the_certified_stop_ends_undecided_at_the_budget():
    env = CertifiedStop(gym.make("ActiveRank-v0", budget=11))
    env.reset(seed=0)
    env.step(0)
    _, _, ended, _, info = env.step(0)
    assert (ended, info["answered"], info["queries"]) == (True, False, 11)


def test_the_stop_action_declares_by_the_scores_seen():
    env = DiscreteActions(gym.make("ActiveRank-v0", means=[[0.1], [0.9], [0.5]], sigma=0.01))
    env.reset(seed=0)
    for action in range(3):
        assert not env.action_masks()[3]
        env.step(action)
    assert env.action_masks()[3]
    assert env.step(3)[4]["is_success"]


@pytest.mark.parametrize("settings", [{"n_experts": 1}, {"goal": "top", "k": 2}])
def test_the_certified_stop_refuses_what_it_cannot_certify(settings):
    with pytest.raises(InputError, match="certified stop needs"):
        CertifiedStop(gym.make("ActiveRank-v0", **settings))
