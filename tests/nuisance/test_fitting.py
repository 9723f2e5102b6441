import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from relerr.checks.pairs import estimate_pairs
from relerr.core.errors import RelerrError
from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.nuisance.crossfit import make_folds
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.protocol import Task
from relerr.nuisance.registry import nuisance_model

OWN = {"outcome": LinearRegression(), "propensity": LogisticRegression()}
KINDS = ["stacked", "constrained", "linear", "boosting", "own"]


def model(kind):
    found = nuisance_model(OWN if kind == "own" else kind)
    if kind == "constrained":
        small = NetworkSettings(width=8, warm_steps=120, epochs=10, penalty_strengths=[1.0])
        return replace(found, network=small)
    return replace(found, folds=2) if kind == "boosting" else found


def draw(rows, seed, log_odds=0.0, baseline=0.0, slope=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 3))
    treatment = rng.binomial(1, expit(log_odds + x[:, 0] / 2))
    outcome = baseline + slope * x[:, 0] + treatment * (1 + x[:, 1]) + rng.normal(size=rows)
    return Sample(x, treatment, outcome)


def task_for(sample, train=None, **more):
    """The second candidate is ½ too low, so δ is −¼."""

    def predictions(rows):
        return 1 + rows.covariates[:, 1] - np.array([[0], [0.5]])

    on_train = None if train is None else predictions(train)
    return Task(sample, predictions(sample), (), 1000, train, on_train, **more)


def as_rows(nuisances):
    return np.array([nuisances.control_mean, nuisances.treated_mean, nuisances.propensity])


def estimate(task, fit):
    return estimate_pairs(task.evaluation, task.predictions, [(0, 1)], fit)[0]


