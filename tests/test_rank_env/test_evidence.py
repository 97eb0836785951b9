import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from rank_env import evidence
from support import within_delta

unit = st.floats(0, 1)


@given(
    unit, unit, unit, st.integers(1, 12), st.integers(1, 12), st.sampled_from(evidence.GAPS[:10])
)
def test_a_bounded_step_is_no_gain_in_expectation(p, q, centre, a, b, h):
    for worse, better in sorted([p, q]), (p, p):
        x, y = np.arange(a + 1)[:, None], np.arange(b + 1)
        chances = special.comb(a, x) * worse**x * (1 - worse) ** (a - x)
        chances = chances * special.comb(b, y) * better**y * (1 - better) ** (b - y)
        lead, variance = evidence.bounded_step(x / a, a, y / b, b, centre)
        assert (chances * np.exp(h * lead - h**2 * variance / 2)).sum() <= 1 + 1e-12


@pytest.mark.parametrize(("a", "b"), [(1, 1), (3, 40)])
def test_a_gaussian_step_at_a_tie_is_a_fair_bet(a, b):
    def gain(difference):
        lead, variance = evidence.subgaussian_step(difference, a, 0.0, b)
        return math.exp(0.7 * lead - 0.7**2 * variance / 2)

    fair = stats.norm(0, math.sqrt(1 / a + 1 / b)).expect(gain, lb=-15, ub=15)
    assert fair == pytest.approx(1)


def test_the_mixture_is_the_average_over_sets_of_tasks():
    lead, variance = np.array([3.0, -1.0, 0.5, 2.0]), np.array([4.0, 2.0, 0.0, 9.0])
    odds = evidence.default_prior(4).odds
    sets = np.array(list(itertools.product([0, 1], repeat=4)))[1:]
    expected = 0
    priors = np.exp([evidence.LOG_GAP_PRIOR, evidence.LOG_SPARSE_GAP_PRIOR])
    for h, dense, sparse in zip(evidence.GAPS, *priors, strict=True):
        products = np.exp(sets @ (h * lead - h**2 * variance / 2))
        by_share = [np.average(products, weights=o ** sets.sum(axis=1)) for o in odds]
        expected += evidence.DENSE_WEIGHT * dense * products[-1]
        expected += (1 - evidence.DENSE_WEIGHT) * sparse * np.mean(by_share)
    whole, _ = evidence.log_monotone_evidence(lead[None], variance[None], prune=False)
    assert whole[0, 0] == pytest.approx(math.log(expected))


@pytest.mark.parametrize("d", [1, 2, 7, 10_000])
def test_evidence_starts_at_one(d):
    nothing = np.zeros((1, d))
    assert evidence.log_monotone_evidence(nothing, nothing, prune=False)[0] == pytest.approx(0)
    assert evidence.log_mean_evidence(nothing, nothing) == pytest.approx(0)


@given(st.lists(st.tuples(st.floats(-1e9, 1e9), st.floats(0, 18)), min_size=1, max_size=20))
def test_pruning_only_lowers_it_and_nothing_overflows(tasks):
    gaps, digits = np.array(tasks).T[:, None]
    variance = 10**digits - 1
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        pruned, promise = evidence.log_monotone_evidence(gaps * variance, variance)
        whole, _ = evidence.log_monotone_evidence(gaps * variance, variance, prune=False)
    assert np.isfinite(promise).all()
    assert (pruned <= whole + 1e-9 * (1 + np.abs(whole))).all()


def cheated_runs(pair_across_rounds, runs=600, d=3, delta=0.1):
    """A rule that freezes the first expert while it is lucky, and samples where it is ahead."""
    rng, rows = np.random.default_rng(0), np.arange(runs)
    totals, counts = np.zeros((2, 2, runs, d))
    lead, variance = np.zeros((2, runs, d))
    crossed = np.zeros(runs, bool)
    for _ in range(150):
        means = totals / np.maximum(counts, 1)
        task = (means[0] - means[1] + 3 / np.sqrt(counts[0] + 1)).argmax(axis=1)
        lucky = (means[0] > means[1])[rows, task]
        asked = np.array([np.where(lucky, 1, 8), np.where(lucky, 30, 1)], float)
        fresh = rng.normal(0, 1 / np.sqrt(asked))
        totals[:, rows, task] += fresh * asked
        counts[:, rows, task] += asked
        step = evidence.subgaussian_step(fresh[0], asked[0], fresh[1], asked[1])
        lead[rows, task] += step[0]
        variance[rows, task] += step[1]
        sums = lead, variance
        if pair_across_rounds:
            # The trap: credit each round with the difference of the all-time means.
            means = totals / np.maximum(counts, 1)
            sums = (means[0] - means[1]) * counts[1], counts[1]
        crossed |= evidence.log_monotone_evidence(*sums)[0][:, 0] >= math.log(1 / delta)
    return crossed.sum(), runs, delta


def test_a_rule_built_to_cheat_cannot():
    assert within_delta(*cheated_runs(pair_across_rounds=False))


def test_the_same_rule_beats_all_time_means():
    assert not within_delta(*cheated_runs(pair_across_rounds=True))
