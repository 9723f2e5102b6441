import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.inference.statistics import Interval
from relerr.render.charts import Axis
from relerr.render.numbers import number
from relerr.results import page_charts
from relerr.results.action_text import whom_to_treat
from relerr.results.page import notebook_cell, report_page
from relerr.results.storage import read_estimates

STORED = Path(__file__).parents[1] / "stored"
ROWS = 1500
MONEY = {"outcome_value": 4, "cost": 2, "audience": 100_000}
OPTION = re.compile(r"\w=")


@pytest.fixture(scope="module")
def trial():
    """The effect is 2 where a is above 0, and else 0. It returns a comparison's estimates."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((ROWS, 2)), columns=["a", "b"])
    treatment, noise = rng.integers(2, size=ROWS), rng.standard_normal(ROWS)

    def compare(effect=2.0 * (X.a > 0), **changes):
        given = {"X": X, "treatment": treatment, "outcome": treatment * effect + noise}
        given |= {"candidates": {"good": 1 + X.a, "poor": 1 + X.b}, "propensity": 0.5}
        return relerr.compare(**given | {"nuisance": "linear"} | changes)._estimates

    compare.X = X
    return compare


def parts(estimates):
    """The HTML above the details, and that of the details."""
    return report_page(estimates).split("<main>")[1].split('<details id="details"')


def text(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def read_off(table, pattern):
    """The values that a reader takes from a table's axis, for the marks that fit the pattern."""
    ticks = re.findall(r'<text x="([\d.]+)%" y="15">([^<]+)', table)
    values = [float(label.replace("k", "e3")) for _, label in ticks]
    line = np.polyfit([float(x) for x, _ in ticks], values, 1)
    return np.polyval(line, [float(x) for x in re.findall(pattern + r'="([\d.]+)%', table)])


def tables(markup):
    return re.findall(r"(?s)<table.*?</table>", markup)


def limits(chart):
    return [each.x[0] for each in chart.series if each.kind == "upright"]


def test_it_opens_with_the_advice_and_draws_the_totals_of_the_policies(trial):
    found = trial(**MONEY, max_spend=40_000)
    top, _ = parts(found)
    assert text(top.split("</h1>")[1]).startswith(" ".join(whom_to_treat(found)))
    assert "worth 4; treating a row costs 2; at most 40,000 may be spent" in top
    table, totals = (
        tables(top)[0],
        [100_000 * each.value.estimate for each in found.advice.policies],
    )
    assert read_off(table, "cx") == pytest.approx(totals, abs=500)
    (advised,) = re.findall(r'(?s)<tr class="advised">.*?</tr>', table)
    assert all(number(100_000 * each) in advised for each in found.advice.advised.value)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        ({}, []),
        ({"budget": 0.3}, [0.3]),
        ({"max_treated": 10_000}, [0.1]),
        ({"max_spend": 40_000}, [0.2]),
        ({"max_spend": 1e6}, []),
    ],
)
def test_the_profit_curve_is_in_totals_with_a_line_at_the_limit(trial, limit, expected):
    found = trial(**MONEY, **limit)
    chart = page_charts.advice_chart(found, found.advice)
    assert limits(chart) == pytest.approx(expected)
    everyone = 100_000 * (4 * found.worth.average_effect.estimate - 2)
    assert [each.y[-1] for each in chart.series[:2]] == pytest.approx([everyone] * 2)
    top, _ = parts(found)
    assert top.count('<line class="upright"') == len(expected) and "ignores" not in top


