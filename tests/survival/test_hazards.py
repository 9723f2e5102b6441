"""The hazards, and the outcome that allows for censoring."""

from dataclasses import replace

import numpy as np
import pytest

from relerr.core.follow_up import Endpoint, FollowUp
from relerr.core.sample import Sample
from relerr.learners.hazard import HazardLearner
from relerr.nuisance import hazards
from relerr.nuisance.censoring import CensoringModel
from relerr.nuisance.survival import Survival
from relerr.scoring.censoring import outcome_within
from relerr.scoring.options import Options
from tests.survival.conftest import HORIZON, QUICK, effect, rate, trial


def parts(data, target="rmst"):
    follow_up = FollowUp(data["days"].values, data["died"].values == 1, Endpoint(target, HORIZON))
    return Sample(data[["age", "gene"]].values, data["arm"].values, follow_up.observed), follow_up


def test_the_curvature_is_that_of_a_design_with_a_row_for_each_step():
    rng = np.random.default_rng(0)
    x, variances, time = rng.normal(size=(7, 2)), rng.random((7, 3)), rng.normal(size=3)
    design = np.array([[*np.eye(3)[k], *row, *(time[k] * row)] for row in x for k in range(3)])
    found = hazards._curvature(x, variances, np.array([np.ones(3), time]))
    assert found == pytest.approx(design.T * variances.ravel() @ design)


def test_trees_find_a_bend_that_the_linear_hazard_lacks():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 1))
    true = np.where(np.abs(x) > 1, 0.5, 0.1)
    steps = rng.geometric(-np.expm1(-true[:, 0])) - 1
    risk = hazards.RiskSets(3, np.minimum(steps, 2), 1.0 * (steps > 2), steps < 3, np.ones(6000))
    sample = Sample(x, np.arange(6000) % 2, np.zeros(6000))
    linear, boosted = (
        np.abs(hazards.fit_hazard(sample, risk, each, 0)(x, sample.treatment) - true).mean()
        for each in ("linear", "quick")
    )
    assert boosted < 0.05 < 0.1 < linear


@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_the_outcome_is_the_designs_integral_where_times_are_whole_steps(target):
    data = trial(1500)
    sample, follow_up = parts(data.assign(days=np.ceil(data["days"] / 73) * 73), target)
    model = CensoringModel.fit(sample, follow_up, "linear", 0)
    assert model.survival.ends.tolist() == [73, 146, 219, 292, 365]
    scaled = model.survival.scaled(sample.covariates)
    failing, leaving = (
        -np.expm1(-each(scaled, sample.treatment))
        for each in (model.survival.hazard, model.censoring)
    )
    values = model.survival.ends if target == "rmst" else np.zeros(5)
    found = model(sample.covariates, sample.treatment, follow_up).outcome
    for row in range(50):

        def mean_past(step, row=row):
            alive = np.cumprod(np.r_[1, 1 - failing[row, step + 1 :]])
            return -np.diff(alive) @ values[step + 1 :] + alive[-1] * (values[-1] or 1)

        last, lost = min(int(follow_up.times[row] / 73), 5) - 1, follow_up.censored[row]
        followed, steps = np.cumprod(np.r_[1, 1 - leaving[row]]), last + (not follow_up.failed[row])
        plain = (mean_past(last) if lost else follow_up.observed[row]) / followed[steps]
        plain -= sum(mean_past(k) * leaving[row, k] / followed[k + 1] for k in range(steps))
        assert found[row] == pytest.approx(plain, rel=1e-4)


@pytest.mark.parametrize("wrong", ["survival", "censoring"])
def test_the_mean_is_right_if_either_hazard_is(wrong):
    data = trial(40_000, leaving=1.5)
    sample, follow_up = parts(data, "survival")
    right = CensoringModel.fit(sample, follow_up, "linear", 0)
    blind = CensoringModel.fit(
        replace(sample, covariates=0 * sample.covariates), follow_up, "linear", 0
    )

    def error(model):
        outcome = model(sample.covariates, sample.treatment, follow_up).outcome
        return abs((outcome - np.exp(-HORIZON * rate(data, data["arm"])))[data["arm"] == 1].mean())

    assert error(replace(right, **{wrong: getattr(blind, wrong)})) < 0.012 < 0.03 < error(blind)


def test_the_outcome_does_not_depend_on_the_unit_of_time():
    sample, days = parts(trial(600))
    weeks = FollowUp(days.times / 7, days.events, Endpoint("rmst", HORIZON / 7))
    in_days, in_weeks = (outcome_within(sample, each, Options(**QUICK)) for each in (days, weeks))
    assert in_days == pytest.approx(7 * in_weeks)


@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_the_hazard_learners_formula_is_that_of_its_curves_and_finds_the_effect(target):
    data = trial(6000)
    data["days"] /= 1 + 3 * (data["age"].abs() > 1.5) * (target == "survival")  # for the trees
    sample, follow_up = parts(data, target)
    curves = Survival.fit(sample, follow_up, "thorough", 0)
    plain = replace(curves, censored_after=0 * curves.censored_after)
    rates = [curves.hazard(curves.scaled(sample.covariates), np.full(6000, arm)) for arm in (0, 1)]
    control, treated = (plain.if_censored(each)[:, 0] for each in rates)
    found = HazardLearner().fit(sample, follow_up).effect(sample.covariates)
    assert found == pytest.approx(treated - control, abs=1e-6)
    if target == "survival":
        assert curves.hazard.trees.size
    else:
        assert np.sqrt(np.mean((found - effect(data)) ** 2)) < 0.2 * effect(data).std()