@pytest.mark.parametrize("kind", KINDS)
def test_rows_of_another_campaign_bias_nothing_and_further_rows_are_scored_alike(kind):
    sample = replace(draw(1300, 1), clusters=np.arange(1300) // 4)
    task = task_for(sample, draw(2000, 2, log_odds=1.5, baseline=-2))
    fit = model(kind).fit(task)
    found = estimate(task, fit)
    assert abs(found.delta + 0.25) < 2.5 * found.std_error < 0.19
    assert "treatment and outcomes" in fit.notes[0]

    predict = pickle.loads(pickle.dumps(fit.predict))
    again = predict(sample.covariates, sample.clusters)
    np.testing.assert_allclose(as_rows(again), as_rows(fit.shared), atol=1e-5)
    fresh = draw(300, 3).covariates
    assert np.abs(predict(fresh, None).control_mean - fresh[:, 0]).mean() < 0.35
    assert as_rows(predict(fresh[:0], None)).shape == (3, 0)


def test_rows_resampled_by_outcome_bias_nothing():
    old = draw(6000, 2)
    kept = (old.outcome > 1) | (np.arange(len(old)) % 5 == 0)
    task = task_for(draw(3000, 1), old.take(kept))
    fit = model("linear").fit(task)
    found = estimate(task, fit)
    assert abs(found.delta + 0.25) < 2.5 * found.std_error
    assert "outcomes" in fit.notes[0]


def test_sound_rows_are_seldom_said_to_differ():
    notes = [
        model("own").fit(task_for(draw(150, seed), draw(300, 100 + seed))).notes
        for seed in range(12)
    ]
    assert sum(map(bool, notes)) <= 1


@pytest.mark.parametrize("baseline", [0, 30])
def test_training_rows_narrow_the_interval_even_from_another_baseline(baseline):
    def curved(sample):
        return replace(sample, outcome=sample.outcome + 4 * np.sin(3 * sample.covariates[:, 2]))

    sample, train = curved(draw(60, 1)), curved(draw(2000, 2, baseline=baseline))
    tasks = task_for(sample), task_for(sample, train)
    alone, helped = (estimate(task, model("boosting").fit(task)).std_error for task in tasks)
    assert helped < 0.8 * alone


def test_the_evaluation_rows_set_the_level_of_a_pooled_propensity():
    sample = draw(100, 3)
    fit = model("linear").fit(task_for(sample, draw(3000, 2, log_odds=0.3)))
    assert not fit.notes
    assert fit.shared.propensity.mean() == pytest.approx(sample.treatment.mean(), abs=1e-3)


def test_no_outcome_reaches_its_own_row_when_the_training_rows_differ():
    sample, train = draw(200, 1), draw(400, 2, baseline=3)
    changed = replace(sample, outcome=sample.outcome + 40 * (np.arange(200) == 7))
    before, after = (model("own").fit(task_for(each, train)).shared for each in (sample, changed))
    np.testing.assert_array_equal(as_rows(before)[:, 7], as_rows(after)[:, 7])


def test_bare_training_rows_leave_the_evaluation_rows_their_columns():
    columns = {"weights": np.linspace(1, 3, 40), "propensity": np.linspace(0.3, 0.6, 40)}
    sample = replace(draw(40, 1), clusters=np.arange(40) // 2, **columns)
    for fold in make_folds(sample, draw(30, 2), 2, 0):
        own, others = fold.by_source()
        for name in ("weights", "propensity", "clusters"):
            np.testing.assert_array_equal(getattr(own, name), getattr(sample, name)[~fold.scored])
        assert len(set(others.clusters) - set(sample.clusters)) == 30


def test_own_learners_equal_plain_cross_fitting():
    sample = replace(draw(200, 1), weights=np.linspace(1, 3, 200))
    x, arm, y, w = sample.covariates, sample.treatment, sample.outcome, sample.weights
    pipeline = make_pipeline(StandardScaler(), LinearRegression())
    fitted = nuisance_model(OWN | {"outcome": pipeline}).fit(task_for(sample)).shared
    scored = assign_folds(sample, 5, 1000) == 2
    rows = ~scored & (arm == 1)
    mean = LinearRegression().fit(x[rows], y[rows], w[rows]).predict(x[scored])
    chance = LogisticRegression().fit(x[~scored], arm[~scored], w[~scored] / w[~scored].mean())
    np.testing.assert_allclose(fitted.treated_mean[scored], mean)
    np.testing.assert_allclose(fitted.propensity[scored], chance.predict_proba(x[scored])[:, 1])
    assert not hasattr(pipeline[-1], "coef_")


def test_a_classifier_gives_the_mean_of_a_two_valued_outcome():
    sample = draw(600, 1)
    sample = replace(sample, outcome=np.where(sample.outcome > 0, 7.0, 5.0))
    fitted = nuisance_model({"outcome": LogisticRegression()}).fit(task_for(sample)).shared
    assert np.abs(fitted.control_mean - 5 - 2 * expit(1.7 * sample.covariates[:, 0])).mean() < 0.15


@pytest.mark.parametrize(
    "outcome",
    [
        ExtraTreesRegressor(2),
        GridSearchCV(Ridge(), {"alpha": [1, 3, 9]}, cv=KFold(2, shuffle=True)),
    ],
)
def test_unseeded_learners_give_one_result_on_any_number_of_jobs(outcome):
    first, second = (
        nuisance_model({"outcome": outcome}).fit(task_for(draw(80, 1), jobs=jobs)).shared
        for jobs in (1, 2)
    )
    np.testing.assert_array_equal(as_rows(first), as_rows(second))


@pytest.mark.parametrize(
    ("learners", "message"),
    [
        ({"outcomes": Ridge()}, "Did you mean 'outcome'"),
        ({"outcome": Ridge}, r"Ridge\(\)"),
        ({"propensity": Ridge()}, "no predict_proba"),
        ({"outcome": LogisticRegression()}, "more than two values"),
        ({"outcome": KNeighborsRegressor()}, "takes no sample_weight"),
        ({"outcome": Ridge(alpha=-1)}, "Ridge could not be fitted"),
        (Ridge(), "Say what the learner is for"),
    ],
)
def test_unusable_learners_are_refused(learners, message):
    task = task_for(replace(draw(60, 1), weights=np.linspace(1, 2, 60)))
    with pytest.raises(RelerrError, match=message):
        nuisance_model(learners).fit(task)
