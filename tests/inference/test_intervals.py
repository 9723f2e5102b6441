"""The clip, the variance floor, the bias, folds and picking, on scores of known nuisances."""

from dataclasses import replace

import numpy as np
import pytest

from relerr.comparison.curves import candidate_curves
from relerr.comparison.worth import worth_of
from relerr.core.sample import Sample
from relerr.criteria import all_measures
from relerr.criteria.qini import qini
from relerr.decisions.policy import policy_value, treat_everyone
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.fold_levels import folds_differ
from relerr.inference.pairs import Pairwise
from relerr.inference.scores import sample_scores
from relerr.nuisance.protocol import Nuisances


def scored(treatment, outcome, chance=0.5, mean=0.0, weights=None, **options):
    rows = len(outcome)
    sample = Sample(np.zeros((rows, 1)), treatment, outcome, weights=weights)
    nuisances = Nuisances(*(np.broadcast_to(each, rows) for each in (mean, mean, chance)))
    return sample_scores(sample, nuisances, **options)


def trial(effect, rng):
    treatment = rng.integers(2, size=len(effect))
    return scored(treatment, rng.normal(treatment * effect))


def left_out_means(scores, folds):
    return np.array([scores.effects[0, folds != each].mean() for each in range(5)])[folds][None]


@pytest.mark.parametrize("chance", [0.005, 0.995])
def test_the_clip_follows_the_share_of_either_arm_unless_it_is_given(chance):
    treatment, outcome = np.arange(2000) < 2000 * chance, np.ones(2000)
    scores = scored(treatment, outcome, chance)
    assert np.abs(scores.effects).max() == pytest.approx(200) and not scores.clipped.any()
    assert np.abs(scored(treatment, outcome, chance, clip=0.02).effects).max() == pytest.approx(50)
    extreme = scored(treatment, outcome, round(chance))
    assert np.abs(extreme.effects).max() == pytest.approx(1000) and extreme.clipped.all()


def test_a_rare_outcome_with_a_small_holdout_and_budget_is_covered():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        treatment, outcome, order = rng.random((3, 4000)) < np.c_[[0.85, 0.01, 0.05]]
        covered.append([])
        for floor in (True, False):
            scores = scored(treatment, outcome, 0.85, 0.01, variance_floor=floor)
            found = scores.interval(policy_value(Candidate(1.0 * order[None], scores)), 0.9)
            covered[-1].append(found.low <= 0 <= found.high)
    floored, plain = np.mean(covered, axis=0)
    assert floored >= 0.9 and plain < 0.85


def test_the_floor_leaves_down_sampled_non_buyers_their_interval():
    rng = np.random.default_rng(0)
    treatment, bought = rng.random((2, 5000)) < np.c_[[0.5, 0.2]]
    weights = np.where(bought, 1, 25)
    both = [scored(treatment, bought, 0.5, 0.01, weights, variance_floor=each) for each in (1, 0)]
    floored, plain = (each.std_errors([treat_everyone(each)])[0] for each in both)
    assert plain <= floored < 1.01 * plain


@pytest.mark.parametrize("name", ["gain", "qini", "autoc", "policy_value"])
def test_a_bias_widens_each_measure_and_pair_by_what_it_moves_them(name):
    rng, measure = np.random.default_rng(0), all_measures()[name].compute
    effect = rng.normal(size=1000)
    scores, predictions = trial(effect, rng), rng.normal(effect, [[[0.3]], [[2]]])
    bias = 0.2 * (effect - effect.mean())[None]
    plain, biased, moved = (
        Pairwise([Candidate(each, own) for each in predictions], measure)
        for own in (
            scores,
            replace(scores, bias=bias),
            replace(scores, effects=scores.effects + bias),
        )
    )
    shift = moved.pairs[0].delta - plain.pairs[0].delta
    assert biased.pairs[0].std_error == pytest.approx(np.hypot(plain.pairs[0].std_error, shift))
    before, after = (each.scores.std_errors(each.measures[:1])[0] for each in (plain, biased))
    shift = moved.measures[0].value - plain.measures[0].value
    assert after == pytest.approx(np.hypot(before, shift))


def test_a_part_of_the_scores_is_a_population_of_its_own():
    rng = np.random.default_rng(0)
    treatment, outcome, weights = rng.integers(2, size=300), rng.normal(size=300), rng.random(300)
    part = scored(treatment, outcome, weights=weights).take(np.arange(100))
    alone = scored(treatment[:100], outcome[:100], weights=weights[:100])
    intervals = [each.interval(treat_everyone(each), 0.9) for each in (part, alone)]
    assert intervals[0] == pytest.approx(intervals[1])


