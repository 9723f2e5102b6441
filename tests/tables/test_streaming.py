"""A long file, in miniature: its covariates stay on disk, and nothing else changes."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import relerr
from relerr.batch.comparison import compare_files
from relerr.batch.inputs import Files
from relerr.scoring import sizes
from relerr.scoring.options import Options
from relerr.tables import binary_formats, file_rows, text_formats
from relerr.tables.column_names import ColumnNames
from relerr.tables.files import Source

ROWS = 1200
COVARIATES = ["age", "code", "day", "site_id"]
ROLES = ColumnNames("arm", "y", ["a", "b"], by_role={"clusters": "store"}, missing="drop")


@pytest.fixture
def table(monkeypatch):
    monkeypatch.setattr(file_rows, "MOST_CELLS_HELD", 1000)
    monkeypatch.setattr(text_formats, "PIECE_BYTES", 20_000)
    monkeypatch.setattr(sizes, "MOST_FITTED_ROWS", 400)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 350)
    rng, row = np.random.default_rng(1000), np.arange(ROWS)
    table = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=["age", "y", "a", "b"])
    table = table.assign(
        arm=rng.integers(2, size=ROWS),
        store=row % 97,
        # Sorted, so that some chunks have only codes that look like numbers, or only early days.
        code=np.where(row < 300, "x", np.where(row % 2, "01", "02")),
        day=[f"{1 + each // 60:02}/03/2024" for each in row],
        site_id=row // 400,
        visit_id=row // 10,
    )
    table["y"] += table["arm"] * (table["code"] == "01") + table["site_id"] % 2
    table.loc[[5, 700], "y"] = table.loc[[6, 1100], "age"] = np.nan
    return table


def write(table, path):
    if path.suffix == ".csv":
        lines = table.to_csv(index=False).splitlines()
        path.write_text("\n".join([*lines[:900], "", *lines[900:]]))
        return
    path.mkdir()
    for start in range(0, ROWS, 250):
        table[start : start + 250].to_parquet(path / f"part-{start}.parquet", row_group_size=100)


@pytest.mark.parametrize(("name", "jobs"), [("long.csv", 1), ("parts", 2)])
def test_streaming_gives_the_result_of_a_table_in_memory(table, tmp_path, name, jobs):
    write(table, tmp_path / name)
    files = Files(ROLES, Source(tmp_path / name))
    assert isinstance(files.rows(stream=True)[0].table, file_rows.FileFrame)
    streamed = compare_files(files, Options(nuisance="linear", jobs=jobs))
    held = relerr.compare(
        table[[*COVARIATES, "visit_id"]],
        table["arm"],
        table["y"],
        table[["a", "b"]],
        clusters=table["store"],
        missing="drop",
        nuisance="linear",
        jobs=1,
    )
    assert_frame_equal(streamed.pairs, held.pairs)
    assert "Left out as ID-like: 'visit_id'" in held.notes[0] and set(held.notes) <= set(
        streamed.notes
    )


def test_a_fault_in_a_row_that_is_only_scored_is_named(table, tmp_path):
    sampled = np.random.default_rng(0).choice(ROWS - 2, 400, replace=False) + 2
    row = max(set(range(800, 890)) - set(sampled))
    write(table.assign(age=table["age"].mask(table.index == row, np.inf)), tmp_path / "long.csv")
    with pytest.raises(relerr.RelerrError, match=f"'age' is infinite in row {row + 2}"):
        compare_files(Files(ROLES, Source(tmp_path / "long.csv")), Options(nuisance="linear"))


def test_only_the_columns_in_use_are_read(table, tmp_path, monkeypatch):
    table.assign(unused=np.float32(1)).to_parquet(tmp_path / "wide.parquet")
    types, convert = set(), binary_formats._values
    monkeypatch.setattr(
        binary_formats, "_values", lambda each: types.add(str(each.type)) or convert(each)
    )
    Files(ColumnNames("arm", "a", ["b"], ["age"]), Source(tmp_path / "wide.parquet")).rows()
    assert types == {"int64", "double"}


def test_a_row_is_empty_only_if_the_unread_columns_are_empty_too(table, tmp_path):
    table = table[["arm", "a", "b", "day"]].astype({"arm": float})
    table.loc[3, :] = table.loc[8, ["arm", "a", "b"]] = np.nan
    table.to_parquet(tmp_path / "gaps.parquet")
    with pytest.raises(relerr.RelerrError, match=r"missing or infinite in row 9\."):
        Files(ColumnNames("arm", "a", ["b"], []), Source(tmp_path / "gaps.parquet")).rows()


def test_arms_in_partitions_with_training_rows_and_joined_predictions(table, tmp_path, monkeypatch):
    table = table.dropna().assign(arm=lambda rows: rows["store"] % 3, key=lambda rows: rows.index)
    table[["key", "a", "b"]].rename(columns={"a": "f_1", "b": "f_2"})[::-1].to_csv(tmp_path / "f")
    kept = table[["key", "arm", "y", "age", "code"]]
    kept.to_parquet(tmp_path / "data", partition_cols=["arm"])
    kept.assign(age=kept["age"] + 1e-3).to_parquet(tmp_path / "train")

    def pairs():
        roles = ColumnNames("arm", "y", ["f", "0"], control="0", id="key")
        files = Files(roles, *(Source(tmp_path / name) for name in ("data", "train", "f")))
        return compare_files(files, Options(nuisance="linear", jobs=1)).pairs

    streamed = pairs()
    monkeypatch.setattr(file_rows, "MOST_CELLS_HELD", 10**6)
    assert_frame_equal(streamed, pairs())
