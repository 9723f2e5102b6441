from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from relerr import RelerrError
from relerr.checks.pairs import estimate_pairs
from relerr.inference.scores import doubly_robust_effect
from relerr.nuisance.protocol import NuisanceFit, Nuisances


def estimate(data, pair=(0, 1), sample=None, **options):
    return estimate_pairs(sample or data.sample, data.predictions, [pair], data.fit, **options)[0]


def plain_scores(data, e):
    a, y, (first, second) = data.sample.treatment, data.sample.outcome, data.predictions
    mu0, mu1 = data.nuisances.control_mean, data.nuisances.treated_mean
    gamma = mu1 - mu0 + a * (y - mu1) / e - (1 - a) * (y - mu0) / (1 - e)
    return first**2 - second**2 - 2 * (first - second) * gamma


@pytest.mark.parametrize("known", [False, True])
def test_matches_the_formula_and_clips_only_an_estimated_propensity(world, known):
    data = world(confounding=3)
    e = data.nuisances.propensity
    phi = plain_scores(data, e if known else e.clip(0.02, 0.98))
    found = estimate(data, sample=replace(data.sample, propensity=e if known else None), level=0.8)
    assert (found.delta, found.std_error) == pytest.approx((phi.mean(), stats.sem(phi)))
    assert (found.ci_low, found.ci_high) == pytest.approx(
        stats.norm.interval(0.8, phi.mean(), stats.sem(phi))
    )
    assert found.p_value == pytest.approx(2 * stats.norm.sf(abs(phi.mean()) / stats.sem(phi)))
    assert found.clipped_rows == (0 if known else np.sum(abs(e - 0.5) > 0.48))


def test_weights_and_clusters_match_statsmodels(world):
    from statsmodels.regression.linear_model import WLS

    clusters, weights = np.arange(400) % 25 * 7, np.random.default_rng(1).exponential(30, 400)
    data = world(clusters=clusters)
    model = WLS(plain_scores(data, data.nuisances.propensity), np.ones(400), weights)
    reference = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
    found = estimate(data, sample=replace(data.sample, weights=weights))
    assert (found.delta, found.std_error) == pytest.approx((*reference.params, *reference.bse))


def test_equal_clusters_give_the_t_test_of_their_means(world):
    data = world(clusters=np.arange(400) // 50)
    means = plain_scores(data, data.nuisances.propensity).reshape(8, 50).mean(axis=1)
    reference, found = stats.ttest_1samp(means, 0), estimate(data)
    assert found.p_value == pytest.approx(reference.pvalue)
    assert (found.ci_low, found.ci_high) == pytest.approx(reference.confidence_interval(0.9))


def test_unequal_clusters_are_covered_only_when_declared(world):
    clusters = np.repeat(np.arange(30), np.tile([5, 15, 60], 10))
    covered = []
    for seed in range(600):
        data = world(len(clusters), seed, clusters=clusters)
        both = estimate(data), estimate(data, sample=replace(data.sample, clusters=None))
        covered.append([each.ci_low <= 0 <= each.ci_high for each in both])
    declared, ignored = np.mean(covered, axis=0)
    assert 0.87 <= declared <= 0.94
    assert ignored < 0.7


@given(st.floats(1e-30, 1e30), st.sampled_from(["all", "overlap"]))
def test_swapping_negates_and_scaling_squares(world, k, population):
    data = world()
    plain, swapped = (estimate(data, pair, population=population) for pair in [(0, 1), (1, 0)])
    assert (swapped.delta, swapped.std_error) == (-plain.delta, plain.std_error)
    mu0, mu1, e = vars(data.nuisances).values()
    data.predictions, data.fit = k * data.predictions, NuisanceFit(Nuisances(k * mu0, k * mu1, e))
    data.sample = replace(data.sample, outcome=k * data.sample.outcome)
    scaled = estimate(data, population=population)
    assert (scaled.delta / k**2, scaled.p_value) == pytest.approx((plain.delta, plain.p_value))
    assert scaled.warnings == plain.warnings


@pytest.mark.parametrize("population", ["all", "overlap"])
def test_identical_candidates_tie(world, population):
    found = estimate(world(), (0, 0), population=population)
    assert (found.delta, found.ci_low, found.ci_high, found.p_value) == (0, 0, 0, 1)
    assert (found.winner, found.rows_to_decide, found.warnings) == (None, None, ())


def test_the_better_candidate_wins_in_either_order(world):
    data = world()
    data.predictions = np.stack([data.effect + 2, data.effect])
    for pair in [(0, 1), (1, 0)]:
        assert (estimate(data, pair).winner, estimate(data, pair).rows_to_decide) == (1, None)


def test_rows_to_decide_gives_four_chances_in_five(world):
    found = estimate(world())
    statistic = abs(found.delta) / found.std_error * np.sqrt(found.rows_to_decide / 400)
    assert stats.norm.sf(stats.norm.ppf(0.95) - statistic) == pytest.approx(0.8, abs=0.002)


def test_overlap_covers_the_weighted_error_with_a_wrong_outcome_model(world):
    x = np.linspace(-8, 8, 4001)
    weight = stats.norm.pdf(x) * expit(4 * x) * expit(-4 * x)
    truth = np.average(0.25 - x**2 / 4, weights=weight)
    assert truth > 0.15  # over all rows it is 0
    covered = []
    for seed in range(400):
        data = world(2000, seed, confounding=4)
        data.fit = NuisanceFit(replace(data.nuisances, treated_mean=np.zeros(2000)))
        found = estimate(data, population="overlap")
        covered.append(found.ci_low <= truth <= found.ci_high)
    assert 0.86 <= np.mean(covered) <= 0.94
    assert found.clipped_rows == 0


@pytest.mark.parametrize("wrong", [{"treated_mean": 0.0}, {"propensity": 0.3}])
def test_the_effect_score_survives_one_wrong_nuisance(world, wrong):
    data = world(100_000)
    nuisances = replace(data.nuisances, **{k: np.full(100_000, v) for k, v in wrong.items()})
    assert doubly_robust_effect(data.sample, nuisances, 0.02).mean() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"level": 90}, "level=90"),
        ({}, {"clip": 0.5}, "clip=0.5"),
        ({"clusters": np.zeros(400)}, {}, "at least 2 clusters"),
        ({"propensity": np.zeros(400)}, {}, "not finite"),
        ({"weights": np.zeros(400)}, {}, "not finite"),
    ],
)
def test_refusals(world, columns, options, message):
    data = world()
    with pytest.raises(RelerrError, match=message):
        estimate(data, sample=replace(data.sample, **columns), **options)
