"""Designs that invite wrong advice, each held against its known truth."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import relerr

QUICK = {"nuisance": "linear", "jobs": 1}
TRIAL = QUICK | {"propensity": 0.5}


def trial(rows, columns="abc", seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, len(columns))), columns=list(columns))
    return X, rng.integers(2, size=rows), rng.normal(size=rows), rng


def said(result):
    return " ".join(result.summary().split())


def test_a_faint_lead_is_advised_as_a_guess_and_a_budget_only_shortens_the_list():
    # Each row is there once in each arm, so the estimates are the truth, with the usual errors.
    X, _, noise, _ = trial(2000)
    X, noise, treated = (
        pd.concat([X, X], ignore_index=True),
        np.tile(noise, 2),
        np.arange(4000) // 2000,
    )
    effect = 0.13 + 0.06 * X.a
    results = [
        relerr.compare(X, treated, treated * effect + noise, {"m": effect}, **TRIAL, **terms)
        for terms in ({"cost": 0.13}, {"cost": 0.13, "budget": 0.12})
    ]
    whole, short = (each.advice.treat(X, predictions=effect) for each in results)
    assert whole.tolist() == (X.a > 0).tolist() and short.sum() == 480 and all(short <= whole)
    assert results[1].advice.value.low < 0 and "This is a best guess" in said(results[1])


def test_a_cost_in_money_points_to_the_outcomes_value():
    X, treated, _, rng = trial(20_000)
    bought = rng.random(len(X)) < 0.007 + 0.04 * treated * (X.a > 0)
    given = (X, treated, bought, {"m": 0.04 * (X.a > 0)})
    [warning] = relerr.compare(*given, cost=0.15, **TRIAL).warnings
    assert "outcome_value=" in warning
    priced = relerr.compare(*given, cost=0.15, outcome_value=10, **TRIAL)
    assert not priced.warnings and priced.advice.value.low < 0.125 < priced.advice.value.high


def test_a_value_that_was_recorded_after_treatment_is_warned_of():
    X, treated, noise, _ = trial(3000)
    given = (X, treated, treated + noise, {"m": 1})
    assert not relerr.compare(*given, outcome_value=np.exp(X.a), **TRIAL).warnings
    assert (
        "really bought" in relerr.compare(*given, outcome_value=np.exp(noise), **TRIAL).warnings[0]
    )


def test_money_goes_where_it_earns_most_for_each_unit():
    X, treated, noise, _ = trial(4000)
    X["far"] = X.a > 0
    cost, effect = np.where(X.far, 5.0, 1.0), np.where(X.far, 7.0, 2.5)
    terms = {"cost": cost, "max_spend": 1000, "folds": 2}
    chosen = relerr.select(X, treated, effect * treated + noise, "r_lasso", **terms, **TRIAL)
    assert (effect - cost) @ chosen.advice.treat(X, cost=cost) == 1500


def test_everyone_is_every_row_that_costs_less_than_the_average_effect():
    X, treated, noise, rng = trial(4000)
    cost = 0.9 * rng.lognormal(size=len(X))
    result = relerr.compare(X, treated, 2 * treated + noise, {"m": 2 + 2 * X.c}, cost=cost, **TRIAL)
    assert result.advice.kind == "everyone"
    assert result.advice.treat(X, cost=cost).tolist() == (cost < result.average_effect[0]).tolist()


def test_a_constant_effect_gives_no_rule_and_a_list_of_everyone():
    X, treated, noise, rng = trial(4000)
    X["country"] = rng.integers(30, size=len(X)).astype(str)
    terms = {"better": "lower", "categories": ["country"], "folds": 2}
    ols = {"ols": LinearRegression()}
    chosen = relerr.select(X, treated, noise - 0.15 * treated, ols, **terms, **TRIAL)
    assert str(chosen.rule) == "treat everyone"
    assert chosen.advice.treat(X).all() and not chosen.treat(X).all()


def test_codes_that_are_named_as_categories_make_one_question():
    _, treated, noise, rng = trial(4000)
    X = pd.DataFrame({"member": rng.integers(1, 3, 4000), "code": rng.integers(1, 5, 4000)})
    responds = (X.member == 2) & X.code.isin([1, 3])
    given = (X, treated, 2 * treated * responds + noise, {"zero": 0})
    advice = relerr.compare(*given, cost=0.7, categories=["code"], **TRIAL).advice
    assert advice.treat(X).tolist() == responds.tolist()


@pytest.mark.parametrize(
    ("share", "gain", "budget", "is_by"),
    [(0.3, 3, 0.1, False), (0.008, 20, None, False), (0.3, 3, None, True)],
    ids=["larger than the budget", "small", "in by="],
)
def test_a_group_that_pays_is_treated(share, gain, budget, is_by):
    X, treated, noise, rng = trial(8000)
    member = pd.Series(rng.random(len(X)) < share, name="member")
    outcome, both = treated * np.where(member, gain, -0.5) + noise, X.join(member)
    options = TRIAL | {"cost": 1, "budget": budget, "by": member if is_by else None}
    result = relerr.compare(X if is_by else both, treated, outcome, {"m": X.a}, **options)
    advice, listed = result.advice, result.advice.treat(both)
    assert "The effect varies with member" in said(result)
    assert all(listed <= member) and listed.mean() == (budget or member.mean())
    assert advice.value.estimate == pytest.approx((gain - 1) * listed.mean(), rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_no_rule_leans_on_rows_that_were_always_treated(seed):
    X, treated, noise, _ = trial(4000, seed=seed)
    X["a"] = np.exp(0.7 * X.a)
    top = X.a > X.a.quantile(0.94)
    treated = np.where(top, 1, treated)
    outcome = 2 * X.a + 4 * top + treated + 3 * noise
    result = relerr.compare(X, treated, outcome, {"true": 1.0}, cost=1.5, **QUICK)
    assert result.advice.kind == "no one"


def test_advice_that_does_lean_on_such_rows_is_warned_of():
    X, treated, noise, _ = trial(4000)
    top = X.a > X.a.quantile(0.94)
    given = (X, treated | top, 9 * top + noise, {"top": relerr.Rule(top)})
    result = relerr.compare(*given, criterion="policy", cost=0.5, **QUICK)
    assert "near 0 or 1" in " ".join(result.warnings) and "But see the warn" in str(result.advice)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_arm_does_not_hide_a_clear_one(seed):
    X, _, noise, rng = trial(6000, seed=seed)
    chances = {"none": 0.49, "mail": 0.49, "call": 0.02}
    arm = rng.choice(list(chances), len(X), p=list(chances.values()))
    options = QUICK | {"control": "none", "propensity": chances, "criterion": "policy"}
    result = relerr.compare(X, arm, 0.4 * (arm != "none") + 3 * noise, {"flat": 0.3}, **options)
    assert result.advice.value.low > 0 and "not shown that any arm" not in said(result)


def test_risk_ratios_are_followed_by_their_order():
    X, treated, _, rng = trial(12_000, "abcdefgh")
    ratio = np.exp(-0.2 - 0.06 * X.sum(axis=1))
    churn = rng.random(len(X)) < 0.45 * np.where(treated, ratio, 1)
    options = TRIAL | {"criterion": "qini", "better": "lower", "budget": 0.2}
    advice = relerr.compare(X, treated, churn, {"ratio": ratio}, **options).advice
    listed = advice.treat(predictions=ratio) > 0
    assert listed.sum() == 2400 and ratio[listed].max() < ratio[~listed].quantile(0.001)
    assert advice.value.estimate == pytest.approx(np.mean(0.45 * (1 - ratio) * listed), rel=0.25)


def test_ranks_are_followed_as_far_as_they_pay():
    X, treated, noise, _ = trial(6000)
    given = (X, treated, treated * X.sum(axis=1) + noise, {"rank": X.sum(axis=1).rank()})
    advice = relerr.compare(*given, criterion="qini", cost=1, **TRIAL).advice
    assert advice.kind == "model"
    assert advice.share == pytest.approx(np.mean(X.sum(axis=1) > 1), abs=0.05)


def test_a_saved_model_is_judged_on_its_own_terms_or_they_are_named():
    X, treated, noise, _ = trial(4000)
    rows = [X, treated, treated * (1 + X.a) + noise]
    old, new = [each[:2000] for each in rows], [each[2000:] for each in rows]
    model = {"deployed": relerr.select(*old, "r_lasso", cost=1.5, folds=2, **TRIAL)}
    judged = relerr.compare(*new, model, criterion="policy", **TRIAL)
    assert judged.policies.share[3] == pytest.approx(model["deployed"].treat(new[0]).mean())
    assert "cost=1.5" in " ".join(judged.notes)
    assert "cost=1.5" in relerr.compare(*new, model, budget=0.5, **TRIAL).warnings[0]


def test_the_headline_is_as_sure_as_the_verdict():
    X, treated, noise, _ = trial(3000)
    clear = relerr.compare(X, treated, treated + noise, {"m": 1 + X.a / 99, "n": 1 + X.b}, **TRIAL)
    assert clear.winner == "m" and said(clear).startswith("Use m")
    close = {"m": X.a + 0.02 * X.b, "n": X.a - 0.02 * X.b}
    unclear = relerr.compare(X, treated, treated * X.a + noise, close, **TRIAL)
    assert unclear.winner is None and said(unclear).startswith("If you need a model")


def test_a_policy_is_held_against_treating_everyone_and_not_against_a_constant_effect():
    X, treated, noise, _ = trial(3000)
    effect = 0.2 + np.abs(X.a)
    given = (X, treated, treated * effect + noise, {"true": effect})
    words = said(relerr.compare(*given, criterion="policy", **TRIAL))
    assert "treating everyone" in words and "constant effect" not in words


def test_the_advice_under_a_blend_follows_the_blend_and_not_the_leader():
    X, treated, noise, _ = trial(1500, "abcdef", seed=2)
    outcome = X.b + treated * (0.5 + 0.25 * X.a + 0.25 * X.c) + noise
    learners = {"constant": "constant", "ols": LinearRegression(), "knn": KNeighborsRegressor(15)}
    options = TRIAL | {"criterion": "policy", "budget": 0.3, "use": "blend"}
    chosen = relerr.select(X, treated, outcome, learners, **options)
    assert chosen.leader == "knn" and chosen.weights["knn"] == 0
    assert chosen.advice.policy == "ols" and "The effects come from ols" in said(chosen)


class OneColumn(BaseEstimator):
    def __init__(self, column=0, unit=1):
        self.column, self.unit = column, unit

    def fit(self, X, y, treatment):
        self.slope_ = np.polyfit(X[:, self.column], y * (4 * treatment - 2), 1)[0]
        return self

    def predict(self, X):
        return self.unit * self.slope_ * X[:, self.column]


def test_a_blend_of_rankers_has_one_order_whatever_their_units():
    X, treated, noise, _ = trial(3000)
    learners = {"first": OneColumn(0), "second": OneColumn(1, unit=100)}
    options = TRIAL | {"use": "blend", "criterion": "qini"}
    chosen = relerr.select(X, treated, 0.4 * treated * (X.a + X.b) + noise, learners, **options)
    assert np.corrcoef(chosen.effect(X), X.a + X.b)[0, 1] > 0.95
