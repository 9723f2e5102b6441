"""Columns whose numbers are codes, and a candidate's column among the covariates."""

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.batch.inputs import Files
from relerr.core.errors import RelerrError
from relerr.tables import file_rows
from relerr.tables.checking import check_rows
from relerr.tables.column_names import ColumnNames
from relerr.tables.files import Source

ROWS = 60
TABLE = pd.DataFrame({"plan": np.arange(ROWS) % 3 + 1, "age": np.arange(ROWS) / 7})
DESIGN = {"treatment": np.arange(ROWS) % 2, "outcome": np.arange(ROWS) / 3}
PLANS = ["plan=1", "plan=2", "plan=3"]


def checked(X=TABLE, **options):
    return check_rows(X, DESIGN, {}, **options)


@pytest.fixture
def filed(tmp_path):
    def read(table=TABLE, stream=False, **names):
        table.assign(**DESIGN).to_csv(tmp_path / "rows.csv", index=False)
        named = ColumnNames("treatment", "outcome", **names)
        return Files(named, Source(tmp_path / "rows.csv")).rows(stream)[0]

    return read


@pytest.mark.parametrize("categories", ["plan", ["plan"], {"plan"}, pd.Index(["plan"])])
def test_a_listed_column_gets_an_indicator_for_each_code(categories):
    schema = checked(categories=categories).schema
    assert schema.names == [*PLANS, "age"]
    assert schema.encode(pd.DataFrame({"plan": [3.0], "age": [5]})).tolist() == [[0, 0, 1, 5]]


def test_an_unlisted_column_is_an_amount():
    assert checked().schema.names == ["plan", "age"]


def test_an_array_has_its_categories_by_position():
    assert checked(TABLE.to_numpy(), categories=[0]).schema.names == ["x0=1", "x0=2", "x0=3", "x1"]


def test_a_by_column_may_hold_codes():
    rows = checked(TABLE[["age"]], by=TABLE["plan"], categories=["plan"])
    assert rows.by_schema.names == PLANS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"categories": ["plna"]}, "Did you mean 'plan'"),
        ({"categories": ["plan"], "covariates": ["age"]}, "takes only covariates and by= columns"),
        ({"categories": [True, False]}, "has True, which names no column"),
        ({"categories": [["plan"]]}, "Give a list of names"),
    ],
)
def test_what_names_no_covariate_is_refused(options, message):
    with pytest.raises(RelerrError, match=message):
        checked(**options)


def test_a_file_is_read_as_a_frame_is(filed):
    assert filed(categories=["PLAN"]).schema.names == [*PLANS, "age"]
    with pytest.raises(RelerrError, match="takes only covariates"):
        filed(categories=["plan"], ignore=["plan"])


@pytest.mark.parametrize("stream", [False, True])
def test_codes_that_are_one_number_stay_apart(filed, monkeypatch, stream):
    monkeypatch.setattr(file_rows, "MOST_CELLS_HELD", 10)
    table = pd.DataFrame({"diagnosis": ["250.1", "250.10", "401.9"] * (ROWS // 3)})
    assert any("categories=[...]" in note for note in checked(table).notes)
    for rows in (
        checked(table, categories="diagnosis"),
        filed(table, stream, categories=["diagnosis"]),
    ):
        encoded = np.vstack([rows.schema.encode(chunk) for chunk in rows.chunks(2)])
        assert np.array_equal(encoded, np.tile(np.eye(3), (ROWS // 3, 1)))


def test_the_refusal_of_mixed_codes_names_a_fix_that_works(filed):
    table = pd.DataFrame({"diagnosis": [*map(str, range(100, 114)), "V20"] * (ROWS // 15)})
    with pytest.raises(RelerrError, match=r"categories=\[\.\.\.\]"):
        filed(table)
    assert len(filed(table, categories=["diagnosis"]).schema.names) == 15


def test_a_rule_can_pick_codes_that_are_not_neighbours():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"member": rng.integers(2, size=2000), "plan": rng.integers(1, 5, 2000)})
    arm, responds = rng.integers(2, size=2000), (X["member"] == 1) & X["plan"].isin([1, 3])
    options = {"criterion": "policy", "cost": 1, "propensity": 0.5, "nuisance": "linear"}
    outcome = rng.normal(3 * arm * responds)
    result = relerr.compare(X, arm, outcome, {"zero": 0}, categories=["plan"], **options)
    assert np.array_equal(result.rule.treat(X), responds)


def test_a_candidate_is_a_covariate_only_if_it_is_listed(filed):
    table = TABLE.assign(old=np.sin(np.arange(ROWS)))
    assert filed(table, candidates=["old"]).schema.names == ["plan", "age"]
    rows = filed(table, candidates=["old"], covariates=["age", "old"])
    assert rows.schema.names == ["age", "old"]
    assert rows.sample().covariates[:, 1] == pytest.approx(rows.predictions[0, 0])
    with pytest.raises(RelerrError, match="both outcome and covariates"):
        filed(table, covariates=["age", "outcome"])