@pytest.mark.parametrize("unit", [1e-3, 1, -1, 1e3])
@pytest.mark.parametrize("within", [0, 0.5])
def test_what_a_model_knows_of_sites_is_kept_whatever_its_unit(unit, within):
    rng = np.random.default_rng(0)
    site, x = rng.integers(5, size=3000), rng.normal(size=3000)
    scores, predicted = trial(site - 2 + 0.5 * x, rng), unit * (site - 2 + within * x)[None]
    assert qini(Candidate(predicted, scores, folds=site)).value == pytest.approx(
        qini(Candidate(predicted, scores)).value
    )
    assert qini(Candidate(left_out_means(scores, site), scores, folds=site)).value == 0


def test_folds_differ_by_their_covariates_and_seldom_by_chance():
    rng = np.random.default_rng(0)
    X, folds = rng.normal(size=(1000, 30)), rng.integers(5, size=(20, 1000))
    X[:, 0], X[:, 1] = 0.1, rng.random(1000) < 0.003
    assert not any(folds_differ(each, X) for each in folds)
    assert folds_differ(folds[0], np.c_[X, X[:, 2] + 0.3 * folds[0]])


@pytest.mark.parametrize("effect", [0, 1])
def test_a_constant_fitted_out_of_fold_is_not_worse_than_a_constant(effect):
    rng, worse = np.random.default_rng(0), []
    for _ in range(30):
        scores, folds = trial(np.full(500, effect), rng), rng.integers(5, size=500)
        constant = Candidate(left_out_means(scores, folds), scores, folds=folds)
        found = worth_of(["c"], Pairwise([constant], variance_factors=np.full((2, 2), 2)))
        own = found.models["c"]
        worse.append(own["gain"].high < 0 or own["qini"].high < 0)
        if effect:
            assert own["policy_value"] == found.treat_everyone
    assert not any(worse)


@pytest.mark.parametrize("measure", ["policy_value", "gain"])
def test_the_leader_of_many_useless_models_is_seldom_said_to_earn(measure):
    """Their common offset makes the gains move together, while the policies do not."""
    rng, earns = np.random.default_rng(0), []
    for _ in range(20):
        scores, useless = trial(np.zeros(400), rng), rng.normal(0.5, 0.02, (12, 1, 400))
        useless += 0.5 - useless.mean(axis=2, keepdims=True)
        many = [Candidate(each, scores, Decision(budget=0.2)) for each in useless]
        pairwise = Pairwise(many, all_measures()[measure].compute)
        leader = pairwise.order[0]
        stated = worth_of(range(12), pairwise).models[leader]["policy_value"]
        earns.append([stated.low > 0, scores.interval(policy_value(many[leader]), 0.9).low > 0])
    allowing, plain = np.mean(earns, axis=0)
    assert allowing <= 0.12 < plain


def test_a_clear_winner_and_those_ruled_out_keep_their_plain_intervals():
    rng = np.random.default_rng(0)
    effect = rng.normal(size=2000)
    scores, predictions = trial(effect, rng), rng.normal(effect, [[[0.1]], [[1]], [[1]]])
    candidates = [Candidate(each, scores) for each in predictions]
    models = worth_of("abc", Pairwise(candidates)).models
    for name, each in zip("abc", candidates, strict=True):
        assert models[name]["qini"] == pytest.approx(scores.interval(qini(each), 0.9))


def test_a_budget_is_a_share_of_the_rows_in_the_overlap_population():
    rng, estimates = np.random.default_rng(0), []
    for _ in range(150):
        x = rng.random(1000)
        chance = np.where(x > 0.5, 0.9, 0.5)
        treatment = rng.random(1000) < chance
        scores = scored(treatment, rng.normal(treatment, 0.1), chance, population="overlap")
        candidate = Candidate(1 + x[None], scores, Decision(budget=0.3))
        estimates.append(scores.interval(policy_value(candidate), 0.9))
    value, low, high = np.transpose(estimates)
    truth = 0.3 * 0.09 / (0.5 * 0.09 + 0.5 * 0.25)
    assert value.mean() == pytest.approx(truth, rel=0.03)
    assert np.mean(high - low) / 2 == pytest.approx(1.645 * value.std(), rel=0.15)
    curve = candidate_curves(candidate)["value"]
    assert (curve.x[6], curve.y[6]) == pytest.approx((0.3, value[-1]))
