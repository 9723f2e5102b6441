from dataclasses import replace

import numpy as np
import pytest

from relerr.core.errors import RelerrError
from relerr.core.sample import Sample
from relerr.core.truth import Truth
from relerr.inference.scores import doubly_robust_effect
from relerr.nuisance.oracle import Oracle
from relerr.nuisance.plugin import Boosting, Linear
from relerr.nuisance.protocol import Task

rng = np.random.default_rng(0)
X = rng.normal(size=(1500, 3))
PROPENSITY = 1 / (1 + np.exp(-X[:, 0]))
TREATMENT = rng.random(len(X)) < PROPENSITY
MEANS = np.stack([X[:, 0], X[:, 0] + 2 + X[:, 1]])
SAMPLE = Sample(X, TREATMENT, np.where(TREATMENT, MEANS[1], MEANS[0]) + rng.normal(0, 0.3, len(X)))


def fit(model, sample=SAMPLE, **more):
    return model.fit(Task(sample, np.zeros((2, len(sample))), ((0, 1),), 0, **more)).shared


@pytest.mark.parametrize("model", [Linear(), Boosting()])
def test_recovers_the_nuisances(model):
    fitted = fit(model)
    assert np.mean(abs(fitted.control_mean - MEANS[0])) < 0.2
    assert np.mean(abs(fitted.treated_mean - MEANS[1])) < 0.2
    assert np.mean(abs(fitted.propensity - PROPENSITY)) < 0.06


@pytest.mark.parametrize("model", [Linear(), Boosting(folds=2)])
def test_a_row_is_scored_without_its_outcome(model):
    changed = replace(SAMPLE, outcome=SAMPLE.outcome + 100 * (np.arange(len(X)) == 0))
    before, after = fit(model), fit(model, changed)
    assert (before.control_mean[0], before.treated_mean[0]) == (
        after.control_mean[0],
        after.treated_mean[0],
    )


def test_training_rows_are_used_only_if_asked():
    few, train = SAMPLE.take(np.arange(30)), SAMPLE.take(np.arange(30, len(X)))
    errors = [
        np.mean(abs(fit(Boosting(use_train=use), few, train=train).treated_mean - MEANS[1, :30]))
        for use in (True, False)
    ]
    assert errors[0] < errors[1] / 2


def test_a_known_propensity_is_used_as_given():
    np.testing.assert_array_equal(
        fit(Linear(), replace(SAMPLE, propensity=PROPENSITY)).propensity, PROPENSITY
    )


def test_an_arm_in_one_cluster_is_refused():
    with pytest.raises(RelerrError, match="single row or cluster"):
        fit(Linear(), replace(SAMPLE, clusters=np.where(TREATMENT, 0, np.arange(len(X)) + 1)))


def test_the_oracle_is_unbiased_and_narrower_than_with_the_true_propensity():
    fitted, rng = fit(Oracle(Truth(*MEANS, PROPENSITY))), np.random.default_rng(1000)
    np.testing.assert_array_equal(fitted.treated_mean, MEANS[1])
    rows = replace(
        SAMPLE, outcome=np.where(TREATMENT, MEANS[1], MEANS[0]) + rng.normal(size=len(X))
    )
    ours, usual = (
        doubly_robust_effect(rows, each) - (MEANS[1] - MEANS[0])
        for each in (fitted, replace(fitted, propensity=PROPENSITY))
    )
    assert abs(ours.mean()) < 3 * ours.std() / len(X) ** 0.5 and ours.std() < usual.std()
    with pytest.raises(RelerrError, match="no oracle"):
        Oracle(Truth())


def test_train_only_learns_nothing_from_the_rows_that_it_scores():
    scored, train = SAMPLE.take(np.arange(200)), SAMPLE.take(np.arange(200, len(X)))
    changed = replace(scored, outcome=-scored.outcome, treatment=1 - scored.treatment)
    first, second = (
        Linear(train_only=True).fit(Task(rows, np.empty((0, 200)), (), 0, train)).shared
        for rows in (scored, changed)
    )
    np.testing.assert_array_equal(first.as_rows(), second.as_rows())
    assert np.corrcoef(first.treated_mean, MEANS[1][:200])[0, 1] > 0.9
