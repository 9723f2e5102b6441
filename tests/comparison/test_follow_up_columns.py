"""A follow-up time and a status that were not given as such, or were left among the covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import relerr
from relerr.checks.follow_up_columns import check_follow_up_columns
from relerr.checks.follow_up_copies import check_follow_up_copies
from relerr.checks.time_names import TimeName, is_status_name, time_name
from relerr.cli.compare import main
from relerr.core.follow_up import Endpoint, FollowUp
from relerr.scoring.options import Options
from relerr.scoring.rows import score_rows
from relerr.tables.checking import check_rows

ROWS = 800


def trial(drop_out=False, effect=0.3, scale=3000):
    """Everyone is followed for 1,800 days or more, unless rows `drop_out` at the events' rate."""
    rng = np.random.default_rng(2)
    arm = rng.integers(2, size=ROWS)
    death = rng.exponential(scale * np.exp(effect * arm))
    end = rng.exponential(3000, ROWS) if drop_out else rng.uniform(1800, 3200, ROWS)
    table = {"age": rng.normal(60, 10, ROWS), "arm": arm, "time": np.minimum(death, end).round()}
    return pd.DataFrame(table | {"status": (death < end) * 1, "end": end})


def scored(X, arm, outcome, propensity=0.5, **options):
    columns = {"treatment": arm, "outcome": outcome, "propensity": propensity}
    rows = check_rows(X, columns, {}, **options)
    return rows, score_rows(rows, None, Options(nuisance="linear", jobs=1))


def found(*arguments, **options):
    return list(check_follow_up_columns(*scored(*arguments, **options)))


@pytest.mark.parametrize("drop_out", [False, True])
@pytest.mark.parametrize("left_out", [False, True])
@pytest.mark.parametrize(("outcome", "other"), [("status", "time"), ("time", "status")])
def test_either_outcome_gets_a_warning_with_the_fix(outcome, other, left_out, drop_out):
    data = trial(drop_out)
    covariates = ["age"] if left_out else None
    [each] = found(data[["age", other]], data["arm"], data[outcome], covariates=covariates)
    assert each.code == "censored_outcome" and not each.is_note
    assert "outcome=time event=status horizon=" in each.message
    assert ("By their names" in each.message) == left_out


@pytest.mark.parametrize("codes", [(1, 2), (1, 0), ("no", "yes"), ("Alive", "Dead")])
def test_a_status_may_have_any_coding(codes):
    data = trial(drop_out=True)
    data["status"] = np.array(codes)[data["status"]]
    [each] = found(data[["age", "status"]], data["arm"], data["time"])
    assert "event=status" in each.message


@pytest.mark.parametrize("days_per_unit", [1, 30])
def test_arrays_are_told_by_their_values(days_per_unit):
    data = trial()
    times, status = np.ceil(data["time"].to_numpy() / days_per_unit), data["status"].to_numpy()
    [first] = found(np.c_[data["age"], times], data["arm"], status)
    [second] = found(np.c_[data["age"], 2 - status], data["arm"], times)
    assert "outcome=x1 event=STATUS" in first.message and not first.is_note
    assert "outcome=TIME event=x1" in second.message and not second.is_note


def test_ordinary_covariates_that_predict_the_outcome_pass():
    rng = np.random.default_rng(0)
    days, arm = rng.exponential(100, ROWS).round(), rng.integers(2, size=ROWS)
    X = pd.DataFrame({"days_since_last_purchase": days, "recency": np.ceil(days / 30)})
    X["marital_status"] = rng.integers(2, size=ROWS)
    X["status"] = rng.choice(["single", "married"], ROWS)
    churned = pd.Series(rng.random(ROWS) < expit(days / 50 - 2), name="churned")
    assert not found(X, arm, churned)
    assert not found(X, arm, churned, covariates=["status"])
    assert not found(X, arm, pd.Series(rng.exponential(5 + 9 * X["marital_status"]), name="days"))


