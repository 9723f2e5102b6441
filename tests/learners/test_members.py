"""The learners that aim at the effect itself, and the weights that blend them."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import Lasso

from relerr.core.sample import Sample
from relerr.learners.aggregation import blend_weights, errors_behind
from relerr.learners.forest import forest
from relerr.learners.quick import Constant, RBoosting, RLasso
from relerr.learners.r_learner import RProblem, predict, solve_lasso, sparse_linear

rng = np.random.default_rng(1000)
X, NOISE, T = rng.normal(size=(2000, 4)), rng.normal(size=2000), rng.integers(2, size=2000)


def problem_of(outcome, covariates=X, treatment=T, **design):
    sample = Sample(covariates, treatment, outcome, **design)
    return RProblem.of(sample, np.zeros(len(sample)), np.full(len(sample), 0.5))


def test_a_shortfall_is_the_gap_in_errors_over_its_standard_error():
    effects = np.array([X[:, 0], 0.8 * X[:, 0]])
    gaps = [
        np.diff(np.sum((effects - X[:, 0] - noise) ** 2, axis=1))[0]
        for noise in np.random.default_rng(1).normal(size=(400, 2000))
    ]
    found = np.diff(np.sum((effects - X[:, 0] - NOISE) ** 2, axis=1))[0]
    assert errors_behind(effects, X[:, 0] + NOISE) == pytest.approx(
        [0, found / np.std(gaps)], rel=0.1
    )


def test_close_rivals_share_and_a_clear_leader_takes_all():
    close = np.array([X[:, 0] + 0.01 * X[:, 1], X[:, 0] + 0.01 * X[:, 2], X[:, 1]])
    assert blend_weights(close, X[:, 0] + NOISE)[:2].min() > 0.1
    assert blend_weights(close[1:], X[:, 0] + NOISE).tolist() == [1, 0]
    assert blend_weights(np.zeros((2, 5)), np.zeros(5)).tolist() == [0.5, 0.5]


def test_one_wild_row_rules_an_estimate_out():
    wild = np.r_[1e4, X[1:, 0]]
    assert blend_weights(np.array([wild, X[:, 0]]), X[:, 0] + NOISE).tolist() == [0, 1]


def test_copies_in_one_cluster_count_as_a_weight():
    effects, counts = np.array([X[:, 0], 0.9 * X[:, 0], X[:, 1]]), 1 + np.arange(2000) % 3
    rows, target = np.repeat(np.arange(2000), counts), X[:, 0] + NOISE
    copied = errors_behind(1e-9 * effects[:, rows], 1e-9 * target[rows], clusters=rows)
    np.testing.assert_allclose(copied, errors_behind(effects, target, counts))


def test_the_lasso_agrees_with_scikit_learns():
    design, target = X + X[:, :1], X[:, 1] + NOISE
    found = solve_lasso(design.T @ design / 2000, target @ design / 2000, np.array([0.3, 0.01]))
    for slopes, penalty in zip(found.T, [0.3, 0.01], strict=True):
        expected = Lasso(penalty, fit_intercept=False, tol=1e-10).fit(design, target).coef_
        np.testing.assert_allclose(slopes, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("member", "effect"), [(sparse_linear, 1 + X[:, 0] / 2), (forest, 1.0 + (abs(X[:, 0]) > 1))]
)
def test_a_member_finds_its_kind_of_effect_and_leaves_noise_alone(member, effect):
    fit = member(problem_of((T - 0.5) * effect + NOISE), 0)
    for found in (fit.held_out, predict(fit.formula, X)):
        assert np.mean((found - effect) ** 2) < 0.4 * effect.var()
    assert predict(member(problem_of(T + NOISE), 0).formula, X).std() < 0.12


@pytest.mark.parametrize("member", [sparse_linear, forest])
def test_held_out_values_never_saw_their_cluster(member, monkeypatch):
    """There are more covariates than the lasso keeps, and enough to tell the clusters apart."""
    monkeypatch.setattr("relerr.learners.r_learner._MOST_COLUMNS", 20)
    monkeypatch.setattr(RProblem, "posterior", lambda _, fits, *prior: np.eye(len(fits))[3])
    who, wide = np.repeat(np.arange(100), 20), np.random.default_rng(1).normal(size=(100, 150))
    problem = problem_of(NOISE[who], wide[who], T[who], clusters=who)
    fit = member(problem, 0)
    assert np.corrcoef(predict(fit.formula, wide[who]), problem.target)[0, 1] > 0.5
    assert np.corrcoef(fit.held_out, problem.target)[0, 1] < 0.2


def test_down_sampled_non_buyers_do_not_mislead_the_quick_learners():
    rng = np.random.default_rng(1000)
    X, T = rng.normal(size=(60_000, 2)), rng.integers(2, size=60_000)
    chances = expit(X[:, 1] - 4.5 + np.array([[0], [1]]) * (0.4 + 0.5 * X[:, 0]))
    Y = rng.random(60_000) < np.where(T, chances[1], chances[0])
    kept = Y | (rng.random(60_000) < 0.02)
    design = {"sample_weight": np.where(Y[kept], 1, 50), "propensity": np.full(kept.sum(), 0.5)}
    fits = (
        kind().fit(Y[kept], T[kept], X=X[kept], **design) for kind in (Constant, RLasso, RBoosting)
    )
    constant, *others = (np.mean((fit.effect(X) - chances[1] + chances[0]) ** 2) for fit in fits)
    assert max(others) < constant


def test_under_a_cap_one_extreme_outcome_does_not_pick_the_fit():
    outcome = 0.3 * X[:, 0] * (T - 0.5) + NOISE
    fits = np.array([0.3 * X[:, 0], 0 * NOISE])
    sound = problem_of(outcome)
    assert sound.posterior(fits, cap=1e6) == pytest.approx(sound.posterior(fits))
    row = np.argmax(X[:, 0] * (T - 0.5))
    outcome[row] -= 80
    spoilt = problem_of(outcome)
    assert spoilt.posterior(fits)[0] < 0.5 and spoilt.posterior(fits, cap=2)[0] > 0.9
