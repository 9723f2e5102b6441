"""Faults of a table that are plain in its data, and sound tables that resemble them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import relerr
from relerr.checks.contrast import diagnose
from relerr.core.errors import RelerrWarning
from relerr.core.sample import Sample
from relerr.nuisance.protocol import Nuisances

ROWS = 2000


class Table:
    """A confounded study with its true nuisances."""

    def __init__(self, rows=ROWS, coarse=False, binary=False, effect=0.5, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.x = x = rng.integers(-1, 2, (rows, 3)) if coarse else rng.normal(size=(rows, 3))
        means = x[:, 1] + np.array([[0], [effect]])
        means, chance = expit(means - 1) if binary else means, expit(x[:, 1])
        self.treated = rng.binomial(1, chance)
        mean = np.where(self.treated, means[1], means[0])
        self.outcome = rng.binomial(1, mean) if binary else rng.normal(mean)
        self.fitted = np.array([*means, chance])

    def found(self, order=slice(None), column=None, cost=None, rows=None, **columns):
        sample = Sample(self.x[order], self.treated[order], self.outcome[order])
        if column is not None:
            columns["covariates"] = np.column_stack([sample.covariates, column])
        sample, nuisances = replace(sample, **columns), Nuisances(*self.fitted[:, order])
        found = diagnose(sample, None, nuisances, "abcd", {}, cost=cost, rows=rows)
        return {each.code: each.message for each in found if not each.is_note}

    def joined(self):
        return np.repeat(np.arange(len(self.x)), self.rng.integers(1, 5, len(self.x)))


@pytest.mark.parametrize(("coarse", "binary"), [(False, False), (False, True), (True, False)])
def test_copies_are_counted_though_an_id_differs(coarse, binary):
    table = Table(coarse=coarse, binary=binary)
    order = table.rng.permutation(table.joined())
    count = f"About {len(order) - ROWS:,} of the {len(order):,} rows"
    for column in (None, np.arange(len(order))):
        [(code, message)] = table.found(order, column).items()
        assert code == "copied_rows"
        assert message.startswith(count)
    assert not table.found(order, clusters=order)
    assert "keep the copies" in table.found(order, clusters=np.arange(len(order)))["copied_rows"]


def test_a_balanced_arm_is_found_though_the_propensity_has_learnt_it_by_heart():
    table = Table(binary=True)
    control, treated = (np.flatnonzero(table.treated == arm) for arm in (0, 1))
    table.fitted[2] = np.where(table.treated, 0.9, 0.001)
    assert list(table.found(np.r_[treated, np.tile(control[:40], 25)])) == ["copied_rows"]


def test_a_few_rows_that_were_copied_very_often_are_found():
    assert list(Table().found(np.r_[:ROWS, np.repeat([0, 1, 2], 60)])) == ["copied_rows"]


def test_copies_are_found_in_a_small_part_of_a_long_table():
    table = Table(50_000)
    order = table.joined()
    part = np.sort(table.rng.choice(order, len(order) // 30, replace=False))
    assert not table.found(part)  # as a whole table, these few copies would do no harm
    assert "copied_rows" in table.found(part, rows=len(order))


@pytest.mark.parametrize("effect", [0, 1, 3, 6])
@pytest.mark.parametrize("rows", [100, 5000])
def test_rows_that_are_equal_by_chance_pass(rows, effect):
    assert not Table(rows, coarse=True, binary=True, effect=min(effect, 2)).found()
    table = Table(rows, coarse=True, effect=effect)
    for digits in (0, 1, 2):
        assert not table.found(outcome=table.outcome.round(digits))


@pytest.mark.parametrize("products", [1, 60])
def test_amounts_that_a_discount_ties_to_the_arm_pass(products):
    table = Table(6000, coarse=True, binary=True)
    prices = table.rng.lognormal(size=products)[table.rng.integers(products, size=6000)]
    paid = prices * table.rng.geometric(0.5, 6000) * (1 - 0.17 * table.treated)
    assert not table.found(outcome=table.outcome * paid)
    assert not table.found(column=prices, outcome=table.outcome * paid)


COSTS = {
    "paid for treated buyers": (lambda t: 12 * t.outcome * t.treated, True),
    "paid in treated rows": (lambda t: t.treated * np.exp(t.x[:, 0]), True),
    "redeemed by a few": (lambda t: 5 * t.treated * (t.rng.random(ROWS) < 0.06), True),
    "a share of sales": (lambda t: 3 + t.x[:, 0] + 2 * t.outcome, True),
    "expected": (lambda t: 12 * t.fitted[1], False),
    "a rough function": (lambda t: 2 + np.sin(3 * t.x[:, 1]) * t.x[:, 0], False),
    "from another column": (lambda t: t.rng.lognormal(size=ROWS), False),
}


@pytest.mark.parametrize("kind", COSTS)
def test_a_cost_must_be_known_before_treatment(kind):
    table, (cost, is_paid) = Table(binary=True), COSTS[kind]
    assert list(table.found(cost=cost(table))) == ["realised_cost"] * is_paid


def test_an_expected_cost_passes_though_the_nuisances_miss_what_it_follows():
    table = Table()
    table.fitted[:] = [[0], [0.5], [0.5]]
    assert not table.found(cost=np.exp(table.x[:, 1] / 2))


@pytest.mark.parametrize("share", [0.08, 0.6])
def test_a_column_set_only_in_some_treated_rows_is_named(share):
    table = Table()
    is_set = table.rng.random(ROWS) < share
    gaps_and_zeros = np.where(table.rng.random(ROWS) < 0.5, 0, 0.3)
    for other, value in ((0, table.rng.random(ROWS)), (gaps_and_zeros, 1 + table.x[:, 0] ** 2)):
        [(code, message)] = table.found(
            column=np.where(is_set * table.treated, value, other)
        ).items()
        assert code == "set_in_one_arm"
        assert "Only treated rows have certain values of 'd'" in message
    assert not table.found(column=is_set)


def test_an_indicator_is_named_unless_it_marks_a_few_clusters():
    table = Table()
    opened = table.treated * (np.arange(ROWS) < 300)
    assert list(table.found(column=opened)) == ["set_in_one_arm"]
    assert not table.found(column=opened, clusters=np.arange(ROWS) // 50)


def waves(busier, seed=0):
    table, second = Table(seed=seed), np.arange(ROWS) >= 0.7 * ROWS
    chance = 0.5 + 0.3 * second
    table.treated = table.rng.binomial(1, chance)
    table.outcome = table.rng.normal(table.x[:, 1] + 0.5 * table.treated + busier * second)
    levels = [np.mean(busier * second[table.treated == arm]) for arm in (0, 1)]
    table.fitted += np.c_[[*levels, 0]]
    table.fitted[2] = chance.mean()
    return table, chance


def test_waves_matter_if_both_the_share_and_the_outcome_shift():
    table, chance = waves(busier=1.5)
    assert list(table.found()) == ["shifting_treated_share"]
    assert not table.found(propensity=chance)
    assert not waves(busier=0)[0].found()


@pytest.mark.parametrize("binary", [False, True])
def test_a_sorted_table_passes(binary):
    table = Table(binary=binary, effect=1.5)
    x, arm, outcome = table.x[:, 1], table.treated, table.outcome
    for keys in (
        [x],
        [arm],
        [outcome],
        [outcome < 0.5],
        [-outcome, arm],
        [x, arm],
        [outcome, x.round()],
    ):
        assert not table.found(np.lexsort(keys))


def test_compare_and_the_scorer_warn_with_several_arms_and_weights():
    table = Table(900)
    rng, arm = table.rng, table.rng.choice(["none", "mail", "call"], 900)
    X = pd.DataFrame(table.x, columns=list("abc"))
    X["minutes"] = np.where((arm == "call") & (rng.random(900) < 0.5), rng.random(900), np.nan)
    options = {"control": "none", "weights": rng.uniform(1, 2, 900), "nuisance": "linear"}
    options |= {"cost": {"mail": 0.1, "call": 1.0 * (arm == "call")}, "criterion": "policy"}
    result = relerr.compare(X, arm, table.outcome, {"flat": {"mail": 0.2, "call": 0.4}}, **options)
    assert result.warnings[0].startswith("Arm 'call': The cost differs by arm")
    assert result.warnings[1].startswith("Arm 'call': Only treated rows have certain values of 'mi")
    with pytest.warns(RelerrWarning):
        assert relerr.Scorer(X, arm, table.outcome, **options).warnings == result.warnings


def test_overlap_is_judged_by_the_chances_among_all_arms():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 1))
    arm = np.where(rng.random(6000) < expit(8 * x[:, 0]), 2, rng.integers(2, size=6000))
    candidates = {"low": {1: 0.1, 2: 0.1}, "high": {1: 0.3, 2: 0.3}}
    result = relerr.compare(x, arm, rng.normal(size=6000), candidates, control=0, nuisance="linear")
    assert any(each.startswith("Arm '1'") and "near 0 or 1" in each for each in result.warnings)


def test_one_coarse_row_that_is_also_a_training_row_is_chance():
    table = Table(600, binary=True)
    X = np.c_[np.arange(600) // 25, np.arange(600) % 25]
    parts = [(X[rows], table.treated[rows], table.outcome[rows]) for rows in np.s_[:301, 300:]]
    assert not relerr.compare(*parts[0], {"flat": 0.1}, train=parts[1], nuisance="linear").warnings


def test_a_cost_that_no_effect_could_pay_for_is_warned_of():
    table = Table(binary=True)
    given = table.x, table.treated, table.outcome, {"flat": 0.1}
    [warning] = relerr.compare(*given, cost=2.0, nuisance="linear").warnings
    assert "can never pay" in warning and "outcome_value=" in warning
    assert not relerr.compare(*given, cost=0.5, nuisance="linear").warnings


def test_copies_side_by_side_are_not_taken_for_waves():
    copies = np.repeat(np.arange(400), 8)
    assert {code for seed in range(4) for code in Table(seed=seed).found(copies)} == {"copied_rows"}
