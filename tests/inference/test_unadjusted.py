"""Kaplan–Meier against a plain version, and the raw test of interaction against its level."""

import numpy as np
import pytest

from relerr.core.follow_up import Endpoint, FollowUp
from relerr.inference import unadjusted
from relerr.inference.kaplan_meier import KaplanMeier, log_log_band
from relerr.inference.statistics import IndependentUnits
from relerr.inference.unadjusted import Outcomes


def tied_times(rows=60):
    """Whole months from 0. The last row has the event, so that the curve reaches 0."""
    rng = np.random.default_rng(0)
    times, events = np.sort(rng.integers(12, size=rows)).astype(float), rng.random(rows) < 0.6
    times[-1], events[-1] = 14, True
    return times, events, rng.lognormal(size=rows)


def plain(times, events, weights, endpoint):
    """The estimate, and Greenwood's variance, which holds if the weights are 1."""
    survival, area, before, steps = 1.0, 0.0, 0.0, []
    for time in sorted(set(times[events & (times <= endpoint.horizon)])):
        at_risk, failed = weights[times >= time].sum(), weights[events & (times == time)].sum()
        area += survival * (time - before)
        survival, before = survival * (1 - failed / at_risk), time
        if survival > 1e-12:
            steps.append((area, failed / (at_risk * (at_risk - failed))))
    area += survival * (endpoint.horizon - before)
    if endpoint.target == "survival":
        return survival, survival**2 * sum(term for _, term in steps)
    return area, sum((area - so_far) ** 2 * term for so_far, term in steps)


@pytest.mark.parametrize("horizon", [0.5, 7, 7.5, 20])
@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_kaplan_meier_has_greenwoods_variance_and_the_derivatives_as_influences(target, horizon):
    (times, events, weights), endpoint = tied_times(), Endpoint(target, horizon)
    ones = np.ones(len(times))
    value, influence = KaplanMeier(times, events, ones).measure(endpoint)
    assert (value, influence @ influence) == pytest.approx(plain(times, events, ones, endpoint))

    value, influence = KaplanMeier(times, events, weights).measure(endpoint)
    assert value == pytest.approx(plain(times, events, weights, endpoint)[0])
    nudged = [plain(times, events, weights * (1 + 1e-6 * row), endpoint)[0] for row in np.eye(60)]
    assert influence == pytest.approx((np.array(nudged) - value) / 1e-6, abs=1e-5)


@pytest.mark.parametrize("clusters", [None, np.arange(60) % 7])
def test_a_whole_curves_errors_are_those_of_each_time_alone(clusters):
    curve, grid = KaplanMeier(*tied_times()), np.array([0, 0.5, 3, 3.2, 11, 14, 15])
    units = np.arange(60) if clusters is None else clusters
    influences = [curve.measure(Endpoint("survival", time))[1] for time in grid]
    expected = [np.linalg.norm(np.bincount(units, each)) for each in influences]
    assert curve.std_errors(grid, clusters) == pytest.approx(expected)


def test_the_band_is_symmetric_in_log_log_and_closed_at_0_and_1():
    low, high = log_log_band(np.array([1, 0.8, 0]), np.array([0, 0.05, 0]), 2.0)
    margin = 2 * 0.05 / (0.8 * -np.log(0.8))
    ends = np.log(-np.log([high[1], low[1]])) - np.log(-np.log(0.8))
    assert ends == pytest.approx([-margin, margin])
    assert low[[0, 2]].tolist() == high[[0, 2]].tolist() == [1, 0]


def p_value(groups, arms, outcome, clusters=None):
    outcomes = Outcomes(arms, outcome, None, IndependentUnits(np.ones(len(arms)), clusters))
    cells = (outcomes.cells(outcomes.rows_of(arm), groups, groups.max() + 1) for arm in (0, 1))
    return outcomes.interaction_p_value(*cells)


def small_groups(rng):
    groups, arms = np.arange(240) // 20, np.arange(240) % 2
    return groups, arms, groups + arms + rng.normal(size=240)


def small_groups_of_times(rng):
    times, lost = rng.exponential(size=240), rng.uniform(0, 2, 240)
    follow_up = FollowUp(np.minimum(times, lost), times <= lost, Endpoint("survival", 1.0))
    return np.arange(240) // 30, np.arange(240) % 2, follow_up


def a_small_group_with_few_events(rng):
    groups, arms = (np.arange(2000) < 80) * 1, np.arange(2000) % 2
    return groups, arms, 1.0 * (rng.random(2000) < 0.005 + 0.02 * arms)


def a_risky_group_in_a_small_arm(rng):
    groups, arms = (np.arange(3000) < 200) * 1, (np.arange(3000) % 7 == 0) * 1
    return groups, arms, 1.0 * (rng.random(3000) < 0.003 + 0.05 * groups)


def few_clusters(rng):
    clusters, groups = np.arange(800) // 50, rng.integers(6, size=800)
    outcome = rng.normal(size=(16, 6))[clusters, groups] + rng.normal(size=800)
    return groups, clusters % 2, outcome, clusters


@pytest.mark.parametrize(
    "design",
    [
        small_groups,
        small_groups_of_times,
        a_small_group_with_few_events,
        a_risky_group_in_a_small_arm,
        few_clusters,
    ],
)
def test_the_test_of_interaction_holds_its_level(design):
    rng = np.random.default_rng(0)
    assert np.mean([p_value(*design(rng)) < 0.05 for _ in range(600)]) < 0.08


def test_many_cells_and_clusters_give_what_few_do(monkeypatch):
    drawn = few_clusters(np.random.default_rng(1))
    dense = p_value(*drawn)
    monkeypatch.setattr(unadjusted, "_MOST_DENSE", 0)
    assert p_value(*drawn) == pytest.approx(dense) and 0 < dense < 1


def test_an_outcome_without_noise_varies_for_certain_or_not_at_all():
    groups, arms = np.arange(90) // 30, np.arange(90) % 2
    assert p_value(groups, arms, 0.1 * groups + 0.3 * arms) == 1
    assert p_value(groups, arms, np.zeros(90)) == 1
    assert p_value(groups, arms, 1.0 * groups * arms) < 1e-9
