from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from relerr.cli.main import main
from relerr.core.errors import RelerrError
from relerr.datasets.own_file import OwnFile

COLUMNS = {"treatment": "t", "outcome": "y", "mu0": "m0", "mu1": "m1"}


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1000)
    age, noise = rng.normal(size=(2, 600))
    region, treated = rng.choice(["north", "south"], 600), rng.integers(2, size=600)
    m0, m1 = 2 * age + 1, 3 * age + 3 + (region == "north")
    outcome = np.where(treated, m1, m0) + noise
    return pd.DataFrame(
        {"age": age, "region": region, "t": treated, "y": outcome, "m0": m0, "m1": m1}
    )


def benchmark(table, file="bench.csv", **settings):
    table.to_parquet(file) if file.endswith("parquet") else table.to_csv(file, index=False)
    return OwnFile(file, **COLUMNS | settings)


@pytest.mark.parametrize("file", ["bench.csv", "bench.parquet"])
def test_each_row_keeps_its_truth_through_the_split(table, file):
    labelled = table.assign(t=table["t"].map({0: "letter", 1: "call"}))
    split = benchmark(labelled, file, treated="call").split(0, 3)
    rows = table.set_index(table["y"].round(9)).loc[split.test.outcome.round(9)]
    np.testing.assert_allclose(split.test_truth.effect, rows["m1"] - rows["m0"], rtol=1e-12)
    np.testing.assert_array_equal(split.test.treatment, rows["t"])
    assert (len(split.train), len(split.test)) == (400, 200)


def test_the_truth_reaches_no_estimator_through_a_spare_column(table):
    rng, plain = np.random.default_rng(1001), benchmark(table, "plain.csv")
    other = np.where(table["t"], table["m0"], table["m1"]) + rng.normal(size=600)
    spare = {"tau": table["m1"] - table["m0"], "unseen": other}
    spare["if_treated"] = np.where(table["t"], table["y"], other)
    leaky = benchmark(table.assign(**spare))
    assert leaky.content_digest() == plain.content_digest() and plain.notes == [
        "The covariates are 'age', 'region'."
    ]
    assert all(name in leaky.notes[0] for name in spare)


def test_a_covariate_that_equals_the_effect_stays_and_is_named(table):
    found = benchmark(table.assign(x9=table["m1"] - table["m0"]))
    assert "sees 'x9', which may give the truth away" in found.notes[0]
    plain = benchmark(table, "plain.csv").split(0, 0).train.covariates
    assert found.split(0, 0).train.covariates.shape[1] == plain.shape[1] + 1


def test_a_column_that_was_made_from_the_outcomes_is_refused_unless_it_is_named(table):
    noise = table["y"] - np.where(table["t"], table["m1"], table["m0"])
    table["delta"] = table["m1"] - table["m0"] + (2 * table["t"] - 1) * noise
    with pytest.raises(RelerrError, match=r"'delta'.*dataset\.ignore="):
        benchmark(table).split(0, 0)
    assert "sees 'delta'" in benchmark(table, covariates=["age", "delta"]).notes[0]


def test_means_that_do_not_fit_the_outcomes_are_told_of(table):
    assert "do not scatter about dataset.mu0" in benchmark(table.assign(y=table["y"] + 1)).notes[0]
    centred = table.assign(y=table["y"] - 1, m0=table["m0"] - 1, m1=table["m1"] - table["m0"])
    assert "do not scatter about dataset.mu1" in benchmark(centred, "effect.csv").notes[0]


def test_a_sound_file_with_a_rare_outcome_raises_no_doubt(table):
    rng = np.random.default_rng(1002)
    rare = pd.DataFrame(rng.random((600, 40)) < 0.05).add_prefix("flag").astype(int)
    for draw in range(5):
        chance = 0.02 * (1 + rng.random(600))
        outcome = (rng.random(600) < chance * (1 + table["t"])).astype(int)
        sound = table.join(rare).assign(y=outcome, m0=chance, m1=2 * chance)
        assert len(benchmark(sound, f"{draw}.csv").notes) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mu1": None}, "needs dataset.mu1="),
        ({"mu0": "m1", "mu1": "m0"}, "Swap the two"),
        ({"mu0": "mu_0"}, "mu_0"),
        ({"mu0": "m1"}, "Give it once"),
        ({"mu0": "region"}, "dataset.mu0"),
        ({"covariates": ["age", "m1"]}, "Give it once"),
        ({"covariates": "age"}, "a list"),
        ({"treatment": "region"}, "dataset.treated="),
        ({"digest": "earlier"}, "changed during the run"),
    ],
)
def test_bad_settings_are_refused(table, settings, message):
    with pytest.raises(RelerrError, match=message):
        benchmark(table, **settings).split(0, 0)


def test_a_gap_in_the_truth_is_refused_or_dropped_aloud(table):
    table.loc[5, "m1"] = np.nan
    with pytest.raises(RelerrError, match=r"dataset\.missing=drop"):
        benchmark(table).split(0, 0)
    assert "Dropped 1 of 600" in " ".join(benchmark(table, missing="drop").notes)


@pytest.mark.parametrize("column", ["m1", "age"])
def test_a_changed_file_is_not_resumed(table, capsys, monkeypatch, column):
    monkeypatch.setattr("relerr.report.page.Picture.pdf", b"")
    benchmark(table)
    words = ["run", "dataset=file", "dataset.file=bench.csv", "estimators=[s_learner]", "out=out"]
    words += [f"dataset.{key}={name}" for key, name in COLUMNS.items()]
    words += ["nuisances=[]", "learners=[]", "jobs=1"]
    assert main([*words, "repeats=1"]) == 0
    assert "The covariates are" in Path("out/report.html").read_text("utf-8")
    table.loc[0, column] += 0.5
    benchmark(table)
    assert main([*words, "repeats=2"]) == 1 and "has changed since" in capsys.readouterr().err
    assert len(list(Path("out/repeats").iterdir())) == 1
