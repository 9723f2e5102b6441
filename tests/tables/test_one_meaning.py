"""A row's effect is the same alone, in any order, in any chunk, and beside any other rows."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import feather

import relerr
from relerr.cli.main import main
from relerr.tables.files import Source, read_table
from relerr.tables.schema import Schema

ROWS = 400
WORDS = ["treatment=w", "outcome=y", "nuisance=linear", "jobs=1", "folds=2", "learners=[r_lasso]"]
LABELS = {"smokes": {0: "Yes", 1: "No"}, "children": {1: "0", 2: "1", 3: "2+"}}


def command(*words):
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        return main(list(map(str, words))), " ".join(said.getvalue().split())


def german(number):
    return f"{number:,.3f}".removesuffix(".000").translate(str.maketrans(".,", ",."))


def truth(seed=0):
    """Most dates and amounts are doubtful by themselves: 03/04/2024, 1.234 and 1,234."""
    rng = np.random.default_rng(seed)
    days = pd.to_datetime(
        {"year": 2024, "month": rng.integers(1, 13, ROWS), "day": rng.integers(1, 15, ROWS)}
    )
    amounts = rng.integers(900, 3000, ROWS) / rng.choice([1, 1000], ROWS)
    table = pd.DataFrame({"seen": days, "amount": amounts})
    for name, labels in LABELS.items():
        table[name] = rng.choice(list(labels.values()), ROWS)
    table["gene"] = rng.choice(["AA", "Aa", "aa"], ROWS)
    effect = days.dt.day_of_year / 50 + amounts / 500 + 3 * (table.smokes == "Yes")
    return table, effect + 2 * (table.children == "1") - 4 * (table.gene == "Aa")


def as_text(table):
    return table.assign(seen=table.seen.dt.strftime("%d/%m/%Y"), amount=table.amount.map(german))


def as_codes(table):
    return table.assign(
        **{
            name: table[name].map({label: code for code, label in labels.items()})
            for name, labels in LABELS.items()
        }
    )


def as_stata(table, path):
    as_codes(table).to_stata(path, write_index=False, value_labels=LABELS)


def as_parts(table, path):
    path.mkdir()
    for number, start in enumerate(range(0, len(table), 4)):
        table[start : start + 4].to_parquet(path / f"part-{number}.parquet")


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "semicolons": lambda table, path: table.to_csv(path, index=False, sep=";"),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "parquet": lambda table, path: table.to_parquet(path),
    "parts": as_parts,
    "feather": lambda table, path: table.to_feather(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False, engine="openpyxl"),
    "dta": as_stata,
    "sav": lambda table, path: pyreadstat.write_sav(
        as_codes(table), str(path), variable_value_labels=LABELS
    ),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder, (table, effect) = tmp_path_factory.mktemp("model"), truth()
    w = np.arange(ROWS) % 2
    WRITERS["sav"](as_text(table).assign(w=w, y=w * effect), folder / "t.sav")
    code, said = command("select", *WORDS, f"data={folder / 't.sav'}", f"out={folder}")
    assert code == 0, said
    return folder


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch, tmp_path):
    monkeypatch.setattr("relerr.batch.predictions.CACHED_ROWS", 1)
    monkeypatch.setattr("relerr.batch.predictions._CHUNK_BLOCKS", 3)
    monkeypatch.setattr("relerr.tables.text_formats.PIECE_BYTES", 100)
    monkeypatch.chdir(tmp_path)


def predicted(model, path, *words):
    """The effects, or None if the file is refused; and what was said."""
    out = Path(f"{path}.out.csv")
    code, said = command("predict", f"model={model}", f"data={path}", f"out={out}", *words)
    return pd.read_csv(out)["effect"].to_numpy() if code == 0 else None, said


def expected(model, table):
    """From typed columns, which leave nothing open."""
    return relerr.load_model(model).effect(table.astype({"children": "category"}))


def test_the_fitted_file_was_read_rightly(model):
    table, effect = truth(1)
    assert np.corrcoef(expected(model, table), effect)[0, 1] > 0.99


@pytest.mark.parametrize("form", ["python", *WRITERS])
@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(rows=st.lists(st.integers(0, ROWS - 1), min_size=1, max_size=12))
def test_a_rows_effect_does_not_depend_on_its_neighbours(model, tmp_path_factory, form, rows):
    table = truth(1)[0].iloc[rows].reset_index(drop=True)
    if form == "python":
        try:
            found = relerr.load_model(model).effect(as_text(table))
        except relerr.RelerrError as error:
            found, said = None, str(error)
    else:
        path = tmp_path_factory.mktemp("rows") / f"new.{form}"
        written = as_text(table)
        WRITERS[form](written.assign(amount=table.amount) if form == "jsonl" else written, path)
        found, said = predicted(model, path)
    if found is None:  # the labels 1 alone could be codes, and one JSON object is no table
        only_doubtful = set(table.children) == {"1"} and form not in ("dta", "sav")
        assert only_doubtful or (form == "jsonl" and len(rows) == 1), said
    else:
        assert found == pytest.approx(expected(model, table))


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_what_only_the_last_row_shows_holds_for_the_first(model, form):
    table = truth(1)[0]
    table = table[(table.seen.dt.day <= 12) & (table.children != "2+")][:20].reset_index(drop=True)
    table.loc[19, ["seen", "children"]] = pd.Timestamp("2024-09-30"), "2+"
    WRITERS[form](
        as_codes(table).assign(
            seen=table.seen.dt.strftime("%m/%d/%Y"), amount=table.amount.map(german)
        ),
        "new",
    )
    found, said = predicted(model, "new")
    assert found == pytest.approx(expected(model, table)) and "read with the month first" in said


def test_dates_the_other_way_round_are_warned_of_in_python(model):
    table = truth(1)[0]
    with pytest.warns(relerr.RelerrWarning, match="'seen' is read with the month first"):
        found = expected(model, table.assign(seen=table.seen.dt.strftime("%m/%d/%Y")))
    assert found == pytest.approx(expected(model, table))


@pytest.mark.parametrize(
    ("name", "first", "last", "cause"),
    [
        ("seen", "13/01/2024", "01/13/2024", "several forms"),
        ("seen", "2024-01-13", "today", "'today'"),
        ("seen", "2024-01-13", "now", "'now'"),
        ("amount", "0,5", "0.5", "mixes decimal"),
        ("amount", "1.234", "0.5", "Give decimal=point or decimal=comma"),
        ("children", "0", "3", "labels or their codes"),
        ("smokes", "1", "2", "fitted with the codes"),
    ],
)
def test_a_column_that_contradicts_itself_or_the_model_is_refused(model, name, first, last, cause):
    table = as_text(truth(1)[0][:20]).assign(**{name: [first] * 19 + [last]})
    table.to_csv("new.csv", index=False)
    found, said = predicted(model, "new.csv")
    assert found is None and cause in said
    with pytest.raises(relerr.RelerrError, match=name):
        relerr.load_model(model).effect(table)


def test_a_given_decimal_mark_settles_it(model):
    table = truth(1)[0][:20].assign(amount=[1.234] * 19 + [0.5])
    table.to_csv("new.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        assert predicted(model, "new.csv", "decimal=point")[0] == pytest.approx(
            expected(model, table)
        )


def test_other_columns_show_the_decimal_mark_however_late():
    lines = ["a\tb", *["1.234\t7"] * 600, "2.345\t0,5"]
    Path("t.tsv").write_text("\n".join(lines))
    assert set(read_table(Source(Path("t.tsv")), ["a"]).values("a")) == {1234, 2345}


def test_a_time_without_a_zone_does_not_take_its_neighbours():
    fitted = Schema.learn(pd.DataFrame({"t": ["2024-01-01T00:00", "2024-02-01T06:00"]}))
    times = pd.DataFrame({"t": ["2024-01-05T00:00+06:00", "2024-01-05T00:00"]})
    assert fitted.encode(times)[1] == fitted.encode(times[1:])


def test_a_label_of_another_file_counts_though_a_code_there_has_none(model):
    table = truth(1)[0][:20]
    labels = {"smokes": {1: "Yes", 2: "No"}, "children": {5: "0", 6: "1", 7: "2+"}}
    coded = as_codes(table).assign(smokes=lambda t: t.smokes + 1, children=lambda t: t.children + 4)
    coded.loc[19, "children"] = 9
    pyreadstat.write_sav(coded, "new.sav", variable_value_labels=labels)
    assert predicted(model, "new.sav")[0][:19] == pytest.approx(expected(model, table[:19]))


@pytest.fixture
def plain_model():
    x = np.random.default_rng(0).normal(size=ROWS)
    pd.DataFrame({"x": x, "X": -x[::-1], "w": np.arange(ROWS) % 2, "y": x}).to_csv(
        "t.csv", index=False
    )
    assert command("select", *WORDS, "data=t.csv", "out=m")[0] == 0
    return "m"


@pytest.mark.parametrize("form", ["parquet", "feather", "csv", "xlsx"])
def test_a_row_of_gaps_gets_a_prediction_or_a_note(plain_model, form):
    WRITERS[form](pd.DataFrame({"x": [1, None, -1], "X": [1, None, 0]}), f"new.{form}")
    found, said = predicted(plain_model, f"new.{form}")
    is_typed = form in ("parquet", "feather")
    assert len(found) == 2 + is_typed and (form != "csv" or "no value at all: row 3" in said)


def test_one_column_does_not_stand_for_two_covariates(plain_model):
    Path("new.csv").write_text("x\n1\n")
    assert "one column, 'x', for the covariates 'x', 'X'" in predicted(plain_model, "new.csv")[1]
    with pytest.raises(relerr.RelerrError, match="lacks 'X'"):
        relerr.load_model(plain_model).effect(pd.DataFrame({"x": [1]}))


@pytest.mark.parametrize("kept", [10, 5])
def test_an_index_that_is_stored_as_a_range_serves_only_the_whole_table(plain_model, kept):
    frame = pd.DataFrame({"x": 1.0, "X": 0.0}, pd.RangeIndex(1001, 1011, name="customer"))
    feather.write_feather(pa.Table.from_pandas(frame).slice(10 - kept), "new.feather")
    found, said = predicted(plain_model, "new.feather", "id=customer")
    assert (found is not None) == (kept == 10), said


@pytest.mark.parametrize("form", ["xlsx", "jsonl", "python"])
def test_a_stored_number_is_no_thousand_beside_a_decimal_comma(form):
    table = pd.DataFrame({"a": [5.123, 1500, "5,5"], "b": 1})
    with pytest.raises(relerr.RelerrError, match="decimal comma"):
        if form == "python":
            Schema.learn(table)
        WRITERS[form](table, f"t.{form}")
        read_table(Source(Path(f"t.{form}")), ["a"]).values("a")


def test_the_fitted_order_holds_for_dates_without_their_time():
    fitted = Schema.learn(pd.DataFrame({"t": ["04/25/2024 10:00", "05/01/2024 11:00"]}))
    assert fitted.encode(["04/03/2024"]) == fitted.encode(["2024-04-03"])


def test_a_column_that_was_left_out_does_not_stand_in_for_its_namesake(plain_model):
    Path("new.csv").write_text("x\n1\n")
    command("select", *WORDS, "data=t.csv", "covariates=[X]", "out=m")
    assert "lacks the column 'X'" in predicted("m", "new.csv")[1]
    data = pd.read_csv("t.csv")
    chosen = relerr.select(data, data.w, data.y, "constant", covariates=["X"], nuisance="linear")
    with pytest.raises(relerr.RelerrError, match="lacks 'X'"):
        chosen.effect(data[["x"]])


def test_labels_that_may_be_slips_are_told(plain_model):
    data = pd.read_csv("t.csv").assign(version=np.resize(["1.1", "1.10", "1.2"], ROWS))
    data = data.assign(area=["North.", *np.resize(["North", "South"], ROWS - 1)])
    data.to_csv("t.csv", index=False)
    for said in (
        command("select", *WORDS, "data=t.csv", "out=m")[1],
        " ".join(Schema.learn(data).notes),
    ):
        assert "'1.1', '1.10', which are read as one number" in said
        assert "both 'North' and 'North.'" in said
