import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relerr import RelerrError
from relerr.core.sample import Sample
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
        (["big", " Big", "a", "NA"], {"v=a": [0, 0, 1, 0], "v=big": [1, 1, 0, 0]}),
        (["b", " B", "b ", "NA"], {"v=B": [0, 1, 0, 0], "v=b": [1, 0, 1, 0]}),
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
        ([f"level {level}" for level in range(2001)] * 3, "2,001 category levels"),
    ],
)
def test_unusable_columns_are_refused(values, message):
    with pytest.raises(RelerrError, match=message):
        encoded(values)


def test_a_few_numbers_among_labels_are_categories_with_a_note():
    schema = Schema.learn(["0", "1", "2+"])
    assert schema.names == ["x0=0", "x0=1", "x0=2+"] and "'2+'" in schema.notes[0]


def test_an_identifier_that_is_kept_gets_a_note():
    assert (
        "30 levels in 30 rows" in Schema.learn([f"c{row}" for row in range(30)], keep=True).notes[0]
    )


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


def test_a_schema_survives_json_and_keeps_the_users_spelling():
    day = ["01/02/2024", "25/03/2024", None]
    table = pd.DataFrame({3: [1.234567, None, 4], "town": ["Ulm", " ulm", "Gent"], "day": day})
    learnt = Schema.learn(table)
    text = json.dumps(learnt.to_dict(), allow_nan=False)
    schema = Schema.from_dict(json.loads(text))
    assert schema == learnt and "1.234567" not in text
    assert schema.sources == ["3", "3", "town", "day", "day"]
    assert schema.columns[1].labels == ["Gent", "Ulm"] and schema.encode(table)[0, 3] == 19754
    assert schema.only({"town": table["town"].tolist()}).encode(table[["town"]]).tolist() == [
        [1],
        [1],
        [0],
    ]


@pytest.mark.parametrize("module", ["relerr.datasets.user.encoding", "relerr.tables.encoding"])
def test_the_encoder_in_a_pickle_of_an_earlier_release_encodes_as_it_did(module):
    def old(name, /, **state):
        # Protocol 0, without the marks that would end it: an empty object and then its state.
        start = f"ccopyreg\n_reconstructor\n(c{module}\n{name}\ncbuiltins\nobject\nNtR"
        return pickle.loads(start.encode() + pickle.dumps(state, 2)[2:-1] + b"b.")

    parts = [
        old("_Measurement", name="size", mean=3.0, has_gaps=True),
        old("_Measurement", name="seen", mean=0.0, has_gaps=False, form=None),
        old("_Measurement", name="day", mean=0.0, has_gaps=False, form="%d/%m/%Y"),
        old("_Category", name="town", levels=["ulm"]),
    ]
    table = pd.DataFrame({"size": [None, 9], "seen": pd.to_datetime(["1970-01-05"] * 2)})
    table = table.assign(day="02/01/1970", town=["Ulm", "Gent"])
    schema = old("CovariateEncoder", _parts=parts, _columns=table.columns, notes=[], names=[])
    assert schema.encode(table).tolist() == [[3, 1, 4, 1, 1], [9, 0, 4, 1, 0]]


def test_a_contrast_of_several_arms_has_the_chance_among_its_two():
    chances = np.tile([0.2, 0.3], (4, 1))
    sample = Sample(np.eye(4), np.array([2, 0, 1, 2]), np.arange(4), chances, arms=3).contrast(2)
    assert sample.outcome.tolist() == [0, 1, 3] and sample.treatment.tolist() == [1, 0, 1]
    assert sample.propensity == pytest.approx(0.3 / 0.8)
