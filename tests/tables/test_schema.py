import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relerr import RelerrError
from relerr.tables.numbers import parse_numbers
from relerr.tables.schema import Schema


def encoded(values):
    frame = pd.DataFrame({"v": values})
    schema = Schema.learn(frame)
    return dict(zip(schema.names, schema.encode(frame).T.tolist(), strict=True))


@pytest.mark.parametrize(
    ("values", "columns"),
    [
        ([7, 7], {"v": [7, 7]}),
        ([None, None], {"v": [0, 0]}),
        (pd.array([1, None, 3], dtype="Int64"), {"v": [1, 2, 3], "v (missing)": [0, 1, 0]}),
        (["Yes", " no"], {"v": [1, 0]}),
        (["b", " B", "a", "NA"], {"v=a": [0, 0, 1, 0], "v=b": [1, 1, 0, 0]}),
        (pd.Categorical([3, 1, 2]), {"v=1": [0, 1, 0], "v=2": [0, 0, 1], "v=3": [1, 0, 0]}),
        (["1970-01-03", "1970-02-01"], {"v": [2, 31]}),
        (["03/01/1970", "31/01/1970"], {"v": [2, 30]}),
        (pd.to_datetime(["1970-01-03", "1970-02-01"]), {"v": [2, 31]}),
    ],
)
def test_each_kind_of_column(values, columns):
    assert encoded(values) == columns


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, np.inf], "infinite in row 1"),
        ([1, 9e307], "too large to compute with in row 1"),
        ([[1], [2, 3]], "one value per cell"),
        ([*range(20), "ten"], "looks numeric, but has 'ten' in row 20"),
        ([f"${amount}" for amount in range(20)], "looks numeric"),
        ([f"{day}/01/2024" for day in range(1, 13)], "dates that are ambiguous"),
        ([f"level {level}" for level in range(2001)], "2,001 category levels"),
    ],
)
def test_unusable_columns_are_refused(values, message):
    with pytest.raises(RelerrError, match=message):
        encoded(values)


def test_a_few_numbers_among_labels_are_categories_with_a_note():
    schema = Schema.learn(["0", "1", "2+"])
    assert schema.names == ["x0=0", "x0=1", "x0=2+"] and "'2+'" in schema.notes[0]


def test_an_identifier_gets_a_note():
    assert "30 levels in 30 rows" in Schema.learn([f"c{row}" for row in range(30)]).notes[0]


def test_new_rows_are_matched_by_name_and_may_hold_new_levels_and_gaps():
    X = pd.DataFrame({"size": [1.0, 2, 6], "town": ["a", "b", "c"]})
    schema = Schema.learn(X)
    later = pd.DataFrame({"town": ["B", "z"], "size": [None, 4]})
    assert schema.encode(later).tolist() == [[3, 0, 1, 0], [4, 0, 0, 0]]
    with pytest.raises(RelerrError, match="lacks 'town'"):
        schema.encode(later[["size"]])
    with pytest.raises(RelerrError, match="3 columns where 2 are expected"):
        schema.encode(np.ones((2, 3)))


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_survive_either_decimal_mark_exactly(values):
    for decimal, mark in (("point", "."), ("comma", ",")):
        text = pd.Series([repr(value).replace(".", mark) for value in values])
        assert parse_numbers(text, "v", decimal).tolist() == values


def test_rows_too_few_to_show_their_form_are_read_like_the_first():
    table = pd.DataFrame({"day": ["01/02/2024", "25/03/2024"], "flag": ["T", "F"]})
    schema = Schema.learn(table)
    assert schema.encode(table[:1]).tolist() == [[19754, 1]]  # 1 February
