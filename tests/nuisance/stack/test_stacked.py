from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from relerr.checks.pairs import estimate_pairs
from relerr.core.cache import Cache
from relerr.core.errors import RelerrError
from relerr.core.sample import Sample
from relerr.nuisance.protocol import Task
from relerr.nuisance.stack import stacked
from relerr.nuisance.stack.stacked import Stacked


def draw(rows, seed=1000):
    rng = np.random.default_rng(seed)
    covariates = rng.normal(size=(rows, 3))
    treatment = rng.binomial(1, expit(covariates[:, 0] / 2))
    outcome = np.sin(covariates[:, 0]) + treatment * covariates[:, 1] + rng.normal(size=rows)
    return Sample(covariates, treatment, outcome)


def task_for(sample, **options):
    predictions = np.array([sample.covariates[:, 1], np.zeros(len(sample))])
    return Task(sample, predictions, ((0, 1), (1, 0)), seed=1000, **options)


def as_rows(nuisances):
    return np.array([nuisances.control_mean, nuisances.treated_mean, nuisances.propensity])


def estimates(task, fit):
    return estimate_pairs(task.evaluation, task.predictions, task.pairs, fit)


@pytest.fixture(scope="module")
def task():
    evaluation = replace(draw(60), clusters=np.arange(60) // 3, weights=np.linspace(1, 2, 60))
    return task_for(evaluation, train=replace(draw(120, 1001), clusters=np.arange(120) // 3))


@pytest.fixture(scope="module")
def fit(task):
    return Stacked().fit(task)


def test_no_outcome_reaches_the_nuisances_of_its_own_cluster(task, fit):
    def shifted(sample):
        return replace(sample, outcome=sample.outcome + 50 * (sample.clusters == 4))

    changed = Stacked().fit(
        replace(task, evaluation=shifted(task.evaluation), train=shifted(task.train))
    )
    own = task.evaluation.clusters == 4
    for before, after in [(fit.shared, changed.shared), (fit.adapt((0, 1)), changed.adapt((0, 1)))]:
        np.testing.assert_array_equal(as_rows(before)[:, own], as_rows(after)[:, own])
        assert (before.treated_mean != after.treated_mean).any()


def test_swapping_a_pair_negates_delta(task, fit):
    forward, backward = estimates(task, fit)
    assert backward.delta == pytest.approx(-forward.delta, rel=1e-12)


def test_delta_follows_the_square_of_the_unit(task, fit):
    def rescaled(sample):
        return replace(
            sample, outcome=-1234.5 * sample.outcome + 7, covariates=sample.covariates / 3
        )

    other = replace(
        task,
        evaluation=rescaled(task.evaluation),
        train=rescaled(task.train),
        predictions=-1234.5 * task.predictions,
    )
    delta = estimates(other, Stacked().fit(other))[0].delta
    assert delta == pytest.approx(1234.5**2 * estimates(task, fit)[0].delta, rel=1e-8)


def test_other_candidates_reuse_the_cached_stack(task, fit, tmp_path, monkeypatch):
    cached = replace(task, cache=Cache(tmp_path))
    Stacked().fit(cached)
    monkeypatch.delattr(stacked, "OutcomeStack")
    again = Stacked().fit(replace(cached, predictions=task.predictions + 1))
    np.testing.assert_array_equal(as_rows(again.shared), as_rows(fit.shared))


def test_a_large_sample_recovers_the_truth_without_training_rows():
    task = task_for(draw(40_000))
    fit, x = Stacked().fit(task), task.evaluation.covariates.T
    truth = [np.sin(x[0]), np.sin(x[0]) + x[1], expit(x[0] / 2)]
    assert (np.abs(as_rows(fit.for_pair((0, 1))) - truth).mean(axis=1) < [0.08, 0.08, 0.02]).all()
    estimate = estimates(task, fit)[0]
    assert abs(estimate.delta + np.mean(x[1] ** 2)) < 3 * estimate.std_error


AWKWARD = {
    "no covariates": {"covariates": np.zeros((40, 0))},
    "constant covariates": {"covariates": np.full((40, 2), 0.1)},
    "two treated rows": {"treatment": np.arange(40) < 2},
    "separated arms": {"covariates": np.arange(40.0)[:, None], "treatment": np.arange(40) < 20},
    "one event": {"outcome": np.arange(40) == 5},
    "constant outcome": {"outcome": np.full(40, 0.3)},
    "zero weights": {"weights": np.arange(40) % 3},
    "known propensity": {"propensity": np.full(40, 0.005)},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_samples_give_sensible_values(name, capfd):
    task = task_for(draw(40))
    sample = replace(task.evaluation, **AWKWARD[name])
    fit = Stacked().fit(replace(task, evaluation=sample))
    values = as_rows(fit.for_pair((0, 1)))
    assert np.abs(values[:2] - sample.outcome.mean()).max() <= 2 * np.ptp(sample.outcome) + 1e-9
    assert ((values[2] > 0) & (values[2] < 1)).all()
    if sample.propensity is not None:
        np.testing.assert_array_equal(values[2], sample.propensity)
    assert capfd.readouterr() == ("", "")


def test_two_clusters_are_refused():
    with pytest.raises(RelerrError, match="cluster"):
        Stacked().fit(task_for(replace(draw(40), clusters=np.arange(40) % 2)))
