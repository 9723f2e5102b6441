import pandas as pd
import pytest

from relerr import RelerrError
from relerr.tables.column_names import ColumnNames
from relerr.tables.file_rows import evaluation_rows
from relerr.tables.files import Source, open_table

LONG = 2**53
ROLES = ColumnNames("arm", "y", ["model", "rule"], id="key")
DATA = pd.DataFrame({"arm": [0, 1, 0], "y": [1.0, 2.0, 3.0], "rule": [7, 8, 9], "age": [4, 5, 6]})


@pytest.fixture
def join(tmp_path):
    """The predictions are 0, 1, 2, ... in their file's order."""

    def opened(frame, name, suffix):
        path = tmp_path / f"{name}.{suffix}"
        if suffix == "jsonl":
            frame.to_json(path, orient="records", lines=True)
        else:
            getattr(frame, f"to_{suffix}")(path, index=False)
        return open_table(Source(path), ["key"])

    def rows(own, theirs, suffixes=("csv", "parquet"), data=DATA):
        scores = pd.DataFrame({"key": theirs, "model": range(len(theirs))})
        file = opened(data.assign(key=own), "data", suffixes[0])
        return evaluation_rows(file, ROLES, opened(scores, "scores", suffixes[1])), file.notes

    return rows


@pytest.mark.parametrize("suffixes", [("csv", "parquet"), ("parquet", "jsonl"), ("parquet",) * 2])
@pytest.mark.parametrize(
    "ids", [["007", "7", "07"], [LONG, LONG + 1, LONG + 2], ["NA", "na", "1e3"], [3, 1, 2]]
)
def test_rows_are_matched_by_their_exact_id(join, ids, suffixes):
    rows, _ = join(ids, [ids[2], ids[0], ids[1]], suffixes)
    assert rows.predictions[:, 0].tolist() == [[1, 2, 0], [7, 8, 9]]
    assert list(rows.covariates) == ["age"]


def test_whole_numbers_match_however_they_are_stored(join):
    assert join([1, 2, 3], [3.0, 2.0, 1.0])[0].predictions[0, 0].tolist() == [2, 1, 0]


def test_a_column_in_both_files_is_taken_from_the_predictions_and_told(join):
    rows, notes = join([1, 2, 3], [1, 2, 3], data=DATA.assign(model=-1))
    assert rows.predictions[0, 0].tolist() == [0, 1, 2] and list(rows.covariates) == ["age"]
    assert "Both files have 'model'" in notes[-1]


@pytest.mark.parametrize(
    ("own", "theirs", "message"),
    [
        (["a", "b", "a"], ["a", "b"], "data.csv repeats the key 'a' in rows 2, 4"),
        (["a", "b", "c"], ["a", "b", "c", "b"], "scores.parquet repeats the key 'b' in rows 2, 4"),
        (["a", "b", "c"], ["a", "c"], "scores.parquet lacks the key 'b' in row 3 of .*data.csv"),
        (["a", "b", "c"], ["a", "b", "c", "d"], "data.csv lacks the key 'd' in row 4"),
        (["a", " ", "c"], ["a", "c"], "has no key in row 3"),
        (["007", "10", "11"], [7, 10, 11], "lacks the key '007'.* It has '7'"),
        ([LONG, 1, 2], [float(LONG), 1.0, 2.0], "may have lost its last digits"),
    ],
)
def test_a_repeated_or_unmatched_id_is_named(join, own, theirs, message):
    with pytest.raises(RelerrError, match=message):
        join(own, theirs)
