"""A fault is named by its cause, and a sound table that resembles it gets no warning."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

import relerr
from scripts.studies import calibration_causes as designs
from scripts.studies.calibration_faults import compared

ROWS = designs.ROWS


@pytest.fixture
def rng():
    return np.random.default_rng(1000)


def trial(rng):
    return pd.DataFrame(rng.normal(size=(ROWS, 3)), columns=list("abc")), rng.random(ROWS) < 0.5


def warnings_of(*given, **options):
    """But for the count of dropped rows."""
    result = relerr.compare(*given, **{"nuisance": "linear", "jobs": 1} | options)
    return [each for each in result.warnings if not each.startswith("Dropped")]


@pytest.mark.parametrize("cause", designs.CAUSES, ids=lambda cause: cause.fault)
def test_a_fault_is_named_and_nothing_else_is_blamed(cause, rng):
    _, codes = compared(cause.draw(rng, True))
    if cause.draw is designs.targeted_by_a_rule:  # there the stated propensity is wrong too
        codes -= {"imbalanced_covariate"}
    assert codes == {cause.code}


@pytest.mark.parametrize("cause", designs.CAUSES, ids=lambda cause: cause.twin)
def test_its_sound_twin_is_not_warned_of(cause, rng):
    assert warnings_of(**cause.draw(rng, False)) == []


def test_the_shares_of_lost_outcomes_are_told_for_the_arm_that_lost_them(rng):
    X, arm = trial(rng)[0], rng.choice(["none", "mail", "call"], ROWS)
    is_lost = rng.random(ROWS) < np.where(arm == "call", 0.3, 0.05)
    outcome = np.where(is_lost, np.nan, rng.normal(size=ROWS))
    options = {"control": "none", "propensity": 1 / 3, "missing": "drop"}
    [warning] = warnings_of(X, arm, outcome, {"flat": {"mail": 0.1, "call": 0.1}}, **options)
    assert warning.startswith("Arm 'call': The arms lost different shares of their outcomes")
    assert f"{is_lost[arm == 'call'].mean():.1%} of the treated rows" in warning
    assert f"{is_lost[arm == 'none'].mean():.1%} of the control rows" in warning


def test_lost_outcomes_do_not_hide_a_wrong_propensity(rng):
    _, codes = compared(designs.lost_outcomes(rng, True, is_trial=True) | {"propensity": 0.3})
    assert codes == {"unequal_losses", "wrong_propensity"}


def test_a_dropped_row_need_not_be_readable(rng):
    given = designs.lost_outcomes(rng, True, is_trial=True)
    given["X"] = given["X"].assign(a=given["X"]["a"].where(given["outcome"].notna(), np.inf))
    assert compared(given)[1] == {"unequal_losses"}


@pytest.mark.parametrize("propensity", [None, 0.5])
def test_weights_that_undo_a_sampling_by_arm_are_sound(rng, propensity):
    X, arm = trial(rng)[0], rng.random(ROWS) < 0.25
    options = {"weights": np.where(arm, 3, 1), "propensity": propensity}
    assert warnings_of(X, arm, rng.normal(X["b"] + arm), {"flat": 1}, **options) == []


def test_a_trend_is_harmless_if_each_row_is_assigned_at_random(rng):
    given = designs.staggered_start(rng, True, has_clusters=True)
    assert warnings_of(**given | {"treatment": rng.random(ROWS) < 0.5}) == []


def test_a_candidate_that_follows_a_measured_confounder_chose_no_one(rng):
    X = trial(rng)[0]
    arm = rng.random(ROWS) < np.where(X["a"] > 0, 0.7, 0.3)
    assert warnings_of(X, arm, rng.normal(X["a"]), {"old": 0.1 * (X["a"] > 0)}) == []


def test_a_score_that_chose_its_top_rows_is_not_taken_for_a_fit_on_these_rows(rng):
    X, hidden = trial(rng)[0], rng.normal(size=ROWS)
    arm = rng.random(ROWS) < np.where(hidden > 0.5, 0.9, 0.3)
    [warning] = warnings_of(X, arm, rng.normal(3 * hidden), {"old": 0.3 * hidden})
    assert warning.startswith("The candidate 'old' predicts the treatment")


@pytest.mark.parametrize(("leaf", "is_cut"), [(1, False), (20, False), (10, True)])
def test_groups_from_a_forest_that_saw_these_rows_are_named(rng, leaf, is_cut):
    X, arm = trial(rng)
    outcome = rng.normal(X["b"] + 0.5 * arm)
    forest = RandomForestRegressor(15, min_samples_leaf=leaf, random_state=0)
    control, treated = (forest.fit(X[at], outcome[at]).predict(X) for at in (~arm, arm))
    score = pd.Series(treated - control, name="score")
    by = pd.qcut(score, 4, labels=list("pqrs")) if is_cut else score
    [warning] = warnings_of(X, arm, outcome, {"flat": 0.5}, by=by, propensity=0.5)
    assert warning.startswith("The by= column 'score' follows these rows' own noise")


def test_a_measurement_that_moves_the_arms_apart_is_not_taken_for_a_fit(rng):
    X, arm = trial(rng)
    visits, basket = 1 + rng.poisson(np.exp(1 + 0.6 * X["a"])), rng.normal(0, 0.5, ROWS)
    X = X.assign(visits=visits, spend=visits * np.exp(basket))
    outcome = rng.normal(basket * (1 - 1.5 * arm))
    assert warnings_of(X, arm, outcome, {"flat": 0}, propensity=0.5) == []
