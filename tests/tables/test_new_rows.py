"""New rows are read by the fitted schema: refused, warned of, or passed in silence."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import relerr
from relerr.cli.main import main
from relerr.tables.column_names import ColumnNames
from relerr.tables.file_covariates import covariate_frame
from relerr.tables.file_rows import evaluation_rows
from relerr.tables.files import Source, open_table, read_table
from relerr.tables.new_rows import Departures
from relerr.tables.schema import Schema


def customers(rows, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "spend": rng.gamma(4, 25, rows),
            "income": rng.lognormal(10, 1, rows).round(),
            "wealth": rng.pareto(1.5, rows),
            "change": rng.standard_t(2, rows),
            "visits": rng.poisson(4, rows),
            "tenure": rng.integers(1, 60, rows),
            "tier": rng.choice(["Gold", "Silver", "Basic"], rows),
            "town": [f"town {each}" for each in rng.zipf(1.5, rows)],
            "member": rng.choice(["yes", "no"], rows),
            "seen": pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(14, size=rows), "D"),
        }
    )


FITTED, NEW = customers(1000, 0), customers(500, 1)
SCHEMA = Schema.learn(FITTED)
FIRST = np.arange(500)
FAULTY = {
    "cents": ("spend", NEW.spend * 100, "far outside"),
    "cents, skewed": ("income", NEW.income * 100, "far outside"),
    "too small": ("spend", NEW.spend / 100, "range, 10 to 310, in 498 of the 500"),
    "thousands": ("income", (NEW.income / 1000).round(), "unit"),
    "too small, centred": ("change", NEW.change / 100, "a twentieth of its usual size"),
    "-999": ("visits", NEW.visits.mask(FIRST < 50, -999), "in 50 of the 500 .*'-999'"),
    "-999 once": ("income", NEW.income.mask(FIRST < 1, -999), "in 1 of the 500"),
    "codes": ("tier", pd.factorize(NEW.tier)[0], "not fitted on in 500 .* had 'Basic'"),
    "spelling": ("tier", NEW.tier.replace("Gold", "G"), f"in {sum(NEW.tier == 'Gold')} .*'G'"),
    "1 and 2": ("member", np.where(NEW.member == "yes", 1, 2), "far outside"),
    "empty": ("spend", np.nan, "missing in 500 of the 500"),
    "gaps": ("tier", NEW.tier.mask(FIRST < 150), "missing in 150"),
    "1970": ("seen", pd.Timestamp("1970-01-01"), "range, 2024-03-01 to 2024-03-14"),
}


def found(table):
    return Departures(SCHEMA).add(table).warnings()


@pytest.mark.parametrize("case", FAULTY)
def test_a_faulty_column_is_named_and_its_rows_are_counted_over_chunks(case):
    name, values, pattern = FAULTY[case]
    table, chunked = NEW.assign(**{name: values}), Departures(SCHEMA)
    [message] = found(table)
    assert re.search(f"^Covariate '{name}' .*{pattern}", message)
    for chunk in (table[:1], table[1:333], table[333:]):
        chunked.add(chunk)
    assert chunked.warnings() == [message]


def test_sound_rows_give_no_warning():
    many = customers(20_000, 2)
    sound = [many, many[:1], many[:3], many[:0], many[many.tier == "Gold"], many[many.tenure == 1]]
    for name in ("spend", "income", "wealth", "change"):
        sound += [many.nlargest(2000, name), many.nsmallest(2000, name)]
    sound += [
        NEW.assign(seen=NEW.seen + pd.Timedelta(days=45)),
        NEW.assign(tier=NEW.tier.mask(FIRST < 20, "Platinum"), spend=NEW.spend.mask(FIRST < 20)),
        NEW.assign(member=NEW.member == "yes", tier=NEW.tier.str.upper(), spend=NEW.spend * 1.3),
    ]
    assert [found(table) for table in sound] == [[]] * len(sound)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("seen", 20240301, "'seen' held dates .* has numbers: '20240301' .* as 2024-12-31"),
        ("seen", "03/04/2024", "'seen' held dates .* unclear dates .* as 2024-12-31"),
        ("visits", NEW.seen, "'visits' held numbers .* has dates.* stood for dates"),
        ("visits", "2024-03-01", "'visits' held numbers .* has dates"),
        ("spend", NEW.tier, "'spend' must hold numbers"),
        ("member", NEW.member.mask(FIRST == 7, "maybe"), "held yes or no .* 'maybe' in row 7"),
    ],
)
def test_a_column_of_another_kind_is_refused(name, values, message):
    with pytest.raises(relerr.RelerrError, match=message):
        SCHEMA.encode(NEW.assign(**{name: values}))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d %b %Y"])
def test_dates_in_another_clear_spelling_are_read(form):
    written = NEW.assign(seen=NEW.seen.dt.strftime(form))
    assert np.array_equal(SCHEMA.encode(written), SCHEMA.encode(NEW))


def test_one_label_may_be_written_as_text_a_number_or_a_code():
    fitted = pd.DataFrame({"shop": ["007", "12", "x"], "area": ["North", "South", "West"]})
    schema = Schema.learn(fitted).as_written({"area": {1.0: "North", 2.0: "South"}}, {})
    later = pd.DataFrame({"shop": [7.0, 12.0], "area": [1, 2]})
    assert np.array_equal(schema.encode(later), schema.encode(fitted[:2]))


def trial(table):
    rng = np.random.default_rng(3)
    treatment = rng.integers(2, size=len(table))
    return table, treatment, treatment * table.spend / 50 + rng.normal(size=len(table))


def test_python_warns_once_at_the_users_line():
    X, treatment, outcome = trial(FITTED[["spend", "tier"]][:100])
    cents, quick = NEW[list(X)].assign(spend=NEW.spend * 100), {"nuisance": "linear", "jobs": 1}
    chosen = relerr.select(X, treatment, outcome, [Ridge()], folds=2, **quick)
    model = relerr.Ensemble(jobs=1).fit(outcome, treatment, X=X)
    assert isinstance(chosen, relerr.Selection)
    for call in (
        lambda: chosen.effect(cents),
        lambda: model.effect(cents),
        lambda: relerr.compare(X, treatment, outcome, {"a": 1}, train=trial(cents), **quick),
    ):
        with pytest.warns(relerr.RelerrWarning, match="'spend' lies far outside") as caught:
            result = call()
        assert [each.filename for each in caught] == [__file__]
    assert "of the 500 training rows" in result.warnings[0]


def test_the_command_shows_and_stores_what_is_wrong_with_new_rows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, treatment, outcome = trial(FITTED[["spend", "tier", "seen"]][:200])
    X.assign(w=treatment, y=outcome).to_csv("data.csv", index=False)
    NEW.assign(tier="é").to_csv("new.csv", index=False, encoding="cp1252")
    NEW.assign(seen=45352).to_csv("serial.csv", index=False)
    words = "select data=data.csv treatment=w outcome=y learners=[constant] nuisance=linear out=o"
    with warnings.catch_warnings(action="error", category=relerr.RelerrWarning):
        assert main([*words.split(), "predict=new.csv"]) == 0
    said, stored = " ".join(capsys.readouterr().out.split()), relerr.Comparison.load("o")
    assert "'tier' has a label that was not fitted on in 500 of the 500 rows of new.csv" in said
    assert "'tier'" in stored.warnings[0] and "1252" in " ".join(stored.notes)
    assert main([*words.split(), "predict=serial.csv"]) == 1
    assert "serial.csv: Covariate 'seen' held dates" in capsys.readouterr().err


def test_a_stata_label_is_found_by_its_code_and_in_a_file_that_codes_it_otherwise(tmp_path):
    towns, data = ["Ulm", "Gent", "Metz"], tmp_path / "data.dta"
    table = pd.DataFrame({"town": [1, 2, 3] * 2, "w": [0, 1] * 3, "y": range(6)})
    table.to_stata(data, write_index=False, value_labels={"town": dict(enumerate(towns, 1))})
    labels = {"town": dict(zip([3, 1, 2], towns, strict=True))}
    pd.DataFrame({"town": [3, 1, 2]}).to_stata(tmp_path / "other.dta", value_labels=labels)
    pd.DataFrame({"town": [1, 2, 3]}).to_csv(tmp_path / "codes.csv")
    pd.DataFrame({"town": towns}).to_csv(tmp_path / "labels.csv")
    schema = evaluation_rows(open_table(Source(data), []), ColumnNames("w", "y")).schema
    for name in ("other.dta", "codes.csv", "labels.csv"):
        frame = covariate_frame(read_table(Source(tmp_path / name), ["town"]), ["town"], schema)
        town = schema.columns[0]
        assert [town.labels[place] for place in town.places(frame["town"])] == towns


@pytest.mark.parametrize("code", [-999, -1, 0])
def test_a_code_for_a_gap_is_found_within_the_fitted_range(code):
    balances = np.random.default_rng(0).normal(1000, 3000, 1500).round()
    fitted, new = (pd.DataFrame({"balance": each}) for each in np.split(balances, [1000]))
    filled = new.mask(FIRST[:, None] < 40, code)
    [message] = Departures(Schema.learn(fitted)).add(filled).warnings()
    assert re.search(f"a code for a gap in 4. of the 500 new rows, such as '{code}'", message)
    assert not Departures(Schema.learn(fitted)).add(new).warnings()
    assert not Departures(Schema.learn(pd.concat([fitted, filled]))).add(filled).warnings()


def test_durations_are_read_however_they_were_written():
    waits = pd.Series(pd.to_timedelta(np.arange(60) * 7919, "s"))
    schema = Schema.learn(waits.to_frame("wait"))
    for written in (waits.astype(str), waits.astype(object), waits.map(pd.Timedelta.isoformat)):
        table = written.to_frame("wait")
        assert np.array_equal(schema.encode(table), schema.encode(waits.to_frame("wait")))
        assert Schema.learn(table) == schema
    assert Schema.learn(pd.DataFrame({"plan": ["30 days", "90 days"] * 20})).used[0].levels


def test_new_rows_may_be_records_and_their_names_in_any_case():
    for table in (NEW.to_dict("records"), NEW.rename(columns=lambda name: f" {name.upper()}")):
        assert np.array_equal(SCHEMA.encode(table), SCHEMA.encode(NEW))
    assert list(SCHEMA.table(NEW.rename(columns=str.title))) == list(NEW)
