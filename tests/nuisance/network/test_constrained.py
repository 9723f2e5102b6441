from dataclasses import replace

import numpy as np
import pytest
import torch

from relerr.checks.pairs import estimate_pairs
from relerr.core.cache import Cache
from relerr.core.errors import DivergenceError, RelerrError
from relerr.core.sample import Sample
from relerr.nuisance.network.constrained import Constrained
from relerr.nuisance.network.model import Architecture
from relerr.nuisance.network.pairs import FittedNetwork, train_pairs
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import Standardiser
from relerr.nuisance.network.training import WarmStart
from relerr.nuisance.protocol import Task

SMALL = NetworkSettings(width=12, warm_steps=60, penalty_strengths=[1.0])
PAIRS = ((0, 1), (0, 2), (1, 2))


def draw(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 3))
    treatment = rng.random(rows) < 1 / (1 + np.exp(-x[:, 0]))
    outcome = x[:, 0] ** 2 + treatment * (1 + x[:, 1]) + rng.normal(size=rows)
    return Sample(x, treatment, outcome), np.stack([1 + x[:, 1], 1 + x[:, 2], np.ones(rows)])


TRAIN, TRAIN_PREDICTIONS = draw(300, 0)
TEST, PREDICTIONS = draw(150, 1)
TASK = Task(TEST, PREDICTIONS, PAIRS, 0, TRAIN, TRAIN_PREDICTIONS)


def estimates(task, settings=SMALL):
    fit = Constrained(settings).fit(task)
    return estimate_pairs(task.evaluation, task.predictions, task.pairs, fit)


def values(nuisances):
    return np.stack([nuisances.control_mean, nuisances.treated_mean, nuisances.propensity])


@pytest.mark.parametrize("heads", ["shared", "sign_split"])
def test_a_pair_in_a_batch_equals_that_pair_alone(heads):
    model = Constrained(replace(SMALL, heads=heads))
    together = model.fit(TASK)
    for pair in PAIRS:
        alone = model.fit(replace(TASK, pairs=(pair,)))
        np.testing.assert_allclose(
            values(together.for_pair(pair)), values(alone.for_pair(pair)), atol=1e-4
        )
    assert abs(values(together.for_pair((0, 1))) - values(together.for_pair((1, 2)))).max() > 1e-2


@pytest.mark.parametrize("heads", ["shared", "sign_split"])
def test_swapping_a_pair_negates_delta(heads):
    forward, backward = estimates(
        replace(TASK, pairs=((0, 1), (1, 0))), replace(SMALL, heads=heads)
    )
    assert forward.delta == pytest.approx(-backward.delta, rel=1e-4)
    assert forward.winner == backward.winner == 0


@pytest.mark.parametrize("k", [1e-3, 37.0])
def test_scaling_by_k_scales_delta_by_k_squared(k):
    test, train = (replace(sample, outcome=k * sample.outcome) for sample in (TEST, TRAIN))
    scaled = Task(test, k * PREDICTIONS, PAIRS, 0, train, k * TRAIN_PREDICTIONS)
    for before, after in zip(estimates(TASK), estimates(scaled), strict=True):
        assert after.delta == pytest.approx(k**2 * before.delta, rel=1e-4)


def test_identical_candidates_tie():
    (estimate,) = estimates(replace(TASK, pairs=((1, 1),)))
    assert (estimate.delta, estimate.winner) == (0, None)


def test_only_the_test_fit_sees_test_outcomes():
    changed = replace(TASK, evaluation=replace(TEST, outcome=-TEST.outcome))
    for fit_on, unchanged in (("train", True), ("test", False)):
        before, after = (
            Constrained(replace(SMALL, fit_on=fit_on)).fit(task) for task in (TASK, changed)
        )
        assert (
            np.array_equal(values(before.for_pair((0, 1))), values(after.for_pair((0, 1))))
            == unchanged
        )
        assert (before.pair_average is not None) == unchanged


