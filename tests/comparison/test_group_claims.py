"""What is said of drivers and subgroups is true, on designs whose effects are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import relerr
from relerr.inference.scores import doubly_robust_scores
from relerr.inference.subgroups import Binned, Subgroups
from relerr.results.groups_text import who_benefits
from relerr.results.storage import read_estimates

STORED = Path(__file__).parents[1] / "stored"
GUESS = "rests partly on a model's guess"


def compare(X, treatment, outcome, **options):
    return relerr.compare(X, treatment, outcome, {"flat": 1}, nuisance="linear", jobs=1, **options)


def sentence(result):
    [found] = who_benefits(result._estimates)
    return found


def named(result):
    return set(result.drivers.query("p_value < 0.1").covariate)


def design_options(kind, rng, rows):
    return {
        "plain": {},
        "weights": {"weights": rng.uniform(1, 2, rows)},
        "clusters": {"clusters": np.arange(rows) // 4},
    }[kind]


def states(rng, rows):
    """The effect is 1 in the largest state, 0 in the next, and 0.5 in the 38 others."""
    shares = 1 / np.arange(1, 41)
    state = rng.choice(40, rows, p=shares / shares.sum())
    X = pd.DataFrame({"state": [f"s{each}" for each in state]})
    return X, np.select([state == 0, state == 1], [1, 0], 0.5)


@pytest.mark.parametrize("kind", ["plain", "weights", "clusters"])
def test_only_groups_that_are_shown_to_differ_are_named(kind, tmp_path):
    rng, rows = np.random.default_rng(0), 6000
    (X, effect), treated = states(rng, rows), rng.integers(2, size=rows)
    outcome = treated * effect + 1.3 * rng.normal(size=rows)
    options = design_options(kind, rng, rows) | {"by": None if kind == "plain" else "state"}
    result = compare(X, treated, outcome, propensity=0.5, **options)
    said, table = sentence(result), result.subgroups.set_index("group")
    assert table.effect.idxmax() != "s0"
    assert "above average where state is s0, at" in said and "below where it is s1, at" in said
    assert len(said) < 200 and who_benefits(read_estimates(result.save(tmp_path))) == [said]
    picked = [each for each in result._estimates.groups.subgroups if each.side]
    for each, truth in zip(picked, (1, 0), strict=True):
        assert each.picked_low < min(each.effect.low, truth)
        assert each.picked_high > max(each.effect.high, truth)


def test_only_the_arm_whose_effect_varies_has_groups_named():
    rng, rows = np.random.default_rng(1), 6000
    (X, effect), arm = states(rng, rows), rng.choice(["none", "mail", "call"], rows)
    outcome = (arm == "mail") * effect + (arm == "call") + rng.normal(size=rows)
    said = sentence(compare(X, arm, outcome, control="none", propensity=1 / 3))
    assert "That of mail is above average where state is s0" in said and "call" not in said


def test_an_older_result_names_its_drivers_and_no_group():
    [said] = who_benefits(read_estimates(STORED / "3" / "arms"))
    assert said.startswith("The effect varies with age") and "where" not in said


@pytest.mark.parametrize(("bias", "is_driver"), [(0, True), (1, False), (-1, False)])
def test_a_difference_as_large_as_the_measured_bias_is_no_driver(bias, is_driver):
    rng, rows = np.random.default_rng(2), 4000
    group, treated = rng.integers(4, size=rows), rng.integers(2, size=rows)
    outcome = treated * group + rng.normal(size=rows)
    nuisances = np.zeros((1, 3, rows)) + np.c_[[0, 1.5, 0.5]]
    scores = doubly_robust_scores(treated, outcome, [(slice(None), nuisances)])
    # The part of the bias that all groups share cannot make them differ.
    scores = replace(scores, bias=10.0 + bias * group[None])
    arms = scores.weights * (treated == np.c_[:2])
    groups = Subgroups(Binned(group, np.arange(5), True), arms, scores.weights, scores.units)
    assert (groups.driver_p_value(scores) < 0.1) == is_driver
    assert len(groups.standouts(scores, groups.effects(scores), 0.9)) == 2 * is_driver


@pytest.mark.parametrize(("slope", "drivers"), [(0, {"a"}), (1, {"a", "b"})])
def test_the_overlap_weights_make_no_driver(slope, drivers):
    rng, rows = np.random.default_rng(3), 3000
    X = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    treated = rng.binomial(1, expit(1.5 * X.a + 1.5 * X.b))
    outcome = X.b + treated * (X.a + slope * X.b) + rng.normal(size=rows)
    result = compare(X, treated, outcome, population="overlap")
    assert named(result) == drivers and "weighted towards rows" in sentence(result)


@pytest.mark.parametrize("kind", ["plain", "weights", "clusters", "arms"])
def test_rows_that_were_always_treated_make_no_driver_and_are_warned_of(kind):
    rng, rows = np.random.default_rng(0), 4000
    past = np.exp(0.7 * rng.normal(size=rows))
    X = pd.DataFrame({"past": past, "visits": np.log(past) + 0.3 * rng.normal(size=rows)})
    X["young"], top = rng.random(rows) < 0.5, past > np.quantile(past, 0.92)
    arm = np.where(top, 1, rng.integers(3 if kind == "arms" else 2, size=rows))
    outcome = 2 * past + 4 * top + (arm > 0) * 2 * X.young + 3 * rng.normal(size=rows)
    options = {"control": 0} if kind == "arms" else design_options(kind, rng, rows)
    result = compare(X, arm, outcome, by="past", **options)
    assert named(result) == {"young"}
    assert any(GUESS in each and "or more', some rows" in each for each in result.warnings)


def test_a_driver_that_by_leaves_out_is_warned_of_too():
    rng, rows = np.random.default_rng(7), 4000
    X = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"])
    treated = np.where(X.a > 1.2, 1, rng.integers(2, size=rows))
    result = compare(X, treated, treated * X.a + rng.normal(size=rows), by="b")
    assert "a" in named(result)
    assert any(each.startswith("Where 'a' is") for each in result.warnings)


def test_a_small_holdout_in_one_segment_still_shows_its_effect():
    rng, rows = np.random.default_rng(5), 6000
    X = pd.DataFrame({"vip": rng.random(rows) < 0.4, "a": rng.normal(size=rows)})
    treated = rng.binomial(1, np.where(X.vip, 0.98, 0.5))
    result = compare(X, treated, treated * X.vip + rng.normal(size=rows))
    assert named(result) == {"vip"} and "above average where vip is True" in sentence(result)
    assert not any(GUESS in each for each in [*result.warnings, *result.notes])
