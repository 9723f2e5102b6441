"""A file and a frame go one way: the same columns are left out, adjusted for and refused."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

import relerr
from relerr.batch.inputs import Files
from relerr.batch.selection import select_files
from relerr.core.result_folder import PREDICTIONS
from relerr.scoring.options import Options
from relerr.tables import identifiers
from relerr.tables.checking import check_rows
from relerr.tables.column_names import ColumnNames
from relerr.tables.files import Source

COLUMNS = {
    "amount": lambda rng, n: rng.normal(size=n).round(3),
    "visits": lambda rng, n: rng.poisson(3, n),
    "member": lambda rng, n: rng.random(n) < 0.5,
    "answer": lambda rng, n: rng.choice(["yes", "no"], n),
    "town": lambda rng, n: rng.choice(["Ulm", "Gent", "007"], n),
    "joined": lambda rng, n: pd.to_datetime(rng.integers(18000, 19000, n), unit="D"),
    "region_id": lambda rng, n: rng.choice([2, 9, 10, 11], n),
    "shop_id": lambda rng, n: rng.choice(["02", "09", "10"], n),
    "user_id": lambda rng, n: 10**18 + rng.permutation(n),
    "number": lambda rng, n: np.arange(n),
    "email": lambda rng, n: [f"p{each}@example.org" for each in rng.permutation(n)],
}
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "txt": lambda table, path: table.to_csv(path, index=False, sep=";", decimal=","),
    "parquet": lambda table, path: table.to_parquet(path),
}


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from(list(COLUMNS)), min_size=3, unique=True),
    st.sets(st.sampled_from(["amount", "answer", "town", "joined", "region_id"])),
    st.tuples(*[st.sampled_from(list(WRITERS))] * 2),
    st.integers(0, 1000),
)
def test_a_file_and_a_frame_agree(tmp_path_factory, names, gappy, formats, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("route")

    def drawn(rows):
        table = pd.DataFrame({name: COLUMNS[name](rng, rows) for name in names})
        gaps = {name: table[name].mask(rng.random(rows) < 0.1) for name in names if name in gappy}
        return table.assign(**gaps, size=rng.random(rows).round(2))

    X, new = drawn(80), drawn(rng.choice([1, 30]))
    data = X.assign(w=np.arange(80) % 2, y=rng.normal(size=80).round(2))
    paths = [folder / f"data.{formats[0]}", folder / f"new.{formats[1]}"]
    for table, path, kind in zip((data, new), paths, formats, strict=True):
        WRITERS[kind](table, path)
    learners, options = {"ridge": Ridge()}, {"nuisance": "linear", "jobs": 1}
    files = Files(ColumnNames("w", "y"), Source(paths[0]))
    filed = select_files(files, Source(paths[1]), learners, 2, Options(**options))
    framed = relerr.select(X, data["w"], data["y"], learners, folds=2, **options)
    assert (filed.selection.notes, filed.selection.warnings) == (framed.notes, framed.warnings)
    assert_frame_equal(filed.selection.models, framed.models)
    written = pd.read_csv(io.BytesIO(filed.files[PREDICTIONS]))
    assert written["effect"].to_numpy() == pytest.approx(framed.effect(new))


def checked(X, treatment=None, **options):
    treatment = np.arange(len(X)) % 2 if treatment is None else treatment
    columns = {"treatment": treatment, "outcome": np.ones(len(X))}
    columns |= {role: options.pop(role, None) for role in ("clusters", "propensity")}
    return check_rows(X, columns, {}, **options)


def test_ids_are_left_out_unless_named_and_measurements_never():
    rng, row = np.random.default_rng(0), np.arange(200)
    ids = {"userId": row * 17, "customer": rng.permutation(row), "key": [rng.bytes(8) for _ in row]}
    measured = dict.fromkeys(("day", "rank", "x", "days_since_id_check"), row)
    measured |= {"paid": row * 3, "index": row % 100, "grid": row / 7, "id_score": row % 90}
    X = pd.DataFrame(ids | measured)
    rows = checked(X)
    assert rows.schema.covariates == list(measured) and list(rows.covariates) == list(X)
    assert rows.notes[0].startswith("Left out as ID-like: 'userId', 'customer', 'key'.")
    assert np.array_equal(rows.schema.encode(X[list(measured)]), X[list(measured)])
    assert checked(X, covariates=["customer", "day"]).schema.names == ["customer", "day"]
    assert checked(row[:, None]).schema.names == ["x0"]


def stores(seed, rows=1500, count=150):
    rng = np.random.default_rng(seed)
    store = rng.integers(count, size=rows)
    quality = rng.normal(size=count)[store]
    chance = 1 / (1 + np.exp(-quality))
    return pd.DataFrame({"store_id": store}), rng.random(rows) < chance, quality, chance


def test_a_store_that_confounds_is_adjusted_for():
    X, treatment, quality, _ = stores(0)
    outcome = 1.5 * quality + np.random.default_rng(1).normal(size=len(X))
    result = relerr.compare(X, treatment, outcome, {"true": 0, "high": 1}, nuisance="linear")
    assert outcome[treatment].mean() - outcome[~treatment].mean() > 0.5
    assert result.winner == "true" and "so it is adjusted for" in result.notes[0]


def test_a_recurring_id_that_is_not_adjusted_for_says_why(monkeypatch):
    X, treatment, quality, chance = stores(0)
    for harmless in (checked(X), checked(X, treatment, propensity=chance)):
        assert not harmless.warnings and "'store_id' repeats" in harmless.notes[1]
    assert "nearly always share an arm" in checked(X, quality > 0).warnings[0]
    assert not checked(X, quality > 0, clusters=X["store_id"]).warnings
    assert "within one cluster" in checked(X, treatment, clusters=X["store_id"]).warnings[0]
    assert "too few rows" in checked(*stores(0, count=900)[:2]).warnings[0]
    monkeypatch.setattr(identifiers, "MOST_INDICATOR_CELLS", 10**5)
    costly = checked(X, treatment)
    assert not costly.schema.names and "values of 'store_id', and it is not" in costly.warnings[0]


def test_subgroups_come_by_name_by_position_or_as_values():
    X = pd.DataFrame({"age": [5, 6, 7, 8], "town": ["a", None, "b", "a"]})
    for by in ("town", [1], X["town"], {"town": X["town"].to_numpy()}):
        groups = checked(X, [1, 0, None, 0], by=by, missing="drop", covariates=["age"]).by
        assert groups.fillna("").to_dict() == {"town": {0: "a", 1: "", 3: "a"}}
    with pytest.raises(relerr.RelerrError, match="is the treatment"):
        checked(X, by=np.arange(4) % 2)


def test_a_dose_and_a_censored_outcome_are_refused_as_such(tmp_path):
    X = np.random.default_rng(0).random((40, 2))
    arms, event, time = np.arange(40) % 2, X[:, 0] < 0.5, X[:, 1]
    for options in ({}, {"control": time[0]}):
        with pytest.raises(relerr.RelerrError, match=r"continuous treatment is not .* Bin it"):
            relerr.compare(X, time, time, {"a": 1}, **options)
    pairs, columns = list(zip(event, time, strict=True)), {"event": event, "time": time}
    records = np.array(pairs, dtype=[("event", bool), ("time", float)])
    for outcome in (
        records,
        pairs,
        pd.Series(pairs),
        (event, time),
        columns,
        pd.DataFrame(columns),
        [f"{each:.2f}{'' if seen else '+'}" for seen, each in pairs],
    ):
        with pytest.raises(relerr.RelerrError, match="event="):
            relerr.Ensemble().fit(outcome, arms, X=X)
    pd.DataFrame(columns).assign(w=arms).to_csv(tmp_path / "data.csv")
    with pytest.raises(relerr.RelerrError, match="event="):
        Files(ColumnNames("w", "[event,time]"), Source(tmp_path / "data.csv"))


def test_code_one_is_not_taken_as_treated_against_its_label(tmp_path):
    table = pd.DataFrame({"w": [0, 1] * 3, "y": range(6)})

    def treatment(labels, **roles):
        table.to_stata(tmp_path / "data.dta", value_labels={"w": dict(enumerate(labels))})
        return (
            Files(ColumnNames("w", "y", **roles), Source(tmp_path / "data.dta")).rows()[0].treatment
        )

    assert treatment(["Control", "Mail"]).tolist() == [0, 1] * 3
    assert treatment(["Mail", "Control"], treated="Mail").tolist() == [1, 0] * 3
    for control in ("Control group", "No mail"):
        with pytest.raises(relerr.RelerrError, match=f"code 1 is '{control}'"):
            treatment(["Mail", control])