@pytest.mark.parametrize("train", [None, TRAIN])
def test_cross_fitting_hides_a_cluster_from_its_own_rows(train):
    clusters = np.arange(len(TEST)) // 5

    def first_clusters(shift):
        test = replace(TEST, clusters=clusters, outcome=TEST.outcome + shift * (clusters == 0))
        more = train
        if train is not None:
            theirs = np.arange(len(train)) // 5
            more = replace(train, clusters=theirs, outcome=train.outcome + shift * (theirs == 0))
        task = replace(TASK, evaluation=test, train=more, pairs=((0, 1),))
        return values(Constrained(SMALL).fit(task).for_pair((0, 1)))

    before, after = first_clusters(0), first_clusters(10)
    np.testing.assert_array_equal(before[:, :5], after[:, :5])
    assert not np.allclose(before, after)


@pytest.mark.parametrize(("heads", "holds"), [("sign_split", True), ("shared", False)])
def test_first_moment_condition_with_linear_representation(heads, holds):
    settings = NetworkSettings(depth=0, heads=heads, head_shrinkage=0)
    units, architecture = Standardiser(TRAIN, dtype=torch.float64), Architecture(3, 1, depth=0)
    start = FittedNetwork(architecture, units, units.tensor(architecture.initial_parameters(0)))
    network = train_pairs(start, units.rows(TRAIN), TRAIN_PREDICTIONS, PAIRS, settings, clip=0)[
        0, 1
    ]

    a, y, d = TRAIN.treatment, TRAIN.outcome, TRAIN_PREDICTIONS[0] - TRAIN_PREDICTIONS[1]
    mu0, mu1, e = values(network.predict(TRAIN.covariates, d))
    bracket = a * (1 - e) * (y - mu1) / e + (1 - a) * e * (y - mu0) / (1 - e)
    moments = (d * bracket) @ np.column_stack([np.ones(len(y)), TRAIN.covariates]) / len(y)
    assert (abs(moments).max() < 1e-10) == holds

    reported = network.moments(units.rows(TRAIN), d, clip=0)
    features = units.rows(TRAIN).inputs.numpy().T
    terms = [
        (d / abs(d).mean() * each)[:, None] * features
        for each in (1 - a / e, 1 - (1 - a) / (1 - e))
    ]
    means, errors = np.mean(terms, axis=1), np.std(terms, axis=1) / np.sqrt(len(y))
    assert reported["balance_size"] == pytest.approx(abs(means).mean())
    assert reported["balance_t"] == pytest.approx(np.sqrt(np.mean((means / errors) ** 2)))
    assert (reported["outcome_t"] < 1e-8) == holds


def test_the_signed_weight_stops_with_a_message():
    printed = NetworkSettings(weight="signed", warm_start=False, epochs=800, learning_rate=2e-3)
    with pytest.raises(DivergenceError, match=r"network\.weight=absolute"):
        Constrained(printed).fit(replace(TASK, pairs=((0, 1),)))


def test_validation_prefers_a_strong_penalty_on_noise_only():
    noise = replace(TRAIN, outcome=np.random.default_rng(3).normal(size=len(TRAIN)))
    warm_start = WarmStart.of(NetworkSettings(width=20), inputs=3)
    chosen = [
        warm_start.choose_strength(each, Standardiser(each), [0.1, 20], 0)
        for each in (noise, TRAIN)
    ]
    assert chosen == [20, 0.1]


def test_warm_starts_are_shared_unless_they_differ(tmp_path):
    task = replace(TASK, cache=Cache(tmp_path))
    estimates(task)
    reused = estimates(task, replace(SMALL, lambda2=5))
    assert len(task.cache.entries()) == 1
    assert reused[0].delta == estimates(TASK, replace(SMALL, lambda2=5))[0].delta
    estimates(task, replace(SMALL, lambda1=0))
    assert len(task.cache.entries()) == 2


@pytest.mark.parametrize(
    "bad",
    [
        {"rho": -1},
        {"lambda1": float("nan")},
        {"width": 0},
        {"heads": "split"},
        {"penalty_strengths": []},
    ],
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(RelerrError, match=f"network.{next(iter(bad))}"):
        NetworkSettings(**bad)
