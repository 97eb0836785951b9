import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rank_agents.standings import Standings, _blocks, _cuts
from rank_env import Problem


@given(st.integers(0, 10**6), st.integers(2, 8), st.sampled_from(["ranking", "best", "top"]))
def test_true_claims_in_any_order_end_in_the_true_answer(seed, n, goal):
    rng = np.random.default_rng(seed)
    truth, k = rng.permutation(n), 1 + seed % n if goal == "top" else None
    standings = Standings(Problem(n, 1, goal, k=k), tolerant=False, eliminate=False)
    while not standings.done:
        a, b = standings.open_pairs()
        claim = rng.choice(np.flatnonzero(truth.argsort()[a] < truth.argsort()[b]), 1)
        standings.record(a[claim], b[claim], np.array([np.inf]))
        assert (_cuts(standings.beats) == _blocks(standings.beats)).all()
        assert truth[0] in standings.answer(rng.permutation(n)).contenders
    order, chosen = standings.answer(rng.permutation(n)).order, standings.problem.n_chosen
    assert {*order[:chosen]} == {*truth[:chosen]}
    assert goal != "ranking" or list(order) == truth.tolist()


def test_a_claim_that_contradicts_earlier_ones_is_ignored():
    standings = Standings(Problem(4, 1), tolerant=False)
    standings.record(np.array([0, 1, 2]), np.array([1, 2, 0]), np.full(3, np.inf))
    assert standings.answer(np.arange(4)).beats == ((0, 1), (0, 2), (1, 2))