def test_flags_that_go_with_an_amount_pass():
    rng = np.random.default_rng(0)
    amount, arm = rng.exponential(50, ROWS).round(), rng.integers(2, size=ROWS)
    for flag in (amount > 0, amount > 40, amount + rng.normal(0, 10, ROWS) > 200):
        assert not found(flag[:, None], arm, amount)


def test_a_tenure_gets_a_note_unless_the_values_tell():
    def is_note(data, **options):
        X = data[["age", "time"]].rename(columns={"time": "tenure"})
        [each] = found(X, data["arm"], data["status"].rename("churned"), **options)
        return each.is_note

    assert is_note(trial(drop_out=True, effect=0))
    assert not is_note(trial(effect=0))
    assert not is_note(trial(drop_out=True, effect=1))
    assert is_note(trial(drop_out=True, effect=1), propensity=None)  # it may be a confounder


def test_names():
    times = ["futime", "rfstime", "OS.time", "os_months", "daysToChurn", "follow_up_days"]
    assert {time_name(name) for name in times} == {TimeName.FOLLOW_UP}
    others = ["baseline_days", "days_to_renewal", "time_on_site", "year", "os", "preanti", None]
    assert {time_name(name) for name in others} == {TimeName.OTHER}
    statuses = ["DIED", "cens", "fustat", "vital_status", "is_churned", "OS"]
    assert all(is_status_name(name, "OS.time") for name in statuses)
    others = ["marital_status", "died_in_30_days", "baseline_status", "OS", None]
    assert not any(is_status_name(name, "days") for name in others)


def with_event(data, X):
    rows, scores = scored(X, data["arm"], data["time"])
    times, events = data["time"].to_numpy(), data["status"].to_numpy(bool)
    rows = replace(rows, follow_up=FollowUp(times, events, Endpoint("rmst", 1000)))
    return [*check_follow_up_columns(rows, scores), *check_follow_up_copies(rows, scores)]


def test_with_event_only_copies_are_named():
    data = trial()
    copies = {
        "months": ("time", np.ceil(data["time"] / 30)),
        "cut": ("time", data["time"].clip(upper=1000)),
        "alive": ("status", 1 - data["status"]),
    }
    for name, (role, values) in copies.items():
        [each] = with_event(data, data[["age"]].assign(**{name: values}))
        assert f"outcome's {role} can be read almost exactly from {name!r}" in each.message
    # With rare events, the time from entry to the study's end is nearly every row's time.
    data = trial(scale=100_000)
    assert not with_event(data, data[["age", "end"]].assign(event=data.index % 2))


def test_every_entry_point_warns(tmp_path, monkeypatch):
    data, fix = trial().drop(columns="end"), "outcome=time event=status"
    given = data[["age", "time"]], data["arm"], data["status"]
    with pytest.warns(relerr.RelerrWarning, match=fix):
        relerr.Scorer(*given, nuisance="linear", jobs=1)
    monkeypatch.chdir(tmp_path)
    data.to_csv("a.csv", index=False)
    words = ["data=a.csv", "treatment=arm", "outcome=time", "covariates=[age]", "candidates=[age]"]
    assert main([*words, "nuisance=linear", "jobs=1", "out=out"]) == 0
    assert any(fix in each for each in relerr.Comparison.load("out").warnings)


@pytest.mark.parametrize(
    ("name", "arm", "pair", "covariates"),
    [
        ("ist", "RXASP", ("TD", "DIED"), ["AGE", "SEX", "RDELAY", "RSBP"]),
        ("gbsg", "hormon", ("rfstime", "status"), ["age", "meno", "size", "nodes", "pgr"]),
        ("actg175", "treat", ("days", "cens"), ["age", "hemo", "preanti", "cd40"]),
    ],
)
def test_real_trials(benchmark_file, name, arm, pair, covariates):
    data = pd.read_csv(benchmark_file(f"trials/{name}.csv.gz"), nrows=3000)
    for outcome, other in (pair, pair[::-1]):
        [each] = found(data[[*covariates, other]], data[arm], data[outcome], None)
        assert "outcome={} event={}".format(*pair) in each.message and not each.is_note
        assert not found(data[covariates], data[arm], data[outcome], None)
