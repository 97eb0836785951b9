import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rank_agents
from rank_agents.betting import Betting, wagers
from rank_env import Problem, compare, read_results
from support import bernoulli, drive, exact, real_data

GOALS = st.sampled_from([("ranking", None), ("best", None), ("top", 2)])


@given(
    st.integers(0, 10**6), st.integers(2, 7), st.integers(1, 60), GOALS, st.sampled_from([0, 0.1])
)
def test_fixed_scores_are_asked_once_and_always_decided(seed, n, d, goal, tolerance):
    rng = np.random.default_rng(seed)
    table = (rng.random((n, d)) < rng.random((n, 1))).astype(float)
    problem = Problem(
        n, d, goal[0], 1e-4, k=goal[1], bounds=(0, 1), fixed=True, tolerance=tolerance
    )
    answer, batches = drive(Betting().play(problem, rng), exact(table))
    cells = [cell for b in batches for cell in np.repeat(b.experts * d + b.tasks, b.repeats)]
    assert len(cells) == len(set(cells))
    assert answer.certified
    means = table.mean(axis=1)[list(answer.order)]
    for cut in range(1, n) if goal[0] == "ranking" else [problem.n_chosen]:
        assert means[:cut].min() >= means[cut:].max(initial=0) - tolerance - 1e-12


def test_fixed_tasks_come_in_a_random_order():
    run = Betting().play(Problem(2, 99, bounds=(0, 1), fixed=True), np.random.default_rng(0))
    tasks = next(run).tasks[:8]
    assert (np.diff(tasks) < 0).any()


@pytest.mark.parametrize("name", ["betting", "borda"])
@pytest.mark.parametrize("noise", ["bernoulli", "gaussian"])
@pytest.mark.parametrize("goal", [{}, {"goal": "best"}, {"goal": "top", "k": 2}])
def test_with_a_tolerance_ties_end(name, noise, goal):
    means = np.array([0.5, 0.5, 0.54, 0.58, 0.5, 0.2])[:, None] + [-0.1, 0.1]
    settings = {"means": means, "noise": noise, "tolerance": 0.06, "delta": 0.01}
    runs = compare([rank_agents.make(name)], runs=4, **settings, **goal)
    assert runs["outcome"].tolist() == ["right"] * 4


def test_a_tolerant_order_still_follows_what_is_known():
    problem = Problem(3, 6, bounds=(0, 1), fixed=True, tolerance=0.1)
    table = np.tile([[0.5], [0.58], [0.54]], 6)
    assert drive(Betting().play(problem, np.random.default_rng(0)), exact(table))[0].order == (
        1,
        2,
        0,
    )


@pytest.mark.parametrize(("goal", "k"), [("best", None), ("top", 2)])
def test_a_tolerant_choice_prefers_the_better_guess(goal, k):
    problem = Problem(4, 1, goal, k=k, bounds=(0, 1), tolerance=0.9)
    table = [[0.5], [0.503], [0.502], [0.501]]
    answer, _ = drive(Betting().play(problem, np.random.default_rng(0)), exact(table))
    assert (answer.certified, answer.order) == (True, (1, 2, 3, 0))


def test_a_field_with_more_claims_than_bets_still_ends(monkeypatch):
    monkeypatch.setattr(wagers, "PAIRS_PER_EXPERT", 3)
    means, rng = np.repeat([[0.7], [0.3]], 15, axis=0), np.random.default_rng(0)
    problem = Problem(30, 1, bounds=(0, 1), tolerance=0.35, budget=300_000)
    answer, _ = drive(Betting().play(problem, rng), bernoulli(means, rng))
    assert answer.certified
    assert max(answer.order[:15]) == 14


def test_every_bet_is_fair_at_a_tie_whatever_was_learned():
    means = np.array([[0.9, 0.2, 0.4], [0.1, 0.7, 0.7]])
    race, rng = Betting().race(Problem(2, 3, bounds=(0, 1), delta=1e-9)), np.random.default_rng(0)
    for _ in range(30):
        played = race.propose(rng)
        race.take(played, bernoulli(means, rng)(played.queries))
    chances, expected = race.propose(rng).chances, 0
    assert np.ptp(chances) > 0.01
    for task, x, y in np.ndindex(3, 2, 2):
        chance = chances[task] * abs(1 - x - means[0, task]) * abs(1 - y - means[1, task])
        pair, scores = (np.array([0]), np.array([1])), np.array([[x], [y]], float)
        expected += chance * np.exp(race.log_gains(*pair, scores, np.array([task]), chances))
    assert expected == pytest.approx(1)


def test_huge_counts_are_pooled_into_repeats():
    settings = {"means": [[0.5, 0.2], [0.5, 0.201]], "noise": "bernoulli", "budget": 10**9}
    run = compare([Betting()], runs=1, delta=1e-3, **settings).iloc[0]
    assert (run["outcome"], run["queries"] > 1e6, run["steps"] < 500) == ("right", True, True)


@pytest.mark.parametrize(
    "name", ["atari_dopamine", "bluebirds", "livecodebench", "ucr_classifiers"]
)
def test_it_names_the_best_on_real_results(name):
    results = read_results(real_data(f"{name}.csv"))
    runs = compare([Betting()], runs=4, means=results, noise="replay", goal="best", delta=0.01)
    assert runs["outcome"].tolist() == ["right"] * 4