def test_with_a_cost_per_row_the_limit_is_where_the_money_runs_out(trial):
    cost = np.tile([1.0, 3.0], ROWS // 2)
    found = trial(**MONEY | {"cost": cost}, max_spend=20_000)
    spent = np.cumsum(cost[np.argsort(-(4 * (1 + trial.X.a) - cost) / cost)]) * 100_000 / ROWS
    chart = page_charts.advice_chart(found, found.advice)
    assert limits(chart) == pytest.approx([np.mean(spent <= 20_000)], abs=1e-3)
    assert 'class="cost"' not in report_page(found)


@pytest.mark.parametrize(
    ("better", "sign", "side"), [("higher", 1, "right"), ("lower", -1, "left")]
)
def test_the_subgroups_have_an_axis_and_a_line_at_the_cost(trial, better, sign, side):
    found = trial(sign * 2.0 * (trial.X.a > 0), **MONEY, better=better)
    top, _ = parts(found)
    table, effects = tables(top)[1], [each.effect.estimate for each in found.groups.subgroups]
    assert read_off(table, "cx") == pytest.approx(effects, abs=0.01)
    lines = read_off(table, 'class="cost"[^>]*><line x1')
    assert lines == pytest.approx([sign * 0.5] * len(effects), abs=0.01)
    assert f"pays to the {side}" in top


def test_each_arm_has_its_own_cost_and_its_own_limit(trial):
    arm = np.random.default_rng(1).choice(["none", "call", "mail"], ROWS)
    found = trial(
        treatment=arm,
        control="none",
        outcome=(arm != "none") * trial.X.a + np.random.default_rng(2).standard_normal(ROWS),
        candidates={"good": {"call": trial.X.a, "mail": trial.X.a}},
        propensity={"call": 1 / 3, "mail": 1 / 3},
        **MONEY | {"cost": {"mail": 1, "call": 2}},
        max_spend=20_000,
    )
    assert page_charts.break_evens(found, found.groups.subgroups) == {"call": 0.5, "mail": 0.25}
    charts = {
        each.basis.treated: page_charts.profit_chart(found, each, found.advice)
        for each in found.arms
    }
    assert {arm: limits(each) for arm, each in charts.items()} == {"call": [0.1], "mail": [0.2]}
    top, _ = parts(found)
    assert '<line class="upright"' not in top and "ignores the limit" in top


@pytest.mark.parametrize("asked", [{}, {"budget": 0.3}])
def test_options_are_named_only_in_the_details_which_start_with_the_warnings(trial, asked):
    found = replace(trial(propensity=None, **asked), warnings=["Add cost=.", "Add by=."])
    top, details = parts(found)
    assert not OPTION.search(text(top)) and "2 warnings" in top
    assert details.startswith(" open>")
    assert "analyst Warnings Add cost=. Add by=." in text(details)
    assert "arning" not in text(" ".join(parts(trial(**asked))))


def test_only_a_study_that_is_no_trial_speaks_of_confounding_and_overlap(trial):
    randomised, observed = (text(" ".join(parts(trial(propensity=each)))) for each in (0.5, None))
    for word in ("confound", "overlap"):
        assert word in observed and word not in randomised


def test_without_a_decision_there_is_no_order_no_rule_and_no_profit(trial):
    found = trial(2.0 * np.sign(trial.X.a))
    top, details = parts(found)
    assert found.rule.bins and "Use good to predict" in top and "The average effect is" in top
    for word in ("treat if", "advised", "profit", 'class="tree"', 'class="cost"'):
        assert word not in top + details


def test_a_rule_is_drawn_with_the_part_that_it_treats_unless_it_fits_noise(trial):
    poor = {"candidates": {"poor": trial.X.b}, **MONEY}
    found = trial(**poor, budget=0.1)
    assert found.advice.rule is not None and found.rule.part < 1
    assert f'"treated">treat a random {found.rule.part:.0%}<' in parts(found)[0]
    page = " ".join(parts(trial(0.5, **poor)))
    assert "rule" not in text(page) and 'class="tree"' not in page


def test_a_constant_learner_is_not_drawn_as_a_second_untargeted_policy(trial):
    found = trial(candidates={"good": 1 + trial.X.a, "flat": np.ones(ROWS)}, **MONEY)
    selected = replace(found, choice=replace(found.choice, constants=["flat"]))
    assert "Acting on flat" in parts(found)[0] and "Acting on flat" not in parts(selected)[0]


def test_a_longer_bar_than_the_advised_one_is_explained(trial):
    found = trial(**MONEY)
    assert "higher estimate" not in report_page(trial(**MONEY | {"cost": 99}))
    policies, high = list(found.advice.policies), found.advice.advised.value.high
    policies[-1] = replace(policies[-1], value=Interval(high, 0, 2 * high))
    top, _ = parts(replace(found, advice=replace(found.advice, policies=policies)))
    assert "Acting on poor has a higher estimate, but the ranges overlap." in top


def test_a_users_text_stays_text_and_nothing_is_loaded(trial):
    odd = '"><img src=//x>'
    X = pd.DataFrame({odd: np.where(trial.X.a > 0, odd, "plain")})
    outcome = pd.Series(trial.X.a * np.tile([0, 1], ROWS // 2), name=odd)
    treatment = pd.Series(np.tile([0, 1], ROWS // 2), name=odd + "t")
    candidates = {odd + "c": trial.X.a, "poor": trial.X.b}
    found = trial(X=X, treatment=treatment, outcome=outcome, candidates=candidates, cost=0.1)
    found = replace(found, warnings=[odd], notes=[odd])
    for page in (report_page(found), notebook_cell(found)):
        assert "<img" not in page and "&lt;img" in page and "url(" not in page
        assert set(re.findall(r'(?:src|href)="([^"]*)', page)) <= {"data:,", "#warnings"}


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("?/*/result.json")), ids=lambda each: each.parts[-3]
)
def test_what_earlier_releases_stored_is_shown(path):
    found = read_estimates(path)
    top, details = parts(found)
    assert found.leader in details and found.leader in notebook_cell(found)
    assert " ".join(whom_to_treat(found)) in text(top) and not OPTION.search(text(top))
    assert ('class="advised"' in top) == (found.asked_advice is not None)


def test_large_totals_get_short_ticks():
    labels = [label for _, label in Axis([-6e5, 1.6e6], 0, 100, percent=False).ticks]
    assert labels == ["-500k", "0", "500k", "1M", "1.5M"]
