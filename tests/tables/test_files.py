import bz2
import gzip
import lzma
import sys
import tracemalloc
import zipfile
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relerr import RelerrError
from relerr.tables import limits, reader, text_formats
from relerr.tables.column_names import ColumnNames
from relerr.tables.dates import days, parse_dates
from relerr.tables.file_rows import evaluation_rows
from relerr.tables.files import Source, open_table, read_table
from relerr.tables.joining import identifiers
from relerr.tables.limits import LIMITS

ROLES = ColumnNames("arm", "coût", ["a", "b"])
CLEAN = (
    "arm,coût,a,b,town,size\n"
    "1,2.5,0.125,1,Orléans,3\n0,-1,0.25,2,Paris,\n1,1234.5,1.5,3,Paris,5\n0,0,2,4,Orléans,10\n"
)
FRAME = pd.DataFrame(
    {
        "arm": [1, 0, 1, 0],
        "coût": [2.5, -1, 1234.5, 0],
        "a": [0.125, 0.25, 1.5, 2],
        "b": [1, 2, 3, 4],
        "town": ["Orléans", "Paris", "Paris", "Orléans"],
        "size": [3, None, 5, 10],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def rows(content, name="data.csv", roles=ROLES, **answers):
        path = tmp_path / name
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return evaluation_rows(open_table(Source(path, **answers), roles.required), roles)

    return rows


def workbook(**sheets):
    def write(path):
        with pd.ExcelWriter(path) as book:
            for name, frame in sheets.items():
                frame.to_excel(
                    book, sheet_name=name, index=False, startrow=2, startcol=1, na_rep="NA"
                )

    return write


def archive(members):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in members.items():
                file.writestr(name, content)

    return write


def folder(members):
    def write(path):
        for name, content in members.items():
            (path / name).parent.mkdir(parents=True, exist_ok=True)
            (path / name).write_bytes(content.encode() if isinstance(content, str) else content)

    return write


def sas_transport(path, cut=0):
    """In Windows-1252, which pyreadstat does not write."""
    plain = FRAME.rename(columns={"coût": "co_t"}).replace("Orléans", "Orl_ans")
    pyreadstat.write_xport(plain, str(path))
    content = path.read_bytes().replace(b"co_t", b"co\xfbt").replace(b"l_a", b"l\xe9a")
    path.write_bytes(content[: len(content) - cut])


def arrow_stream(path):
    table = pa.Table.from_pandas(FRAME)
    with pa.ipc.new_stream(path, table.schema) as stream:
        stream.write_table(table, max_chunksize=3)


TOWNLESS = FRAME.drop(columns="town")
SPARK = {
    "_SUCCESS": "",
    "._SUCCESS.crc": "crc",
    "2/town=Orl%C3%A9ans/.part-00000.snappy.parquet.crc": "crc",
    "2/town=Orl%C3%A9ans/part-00000.snappy.parquet": TOWNLESS[:1].to_parquet(),
    "2/town=Paris/part-00000.snappy.parquet": TOWNLESS[:0].to_parquet(),
    "2/town=Paris/part-00001.snappy.parquet": TOWNLESS.iloc[1:3, ::-1].to_parquet(),
    "10/town=Orl%C3%A9ans/part-00000.snappy.parquet": TOWNLESS[3:].to_parquet(),
}
LINES = FRAME.to_json(orient="records", lines=True, force_ascii=False)
SAME = {
    "spark": folder(SPARK),
    "spark.zip": archive({f"export/{name}": content for name, content in SPARK.items()}),
    "text parts": folder({f"part-{row}.csv": FRAME[row : row + 2].to_csv() for row in (0, 2)}),
    "numbered": folder({f"out-{row}.csv": FRAME[2 * row :][:2].to_csv() for row in (0, 1)}),
    "vacuumed": folder({"part-1": CLEAN, "_started_7": "", "_committed_7": '{"removed":["a"]}'}),
    "named like marks": folder({"delta_1_2/trial_started_2024.parquet": FRAME.to_parquet()}),
    "bytes.parquet": FRAME.assign(town=FRAME["town"].map(str.encode)).to_parquet,
    "mac.zip": archive({"data.csv": CLEAN, "__MACOSX/._data.csv": "\0\5", ".DS_Store": "x"}),
    "documented.zip": archive({"README.txt": "arm: 1 if treated", "a.pdf": "%PDF", "t.csv": CLEAN}),
    "packed.csv.bz2": bz2.compress(CLEAN.encode()),
    "packed.xz": lzma.compress(FRAME.to_parquet()),
    "lines.jsonl": LINES,
    "sparse.txt": LINES.replace(',"size":null', "").replace("\n", "\r\n\r\n").encode("utf-16"),
    "list.json": FRAME.astype({"arm": bool}).to_json(orient="records", indent=2),
    "pandas.feather": FRAME.astype({"town": "category", "size": "Int8"}).to_feather,
    "polars.arrow": polars.from_pandas(FRAME.astype({"town": "category"})).write_ipc,
    "stream.arrows": arrow_stream,
    "decimal.parquet": FRAME.assign(a=FRAME["a"].map(Decimal)).to_parquet,
    "counted.parquet": FRAME.drop(columns="b").set_axis(pd.RangeIndex(1, 5, name="b")).to_parquet,
    "spss.sav": lambda path: pyreadstat.write_sav(
        FRAME.fillna(99).assign(arm=[1, 2, 1, 2]),
        str(path),
        variable_value_labels={"arm": {1: "Yes", 2: "No"}, "size": {99: "refused"}},
        missing_ranges={"size": [99]},
    ),
    "spss.zsav": lambda path: pyreadstat.write_sav(FRAME, str(path), compress=True),
    "sas.xpt": sas_transport,
    "clean.csv": CLEAN,
    "marked.csv": CLEAN.encode("utf-8-sig"),
    "unicode.txt": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked.txt": CLEAN.encode("utf-16-be"),
    "windows.csv": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "mac.csv": CLEAN.replace("\n", "\r").replace("û", "u\u0302"),
    "european.csv": "sep=;\n" + EUROPEAN.replace("1234", "1.234"),
    "thousands.csv": CLEAN.replace("1234.5", '"1,234.5"').replace("-", "−"),
    "titled.csv": "Trial, by arm\narm,all\n\n" + CLEAN.replace("\n0", "\n\n  \n,,,,,\n0"),
    "spaced.csv": CLEAN.upper().replace("PARIS,5", '"paris",5').replace(",", " , "),
    "words.csv": CLEAN.replace("\n1,", "\nYes,").replace("\n0,", "\n no,"),
    "trailing.csv": CLEAN.replace("\n", ",\n").replace("size,", "size"),
    "r.csv": FRAME.to_csv(na_rep="NA"),
    "r.txt": FRAME.to_csv(sep=" ", na_rep="NA", index_label=False),
    "packed.csv.gz": gzip.compress(CLEAN.encode(), mtime=0),
    "arrow.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME.set_index("arm").to_parquet,
    "stata.dta": lambda path: FRAME.to_stata(
        path, version=118, write_index=False, value_labels={"arm": {0: "usual", 1: "new"}}
    ),
    "book.xlsx": workbook(notes=pd.DataFrame({"about": ["a trial"]}), data=FRAME),
}


@pytest.mark.parametrize("name", SAME)
def test_every_form_of_a_table_gives_the_same_sample(read, name):
    rows = read(SAME[name], name)
    sample = rows.sample()
    assert sample.treatment.tolist() == [1, 0, 1, 0]
    assert sample.outcome.tolist() == [2.5, -1, 1234.5, 0]
    assert rows.predictions[:, 0].tolist() == [[0.125, 0.25, 1.5, 2], [1, 2, 3, 4]]
    names = map(str.lower, rows.schema.names)
    assert dict(zip(names, sample.covariates.T.tolist(), strict=True)) == {
        "town=paris": [0, 1, 1, 0],
        "size": [3, 6, 5, 10],
        "size (missing)": [0, 1, 0, 0],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("arm,coût,a,b\n", "no rows below"),
        (CLEAN + "1,2,3\n", "Row 6 .* has 3 fields where the table has 6"),
        (CLEAN.replace("Paris,5", "Paris, Texas,5"), "Row 4 .* has 7 fields"),
        (CLEAN.replace(",5\n", ',"5\n'), "Row 4 .* never closes"),
        (CLEAN.replace("size", "a"), "several columns named 'a'"),
        (CLEAN.replace("size", "town"), "several columns named 'town'"),
        (
            "Title\n" + CLEAN.replace("\n0,-1", "\n \n0,NA"),
            "'coût' is missing or infinite in row 5",
        ),
        (CLEAN.replace("0.25", "#DIV/0!"), "'a' must hold numbers, but has '#DIV/0!' in row 3"),
        (EUROPEAN.replace("0,25", "0.25"), "mixes decimal commas"),
        (CLEAN.encode().replace(b"Paris,5", b"Par\xeds,5"), "not valid UTF-8 text in line 4"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "Cannot read"),
        (b"PK\x03\x04 cut short", "Cannot read"),
        (b"\xd0\xcf\x11\xe0", "format that is not read"),
        (b"**COMPRESSED** **COMPRESSED**", "format that is not read"),
        (FRAME.to_parquet()[:-20], "Cannot read"),
        (LINES[:-20], "Line 4 .* is no record"),
        (LINES.replace('"size":5', '"a":5'), "Line 3 .* the key 'a' twice"),
        (FRAME.to_json(), "single JSON object.*orient='records'"),
        (lambda path: sas_transport(path, cut=80), "ends in the middle of a row"),
        (archive({}), "is empty"),
        (archive({"a.csv": CLEAN, "b.csv": CLEAN}), "'a.csv', 'b.csv'. Choose one with sheet="),
        (folder({"old.csv": CLEAN, "new.csv": CLEAN}), "holds 'new.csv', 'old.csv'. Give one"),
        (folder({"_SUCCESS": ""}), "holds no data"),
        *(
            (folder(dict.fromkeys(names, CLEAN)), "named like part-1.csv")
            for names in [
                ("draft1.csv", "draft2.csv"),
                ("trial_v0.csv", "trial_v1.csv"),
                ("2024-01-01.csv", "2024-01-02.csv"),
                ("export-0.csv", "export-2.csv"),
            ]
        ),
        (folder(SPARK | {"metadata/v2.metadata.json": "{}"}), "Iceberg"),
        (folder(SPARK | {"2/.hoodie_partition_metadata": "x"}), "Hudi"),
        (archive(SPARK | {"_spark_metadata/0": "v1"}), "Spark stream"),
        (folder(SPARK | {"_started_7": ""}), "has not finished, as _started_7"),
        (folder(SPARK | {"part-9.parquet._COPYING_": "x"}), "has not finished"),
        (folder(SPARK | {"part-9.parquet": ""}), "Cannot read .*part-9"),
        (folder({"part-0": CLEAN, "_committed_7": '{"removed":["part-0"]}'}), "Databricks"),
        (folder(SPARK | {"_delta_log/0.json": "{}"}), "Delta Lake"),
        (folder(SPARK | {"_temporary/0/part-1": "x"}), "has not finished"),
        (folder(SPARK | {"part-9.parquet": FRAME.to_parquet()[:-9]}), "Cannot read .*part-9"),
        (folder(SPARK | {"part-9.parquet": TOWNLESS.to_parquet()}), "differ in the columns 'town'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(RelerrError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "point", "comma"), [(".", 1.234, 1234), (",", 1234, 1.234)])
def test_an_ambiguous_number_needs_the_decimal_mark(read, mark, point, comma):
    content = f"arm;coût;a;b\n1;1{mark}234;1;2\n0;5;1;2\n"
    with pytest.raises(RelerrError, match=r"in row 2.*decimal=point or decimal=comma"):
        read(content)
    assert read(content, decimal="point").outcome[0] == point
    assert read(content, decimal="comma").outcome[0] == comma


def test_another_code_page_can_be_named(read):
    content = CLEAN.replace("coût", "цена").replace("é", "e").encode("cp1251")
    rows = read(content, roles=ColumnNames("arm", "цена", ["a", "b"]), encoding="cp1251")
    assert rows.outcome[0] == 2.5


@pytest.mark.parametrize(
    ("labels", "treated"),
    [(["drug", "placebo"], "Drug"), (["drug", "placebo"], "0"), (["yes", "no"], None)],
)
def test_stata_labels_can_make_code_0_the_treated_arm(read, labels, treated):
    frame = FRAME.assign(arm=pd.Categorical(labels * 2, labels))
    roles = ColumnNames("arm", "coût", ["a", "b"], treated=treated)
    rows = read(lambda path: frame.to_stata(path, version=118), "data.dta", roles)
    assert rows.treatment.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/x", "metadata/v2.metadata.json"])
def test_a_partition_of_a_logged_table_is_refused(read, tmp_path, log):
    folder({log: "{}"})(tmp_path)
    with pytest.raises(RelerrError, match=r"lies within an? \w+ (Lake )?table"):
        read(folder({"part-0.csv": CLEAN}), "data/year=2024")


def test_a_setting_only_settles_what_a_file_leaves_open(tmp_path):
    (path := tmp_path / "new.csv").write_text("x,share,town\n5.751,0.250,Тверь\n", "utf-8")
    table = read_table(Source(path, encoding="cp1251", decimal="comma"), [])
    assert [table.values(name).iloc[0] for name in table.names] == [5.751, 0.25, "Тверь"]
    assert "decimal=comma was not applied" in table.notes[0]


def test_a_repeated_stata_label_costs_no_label(tmp_path):
    labels = {"y": {1: "yes", 2: "no", 3: "no"}, "why": {0: "other", 1: "other"}}
    frame = pd.DataFrame({"y": [1, 2, 3], "why": [0, 1, 0]})
    frame.to_stata(tmp_path / "t.dta", value_labels=labels)
    table = read_table(Source(tmp_path / "t.dta"), [])
    assert list(table.values("y")) == ["yes", "no", "no"]
    assert table.value_labels == {"why": labels["why"]}


def test_an_outcome_that_is_read_by_its_codes_is_told(tmp_path):
    coded = FRAME.assign(coût=[1, 2, 9, 1])
    coded.to_stata(tmp_path / "t.dta", version=118, value_labels={"coût": {1: "yes", 2: "no"}})
    file = open_table(Source(tmp_path / "t.dta"), [])
    assert evaluation_rows(file, ROLES).outcome.tolist() == [1, 2, 9, 1]
    assert "read as amounts: '1 = yes', '2 = no', '9 = 9'" in file.notes[0]


def written(frame, path):
    if path.suffix in (".sav", ".xpt"):
        (pyreadstat.write_sav if path.suffix == ".sav" else pyreadstat.write_xport)(frame, path)
    elif path.suffix == ".jsonl":
        frame.astype(object).to_json(path, orient="records", lines=True)
    else:
        kind = {".dta": "stata", ".xlsx": "excel"}.get(path.suffix, path.suffix[1:])
        getattr(frame, f"to_{kind}")(path)
    return read_table(Source(path), list(frame))


LONG = "1234567890123456789"
TYPED = ["parquet", "feather", "dta", "sav", "xpt", "xlsx"]


@pytest.mark.parametrize(
    ("suffixes", "ids", "expected"),
    [
        ([*TYPED, "csv", "jsonl"], ["007", "NA", "+49", "1001.0", LONG], None),
        (TYPED, [1001.0, 2.0, np.nan], ["1001", "2", ""]),
        (["parquet", "csv", "jsonl"], pd.array([int(LONG), None]), [LONG, ""]),
        (["parquet"], [Decimal(f"{LONG}.0000000000"), Decimal(0)], [LONG, "0"]),
        (["parquet"], pd.Categorical(["007", None]), ["007", ""]),
        (["feather"], pd.Categorical([2**63 + 1, None]), [str(2**63 + 1), ""]),
        (["parquet"], [Decimal(f"{LONG}.00"), Decimal("1.50")], [LONG, "1.50"]),
        (["parquet", "feather"], [b"C0", b"\xff\x01", b"\0\1"], ["C0", "0xff01", "0x0001"]),
    ],
)
def test_ids_come_out_as_they_went_in(tmp_path, suffixes, ids, expected):
    for suffix in suffixes:
        table = written(pd.DataFrame({"id": ids, "x": 1.5}), tmp_path / f"t.{suffix}")
        assert list(identifiers(table, "id").astype("string").fillna("")) == (expected or ids)


def test_long_decimals_are_still_numbers(tmp_path):
    path = tmp_path / "t.parquet"
    pd.DataFrame({"x": [Decimal("1.234"), Decimal(10**14)]}).to_parquet(path)
    assert list(read_table(Source(path, decimal="comma"), []).values("x")) == [1.234, 1e14]


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 holds these dates as objects")
def test_far_dates_are_days(tmp_path):
    dates = [date(9999, 12, 31), date(1600, 1, 1)]
    expected = [(each - date(1970, 1, 1)).days for each in dates]
    frame = pd.DataFrame({"end": np.array(dates, "M8[us]")})
    frame.to_parquet(tmp_path / "t.parquet", use_deprecated_int96_timestamps=True)
    spark = read_table(Source(tmp_path / "t.parquet"), []).values("end")
    for column in (spark, spark.dt.tz_localize("UTC"), spark.astype("timestamp[us][pyarrow]")):
        assert list(days(column)) == expected
    assert list(parse_dates(pd.Series(map(str, dates), dtype="string"))) == expected


@pytest.mark.parametrize(
    "form",
    ["%d-%b-%Y", "%d%b%Y:%H:%M:%S", "%B %d, %Y", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y/%m/%d"],
)
def test_dates_are_read_in_their_usual_spellings(form):
    text = pd.Series([datetime(1970, month, 13).strftime(form) for month in (5, 1)], dtype="string")
    assert list(parse_dates(text)) == [132, 12]


def edited_workbook(change):
    def write(path):
        FRAME.to_excel(path, index=False)
        book = openpyxl.load_workbook(path)
        change(book.active)
        book.save(path)

    return write


def test_a_formatted_cell_is_no_cell(read):
    def change(sheet):
        sheet.cell(3, 16_384).number_format = sheet.cell(20_000, 16_384).number_format = "0.00"

    tracemalloc.start()
    try:
        rows = read(edited_workbook(change), "book.xlsx")
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()
    assert list(rows.covariates) == ["town", "size"] and len(rows.covariates) == 4


def test_a_formula_without_a_value_is_refused_where_it_is_used(read):
    book = edited_workbook(lambda sheet: sheet.cell(4, 6, "=2+3"))
    with pytest.raises(RelerrError, match=r"'size' .* formulas without values in row 4\."):
        read(book, "book.xlsx")
    assert len(read(book, "book.xlsx", replace(ROLES, ignore=["size"])).outcome) == 4


@pytest.mark.parametrize("room", [True, False])
def test_text_is_parsed_once_if_the_disk_has_room(tmp_path, monkeypatch, room):
    parsed, parse = [], text_formats._read_cells
    monkeypatch.setattr(text_formats, "_read_cells", lambda *a: parsed.append(a[3]) or parse(*a))
    monkeypatch.setattr(text_formats, "PIECE_BYTES", 200)
    monkeypatch.setattr(reader, "_BYTES_KEPT_IN_MEMORY", 100)
    monkeypatch.setattr(reader.shutil, "disk_usage", lambda _: SimpleNamespace(free=room * 1e9))
    frame = pd.DataFrame({"a": range(200), "b": range(200, 400)})
    frame.to_csv(tmp_path / "t.csv")
    file = open_table(Source(tmp_path / "t.csv"), ["a"])
    assert not file.read(most_rows=50).complete
    for name in "ab":
        assert list(file.read([name]).values(name)) == list(frame[name])
    assert (len(parsed) == len(set(parsed)) > 5) == room


def test_equal_sheets_need_a_choice(read):
    book = workbook(first=FRAME, second=FRAME.assign(coût=7))
    with pytest.raises(RelerrError, match=r"'first', 'second'\. Choose one with sheet="):
        read(book, "book.xlsx")
    assert read(book, "book.xlsx", sheet="Second").outcome.tolist() == [7] * 4


def test_a_file_in_an_archive_can_be_chosen(read):
    both = archive({"a.csv": CLEAN, "new/b.csv": CLEAN.replace("2.5", "7")})
    assert read(both, "both.zip", sheet="b.csv").outcome[0] == 7


def test_spss_without_its_reader_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(RelerrError, match=r"pip install '\.\[formats\]'"):
        read(SAME["spss.sav"], "data.sav")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(["x", "é", '5" nail', '"a\nb"', '"c,""\r\n"""']), min_size=6),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.integers(16, 40),
)
def test_cutting_text_into_pieces_changes_no_cell(tmp_path_factory, cells, end, encoding, size):
    path = tmp_path_factory.getbasetemp() / "pieces.csv"
    rows = [f"{one},{other}" for one, other in zip(cells, cells[::-1], strict=True)]
    path.write_bytes(end.join(["a,b", "1,2", "", *rows]).encode(encoding))
    whole = read_table(Source(path), ["a", "b"])
    assert len(whole.index) == len(cells) + 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_formats, "PIECE_BYTES", size)
        cut = read_table(Source(path), ["a", "b"])
    assert [cut.labels(name).to_dict() for name in "ab"] == [
        whole.labels(name).to_dict() for name in "ab"
    ]


@pytest.mark.parametrize("name", ["clean.csv", "lines.jsonl", "stata.dta", "book.xlsx", "spark"])
def test_a_file_too_large_for_the_memory_is_refused(read, monkeypatch, name):
    monkeypatch.setattr(limits, "_BYTES_TAKEN_ON_TRUST", 0)
    monkeypatch.setattr(limits, "available_memory", lambda: 10)
    with pytest.raises(RelerrError, match=r"Reading .* needs about .* GB more memory"):
        read(SAME[name], name)


@pytest.mark.parametrize(("kind", "limit"), [("rows", 3), ("columns", 5)])
def test_limits(read, monkeypatch, kind, limit):
    monkeypatch.setitem(LIMITS, kind, limit)
    with pytest.raises(RelerrError, match=f"{kind}; the limit is {limit}"):
        read(gzip.compress((CLEAN + "\n" * 1000).encode()))


def test_default_covariates_leave_out_identifiers_and_other_roles(read):
    rng = np.random.default_rng(1000)
    counter = np.arange(60)
    table = pd.DataFrame({name: rng.random(60) for name in ("coût", "a", "b", "e", "w", "height")})
    table = table.assign(
        arm=counter % 2,
        income=rng.permutation(10**5)[:60],
        paid=counter * 3,
        site_id=counter % 3,
        family=[f"9007199254740993{row // 2:02}" for row in counter],
        number=rng.permutation(60) + 1,
        userId=counter * 17,
        email=[f"p{row}@example.org" for row in counter],
    )
    roles = ColumnNames(
        "arm", "coût", ["a", "b"], by_role={"propensity": "e", "weights": "w", "clusters": "family"}
    )
    rows = read(table.to_csv(), roles=roles)
    assert rows.schema.covariates == ["height", "income", "paid", "site_id"]
    assert rows.schema.used[-1].kind == "category"
    assert len(rows.labels["clusters"]) == 30

    dirty = table.astype({"height": object})
    dirty.loc[4, "height"] = "tall"
    with pytest.raises(RelerrError, match="'height' looks numeric, but has 'tall' in row 6"):
        read(dirty.to_csv(), roles=roles)
