import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from scipy import stats

from rank_env import InputError
from rank_env.envs.vector import ActiveRankVectorEnv


def both(count, **settings):
    native = gym.make_vec("ActiveRank-v0", count, **settings)
    return native, gym.make_vec("ActiveRank-v0", count, "sync", **settings)


def actions(env, rng):
    chosen = rng.integers(env.single_action_space.nvec, size=(env.num_envs, 4))
    chosen[:, 0] = rng.choice(3, env.num_envs, p=[0.7, 0.27, 0.03])
    return chosen


def test_make_vec_gives_the_native_env():
    env = gym.make_vec("ActiveRank-v0", 3, render_mode="rgb_array")
    assert isinstance(env, ActiveRankVectorEnv)
    assert env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    env.reset(seed=0)
    assert len(env.render()) == 3
    with pytest.raises(InputError, match="actions must be"):
        env.step(np.full((3, 4), 99))


@pytest.mark.parametrize(
    "goal", [{}, {"max_episode_steps": 3}, {"goal": "best"}, {"goal": "top", "k": 2}]
)
def test_without_noise_it_is_sync_vector_env_step_for_step(goal):
    settings = {"means": [[1, 0], [1, 1], [0, 0]], "noise": "bernoulli", "budget": 300}
    native, sync = both(16, **settings, **goal)
    assert native.observation_space == sync.observation_space
    assert data_equivalence(native.reset(seed=0), sync.reset(seed=0))
    rng, ends = np.random.default_rng(0), 0
    for _ in range(100):
        chosen = actions(native, rng)
        ours = native.step(chosen)
        assert data_equivalence(ours, sync.step(chosen))
        ends += ours[2].sum()
    assert ends > 100
    mask = rng.random(16) < 0.5
    assert data_equivalence(*(env.reset(options={"reset_mask": mask}) for env in (native, sync)))


def test_with_noise_it_has_the_same_law():
    samples = []
    for seed, env in enumerate(both(1500)):
        env.reset(seed=5000 * seed)
        env.step(np.tile([0, 0, 3, 6], (1500, 1)))
        means = env.step(np.tile([0, 1, 3, 6], (1500, 1)))[0]["means"]
        env.step(np.tile([1, 0, 0, 0], (1500, 1)))
        right = env.step(np.tile([1, 1, 0, 0], (1500, 1)))[4]["is_success"]
        assert stats.binomtest(int(right.sum()), 1500, 1 / 6).pvalue > 0.001
        samples.append([means[:, 3], means[:, 3] - means[:, 11]])
    for ours, theirs in zip(*samples, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 0.001
