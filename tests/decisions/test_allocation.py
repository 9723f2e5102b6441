"""The allocation, against a linear program."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from relerr.decisions.allocation import arms_within, offers_of
from relerr.decisions.policy import Policy
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.scores import Scores
from relerr.inference.statistics import IndependentUnits

ROWS = 60


def best_shares(net, costs, limit, weights):
    """Each row's share of each arm, in the best allocation that may split rows."""
    one_arm_each = np.tile(np.eye(ROWS), len(net))
    bounds = np.vstack([(weights * costs).ravel(), one_arm_each]), np.r_[limit, np.ones(ROWS)]
    return linprog(-(weights * net).ravel(), *bounds).x.reshape(net.shape)


def problem(seed, arms, share):
    rng = np.random.default_rng(seed)
    effects, value = rng.normal(1, 1, (arms, ROWS)), rng.uniform(1, 4, ROWS)
    costs = rng.exponential(size=(arms, ROWS)) * (rng.random((arms, ROWS)) > 0.05)
    return effects, value * effects - costs, Decision(1.0, costs, share, value, True)


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.02, 1.5))
def test_a_list_under_max_spend_is_the_linear_programs_but_for_one_row(seed, arms, share):
    effects, net, decision = problem(seed, arms, share)
    best = best_shares(net, decision.cost, share * ROWS, 1)
    listed = arms_within(offers_of(effects, decision), share) == np.c_[1 : arms + 1]
    assert np.sum(~np.isclose(listed, best, atol=1e-6).all(axis=0)) <= 1
    assert np.sum(listed * decision.cost) <= share * ROWS


@given(st.integers(0, 10**6), st.integers(1, 4), st.floats(0.02, 1.5))
def test_the_value_of_weighted_rows_is_the_linear_programs(seed, arms, share):
    effects, net, decision = problem(seed, arms, share)
    weights = np.random.default_rng(seed).dirichlet(np.ones(ROWS))
    scores = Scores(effects, weights, IndependentUnits(weights, None), weights, np.full(arms, 4.0))
    best = best_shares(net, decision.cost, share, weights)
    value = Policy(Candidate(effects, scores, decision)).value().value
    assert value == pytest.approx(np.sum(weights * net * best))
