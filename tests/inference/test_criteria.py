"""Each measure against its plain definition, and its standard error against a bootstrap."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import trapezoid

from relerr.comparison.curves import candidate_curves
from relerr.criteria import all_measures
from relerr.inference import ranking
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.scores import Scores
from relerr.inference.statistics import IndependentUnits, standard_errors

ROWS = 1500
RNG = np.random.default_rng(7)
X = RNG.standard_normal((3, ROWS))
GAMMA = 1 + 2 * X[:1] + RNG.standard_normal(ROWS)
PREDICTIONS = {"smooth": 1 + X[:1] + 0.5 * X[1], "tied": np.round(1 + X[:1] + 0.5 * X[1])}
DECISION = Decision(cost=np.full((1, ROWS), 0.4), budget=0.2)


def candidate(predicted, gamma=GAMMA, weights=None, clusters=None, decision=DECISION, folds=None):
    rows = gamma.shape[1]
    weights = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    scores = Scores(gamma, weights, IndependentUnits(weights, clusters), weights, np.ones(1))
    return Candidate(predicted, scores, decision, folds)


def values(*arguments, **options):
    one = candidate(*arguments, **options)
    return {name: each.compute(one).value for name, each in all_measures().items()}


@pytest.mark.parametrize("kind", PREDICTIONS)
def test_the_plain_definitions(kind):
    (predicted,), (gamma,) = PREDICTIONS[kind], GAMMA
    order = np.argsort(-predicted)
    averaged = np.array([gamma[predicted == each].mean() for each in predicted[order]])
    top = np.arange(1, ROWS + 1)
    toc = np.cumsum(averaged) / top - gamma.mean()
    assert values(PREDICTIONS[kind]) == pytest.approx({
        "gain": gamma.var() - np.mean((predicted - gamma) ** 2),
        "slope": np.polyfit(predicted, gamma, 1)[0],
        "qini": np.mean(toc * top / ROWS),
        "autoc": toc.mean(),
        "policy_value": np.sum(averaged[: ROWS // 5] - 0.4) / ROWS,
    })  # fmt: skip
    unlimited = values(PREDICTIONS[kind], decision=replace(DECISION, budget=None))
    assert unlimited["policy_value"] == pytest.approx(np.mean((predicted > 0.4) * (gamma - 0.4)))


@pytest.mark.parametrize("kind", PREDICTIONS)
def test_standard_errors_allow_for_estimated_ranks_and_thresholds(kind):
    """The scores follow the predictions closely here, so fixed ranks would be far off."""
    predicted, rng = PREDICTIONS[kind], np.random.default_rng(0)
    resampled = []
    for _ in range(300):
        rows = rng.integers(ROWS, size=ROWS)
        resampled.append(list(values(predicted[:, rows], GAMMA[:, rows]).values()))
    one = candidate(predicted)
    stated = standard_errors(
        [each.compute(one) for each in all_measures().values()], one.scores.units
    )
    assert stated == pytest.approx(np.std(resampled, axis=0), rel=0.13)


def test_a_weight_counts_as_copies_and_the_order_of_rows_plays_no_part():
    counts, predicted = 1 + np.arange(ROWS) % 3, PREDICTIONS["tied"]
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(ROWS), counts))
    decision = replace(DECISION, cost=DECISION.cost[:, rows])
    copied = values(predicted[:, rows], GAMMA[:, rows], decision=decision)
    assert values(predicted, weights=counts) == pytest.approx(copied, rel=5e-3)


def test_rows_without_weight_do_not_count():
    kept, predicted = np.arange(ROWS) % 4 > 0, PREDICTIONS["smooth"]
    decision = replace(DECISION, cost=DECISION.cost[:, kept])
    without = values(predicted[:, kept], GAMMA[:, kept], decision=decision)
    assert values(predicted, weights=kept * 1.0) == pytest.approx(without)


def test_lower_is_better_mirrors_higher():
    mirrored = values(-PREDICTIONS["smooth"], -GAMMA, decision=replace(DECISION, sign=-1.0))
    assert mirrored == pytest.approx(values(PREDICTIONS["smooth"]))


def test_a_constant_ranks_nobody_even_if_it_differs_between_folds():
    folds = np.arange(ROWS) % 5
    for predicted, by in ((np.ones((1, ROWS)), None), (1 + folds[None] / 7, folds)):
        found = values(predicted, folds=by)
        assert (found["qini"], found["autoc"]) == (0, 0) and np.isnan(found["slope"])
        assert found["policy_value"] == pytest.approx(0.2 * (GAMMA.mean() - 0.4))


def test_arms_add_up_and_a_policy_picks_the_best():
    predicted, gamma = np.vstack([PREDICTIONS["smooth"], X[2]]), np.vstack([GAMMA, X[2] + X[1]])
    both = values(predicted, gamma, decision=Decision())
    each = [values(predicted[[arm]], gamma[[arm]], decision=Decision()) for arm in (0, 1)]
    for name in ("gain", "qini", "autoc"):
        assert both[name] == pytest.approx(each[0][name] + each[1][name])
    earned = gamma[predicted.argmax(axis=0), np.arange(ROWS)] * (predicted.max(axis=0) > 0)
    assert both["policy_value"] == pytest.approx(earned.mean())


def test_quantile_bins_stand_in_for_sorting(monkeypatch):
    exact = values(PREDICTIONS["smooth"])
    monkeypatch.setattr(ranking, "_MOST_SORTED_ROWS", 700)
    monkeypatch.setattr(ranking, "_QUANTILE_BINS", 200)
    assert values(PREDICTIONS["smooth"]) == pytest.approx(exact, abs=0.003)  # a tenth of an error


@pytest.mark.parametrize("clusters", [None, np.arange(ROWS) % 60])
def test_curves_agree_with_the_measures(clusters):
    one = candidate(PREDICTIONS["smooth"], clusters=clusters)
    curves, policy = candidate_curves(one), all_measures()["policy_value"].compute(one)
    assert (curves["value"].x[4], curves["value"].y[4]) == pytest.approx((0.2, policy.value))
    stated = standard_errors([policy], one.scores.units)[0]
    assert curves["value"].std_error[4] == pytest.approx(stated, rel=0.05)
    area = trapezoid(curves["qini"].y, curves["qini"].x)
    assert area == pytest.approx(all_measures()["qini"].compute(one).value, rel=0.01)
    assert curves["qini"].std_error[-1] == pytest.approx(0, abs=1e-8)
    top = np.argsort(-one.effects[0])[: ROWS // 5]
    first_group = curves["calibration"].x[0], curves["calibration"].y[0]
    assert first_group == pytest.approx((one.effects[0, top].mean(), GAMMA[0, top].mean()))
