"""Notes on a factorial trial, given one factor at a time or as crossed arms."""

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.checks.crossed_arms import is_cross
from relerr.checks.factors import check_other_factor
from relerr.scoring.options import Options
from relerr.scoring.rows import score_rows
from relerr.tables.checking import check_rows

ROWS = 800


def notes(X, treatment, **options):
    outcome = np.random.default_rng(1).normal(size=len(X))
    rows = check_rows(X, {"treatment": treatment, "outcome": outcome}, {}, **options)
    found = list(
        check_other_factor(rows, score_rows(rows, None, Options(nuisance="linear", jobs=1)))
    )
    assert all(each.is_note for each in found)
    return [each.message for each in found]


@pytest.fixture
def coins():
    values = np.random.default_rng(0).integers(2, size=(ROWS, 5))
    return pd.DataFrame(values, columns=["arm", "other", "sex", "c1", "c2"])


@pytest.mark.parametrize(
    ("treatment", "other", "is_noted"),
    [
        ("RXA", "RXB", True),
        ("treated", "treatment_b", True),
        ("sent_email", "sent_sms", True),
        ("treatment", "smoker", False),
        ("treatment", "prior_treatment", False),
        ("is_treated", "is_member", False),
        ("c0", "c3", False),
    ],
)
def test_a_coin_flip_needs_the_name_of_a_factor(coins, treatment, other, is_noted):
    X = coins.drop(columns="arm").rename(columns={"other": other})
    found = notes(X, coins["arm"].rename(treatment))
    assert [f"by={other}" in each for each in found] == [True] * is_noted


def test_a_named_column_must_look_randomised(coins):
    follows_arm, follows_sex = (
        coins[name].where(coins["c1"] == 1, coins["other"]) for name in ("arm", "sex")
    )
    for values in (
        follows_arm,
        follows_sex,
        coins["other"] * coins["c1"] * coins["c2"] * coins["sex"],
    ):
        assert not notes(coins[["sex"]].assign(rx_b=values), coins["arm"])


def test_blocks_show_a_factor_but_not_a_stratum(coins):
    cells = np.random.default_rng(0).permuted(np.tile(np.arange(4), (ROWS // 4, 1)), axis=1).ravel()
    assert notes(coins[["c1"]].assign(heparin=cells // 2), cells % 2)
    assert not notes(coins[["c1"]].assign(sex=cells // 2), cells % 2)


def test_a_column_that_was_left_out_must_be_named_like_the_treatment(coins):
    for name, count in (("rx_heparin", 1), ("rx_date", 0), ("rx", 0), ("rx_aspirin", 0)):
        X = coins.rename(columns={"other": name})
        assert len(notes(X, coins["arm"].rename("rx_aspirin"), covariates=["sex"])) == count


@pytest.mark.parametrize(
    "labels",
    [
        "none|aspirin|heparin|aspirin+heparin",
        "Control|Email only|SMS only|Both",
        "placebo|a|low b|high b|a and low b|a and high b",
        "N_N|N_L|N_M|Y_N|Y_L|Y_M",
        "A0B0|A0B1|A1B0|A1B1",
        "no email, no sms|email, no sms|no email, sms|email, sms",
        "0|1|10|11",
    ],
)
def test_crossed_labels(labels):
    assert is_cross(labels.split("|"))
    assert not is_cross(labels.split("|")[:-1])


@pytest.mark.parametrize(
    "labels",
    [
        "No E-Mail|Mens E-Mail|Womens E-Mail",
        "Control|Civic Duty|Hawthorne|Neighbors",
        "0|1|2|3",
        "ZDV|ZDV+ddI|ZDV+ddC|ddI",
        "10%|15%|20%|25%",
        "arm_a|arm_b|arm_c|arm_d",
    ],
)
def test_other_labels(labels):
    assert not is_cross(labels.split("|"))


def test_the_result_has_the_note_on_crossed_arms(coins):
    arms = np.array(["none", "a", "b", "a+b"])[coins["arm"] + 2 * coins["other"]]
    given = coins[["sex"]], arms, coins["c1"], {"zero": dict.fromkeys(["a", "b", "a+b"], 0)}
    result = relerr.compare(*given, control="none", nuisance="linear", jobs=1)
    assert any("Each is compared with 'none' alone" in each for each in result.notes)


def test_the_stroke_trial(benchmark_file):
    data = pd.read_csv(benchmark_file("trials/ist.csv.gz"), nrows=3000)
    [note] = notes(data[["AGE", "SEX", "RSLEEP", "RXHEP"]], data["RXASP"])
    assert "by=RXHEP" in note
    assert not notes(data[["AGE", "SEX", "RSLEEP"]], data["RXASP"])
