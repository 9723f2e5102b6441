"""Formats whose cells have types: Parquet and Feather, Stata, SPSS and SAS, and Excel."""

import io
import re
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from relerr.core.errors import RelerrError, unknown_name
from relerr.core.warning_filters import muted
from relerr.tables.cells import MISSING_WORDS, TEXT, cite_rows, label_key, listing
from relerr.tables.limits import check_memory
from relerr.tables.numbers import is_fraction
from relerr.tables.reader import (
    ROWS_SEARCHED,
    USE_PARQUET,
    Content,
    Header,
    Reader,
    find_header,
    frame_reader,
)
from relerr.tables.spellings import truth_values
from relerr.tables.text_formats import assumed_code_page

_BLOCK_CELLS = 2**21
_BUFFER_BYTES = 2**18  # for each column; without one, a whole row group is read at once
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")

Batches = Callable[[list[int]], Iterator[pa.RecordBatch]]
_STATISTICAL_GROWTH = 12  # memory for each byte of the file, which may hold a number in one byte
_SAS_MEMBER = b"HEADER RECORD*******MEMB"
_SAS_ROWS = b"HEADER RECORD*******OBS"
_SAS_LINE = 80
_WORKBOOK_GROWTH = 3  # memory for each byte of the unpacked workbook
_EXACT_DIGITS = 15  # of a float
# A formula that no value follows; or a 0, which XlsxWriter puts there while it asks for a recount.
_NO_VALUE = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])"
_ZERO_VALUE = rb"</f><v>0</v>"


def read_parquet(content: Content) -> Reader:
    from pyarrow import parquet

    content = content.in_memory() if content.packed else content
    # In nanoseconds, the default, Spark's 9999-12-31 would wrap around to 1816.
    open_parquet = partial(parquet.ParquetFile, coerce_int96_timestamp_unit="us")
    with content.open() as file:
        footer = open_parquet(file)
        schema, rows = footer.schema_arrow, footer.metadata.num_rows

    def batches(fields: list[int]) -> Iterator[pa.RecordBatch]:
        names = [schema.names[field] for field in fields]
        by_name = len(set(schema.names)) == len(schema)
        with content.open() as file:
            body = open_parquet(file, buffer_size=_BUFFER_BYTES, pre_buffer=False)
            size = _block_rows(fields)
            for batch in body.iter_batches(size, None, names if by_name else None, False):
                yield batch.select(names if by_name else fields)

    return _reader(schema, batches, rows)


def read_feather(content: Content) -> Reader:
    """Also Arrow's stream format, and Feather's first version."""
    content = content.in_memory() if content.packed else content
    mark = content.start(4)
    if mark == b"FEA1":
        from pyarrow import feather

        with muted():  # about the format's age
            cells = feather.read_table(pa.BufferReader(content.whole(growth=2))).to_pandas()
        return frame_reader(cells.set_axis(pd.RangeIndex(1, len(cells) + 1)))
    open_arrow = pa.ipc.open_file if mark == b"ARRO" else pa.ipc.open_stream
    with content.open() as file:
        schema = open_arrow(file).schema

    def batches(fields: list[int]) -> Iterator[pa.RecordBatch]:
        stored = sorted(fields) or [0]  # they come in the file's order, and none would mean all
        options = pa.ipc.IpcReadOptions(included_fields=stored, use_threads=False)
        with content.open() as file:
            body = open_arrow(file, options=options)
            if mark == b"ARRO":
                body = map(body.get_batch, range(body.num_record_batches))
            for batch in body:
                for start in range(0, len(batch), size := _block_rows(fields)):
                    yield batch.slice(start, size).select(list(map(stored.index, fields)))

    return _reader(schema, batches, None)


def _block_rows(fields: list[int]) -> int:
    return max(1000, _BLOCK_CELLS // max(8, len(fields)))


def _reader(schema: pa.Schema, batches: Batches, rows: int | None) -> Reader:
    fields = [
        field for field, name in enumerate(schema.names) if not _UNNAMED_INDEX.fullmatch(name)
    ]
    headers = [schema.names[field] for field in fields]
    # pandas stores an index of evenly spaced numbers, such as IDs, as its start and step alone.
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    counter = next((each for each in indexes if isinstance(each, dict) and each["name"]), None)
    if counter is not None:
        rows = sum(map(len, batches(fields[:1]))) if rows is None else rows
        if rows != len(range(counter["start"], counter["stop"], counter["step"])):
            counter = None  # a part of a table carries the whole table's
    if counter is not None:
        headers.append(str(counter["name"]))

    def blocks(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        stored = [column for column in columns if column < len(fields)]
        done = 0
        for batch in batches([fields[column] for column in stored]):
            index = pd.RangeIndex(done + 1, done + len(batch) + 1)
            cells = dict(zip(stored, map(_values, batch.columns), strict=True))
            if counter is not None:
                cells[len(fields)] = counter["start"] + counter["step"] * (index - 1)
            # The copy puts columns of one type in one array, which makes every later step cheaper.
            yield pd.DataFrame({column: cells[column] for column in columns}, index, copy=True)
            done += len(batch)

    return Reader(headers, blocks, rows)


def _values(column: pa.Array) -> Any:
    """Whole numbers stay exact beside gaps, and no cell becomes a Python object without need."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):  # such as UUIDs
        return _as_text(column)
    if pa.types.is_dictionary(kind):
        nested = pa.types.is_nested(kind.value_type)  # such as the bins of pandas' `cut`
        levels = pd.Index((_as_text if nested else _values)(column.dictionary))
        codes = column.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        merged, distinct = pd.factorize(levels)
        return pd.Categorical.from_codes(merged, distinct).take(codes, allow_fill=True)
    if pa.types.is_decimal(kind):
        column = column.cast(pa.large_string())
        if kind.scale > 0 and kind.precision <= _EXACT_DIGITS:
            column = column.cast(pa.float64())
        elif kind.scale > 0:  # these may be long IDs. A fourth place keeps 1.234 from being 1234.
            for written, plain in ((r"\.0+$|^(0)E-\d+$", r"\1"), (r"(\.\d{3})$", r"\10")):
                column = compute.replace_substring_regex(column, written, plain)
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        return pd.array(list(map(_bytes_as_text, column.to_pylist())), TEXT)
    if str(column.type) in ("string", "large_string", "string_view"):
        return pd.arrays.ArrowStringArray(column.cast(pa.large_string()))
    if column.null_count and pa.types.is_integer(kind):
        exact = pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()
        return exact.__from_arrow__(column)
    if column.null_count and pa.types.is_boolean(kind):
        return pd.BooleanDtype().__from_arrow__(column)
    if pa.types.is_floating(kind) or pa.types.is_integer(kind):
        return column.to_numpy(zero_copy_only=False)
    return column.to_pandas(date_as_object=False).array


def _bytes_as_text(cell: bytes | None) -> str | None:
    """Text that was stored as bytes, or else their hexadecimal digits, as for a hashed key."""
    if cell is None:
        return None
    text = cell.decode(errors="surrogateescape")
    return text if "".join(text.split()).isprintable() else f"0x{cell.hex()}"


def _as_text(column: pa.Array) -> Any:
    return pd.array([None if cell is None else str(cell) for cell in column.to_pylist()], TEXT)


def read_stata(content: Content) -> Reader:
    whole = io.BytesIO(content.whole(_STATISTICAL_GROWTH))
    with (
        muted(),
        pd.read_stata(whole, convert_categoricals=False, iterator=True) as file,
    ):
        cells, label_sets = file.read(), file.value_labels()
        # pandas has no public way to a column's labels that allows two codes to share one.
        named_sets = zip(cells, file._lbllist, strict=True)
    return _labelled(cells, {name: label_sets.get(key, {}) for name, key in named_sets})


def read_spss_or_sas(content: Content, kind: str, encoding: str | None) -> Reader:
    """`kind` is sav, xport or sas7bdat. Codes that the file declares missing are missing."""
    try:
        import pyreadstat
    except ImportError as error:
        raise RelerrError(
            f"{content.name} is an SPSS or SAS file, which needs pyreadstat: "
            "pip install '.[formats]' in relerr's folder. Or save it as CSV."
        ) from error
    whole = content.whole(_STATISTICAL_GROWTH)
    if kind == "xport" and whole.count(_SAS_MEMBER) > 1:
        raise RelerrError(f"{content.name} holds several data sets. Export one alone.")
    read, notes = getattr(pyreadstat, f"read_{kind}"), []
    with tempfile.TemporaryDirectory() as folder, muted():
        path = Path(folder, "table")  # older versions of pyreadstat read only from a path
        path.write_bytes(whole)
        try:
            cells, about = read(str(path))
            if encoding and (about.file_encoding or "UTF-8").upper() != "UTF-8":
                cells, about = read(str(path), encoding=encoding)  # old files name theirs wrongly
        except (UnicodeDecodeError, pyreadstat.ReadstatError):  # a transport file names none
            cells, about = read(str(path), encoding=encoding or "cp1252")
            notes += [] if encoding else [assumed_code_page(content.name)]
    if kind == "xport" and _is_cut_short(whole, len(cells), about.variable_storage_width):
        raise RelerrError(f"{content.name} ends in the middle of a row. Copy or export it again.")
    return replace(_labelled(cells, about.variable_value_labels), notes=notes)


def _is_cut_short(whole: bytes, rows: int, widths: Mapping[str, int]) -> bool:
    """A transport file does not count its rows, but only blanks may follow the last."""
    end = whole.find(_SAS_ROWS) + _SAS_LINE + rows * sum(widths.values())
    return bool(len(whole) % _SAS_LINE or whole[end:].strip(b" \0"))


def _labelled(cells: pd.DataFrame, labels: Mapping[str, Mapping[Any, Any]]) -> Reader:
    """Fully labelled columns become categories of their codes; yes/no labels replace the codes."""
    value_labels: dict[str, Any] = {}
    for name, every_label in labels.items():
        codes = cells[name].dropna().unique().tolist() if every_label else []
        used = {code: every_label.get(code) for code in codes}
        if {"yes", "no"} <= set(map(label_key, every_label.values())):  # then 9 is no amount
            used = {code: label or label_key(code) for code, label in used.items()}
        if not used or not all(isinstance(label, str) for label in used.values()):
            continue
        if truth_values(words := cells[name].map(used)) is not None:
            cells[name] = words
        else:
            cells[name], value_labels[name] = cells[name].astype("category"), used
    cells.index = pd.RangeIndex(1, len(cells) + 1)
    codebooks = {name: dict(each) for name, each in labels.items() if each}
    return replace(frame_reader(cells), value_labels=value_labels, codebooks=codebooks)


def read_workbook(
    content: Content, wanted: Collection[str], sheet: str | None, sheet_key: str
) -> Reader:
    """The cells of `sheet`, or of the one sheet that has the wanted columns."""
    from openpyxl import load_workbook

    name, whole = content.name, content.whole(growth=1)
    with zipfile.ZipFile(io.BytesIO(whole)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_memory(_WORKBOOK_GROWTH * size, f"Reading {name}", USE_PARQUET)
        parts = [archive.read(each) for each in archive.namelist() if each.endswith(".xml")]
    is_stale = any(b'fullCalcOnLoad="1"' in part for part in parts)
    mark = _NO_VALUE + b"|" + _ZERO_VALUE if is_stale else _NO_VALUE
    may_lack_values = any(re.search(mark, part) for part in parts)
    del parts
    load = partial(load_workbook, read_only=True)
    with (
        muted(),  # about styles, which play no part
        closing(load(io.BytesIO(whole), data_only=True)) as book,
    ):
        headers = {}
        for each in book.worksheets:
            each.reset_dimensions()  # some programs record a wrong size
            headers[each.title] = find_header(list(islice(each.values, ROWS_SEARCHED)), wanted)
        title = _choose_sheet(headers, sheet, name, sheet_key)
        if headers[title].names == 0:
            raise RelerrError(f"Sheet {title!r} of {name} is empty.")
        top = headers[title].position + 1
        names, cells = _filled_cells(book[title], top)
        faults = {}
        if may_lack_values:
            with closing(load(io.BytesIO(whole))) as formulas:
                faults = _formula_faults(book[title], formulas[title], top, is_stale)
    places = list(cells)
    cells.columns = [names.get(place, f"Unnamed: {place}") for place in places]
    return replace(
        frame_reader(cells),
        has_blank_lines=True,
        notes=[f"Read sheet {title!r} of {name}."] if len(headers) > 1 else [],
        faults={places.index(place): fault for place, fault in faults.items() if place in places},
    )


def _filled_cells(sheet: Any, top: int) -> tuple[dict[int, Any], pd.DataFrame]:
    """The names in row `top`, and the cells below. Cells that are only formatted don't count."""
    columns: dict[int, dict[int, Any]] = defaultdict(dict)
    for number, row in enumerate(sheet.iter_rows(top, values_only=True), top):
        for place, value in enumerate(row):
            if value is not None:
                columns[place][number] = value
    names = {place: cells.pop(top, "") for place, cells in columns.items()}
    names = {place: name for place, name in names.items() if str(name).strip()}
    typed = {place: _sheet_column(columns.pop(place)) for place in sorted(columns)}
    kept = {place: cells for place, cells in typed.items() if place in names or len(cells)}
    return names, pd.DataFrame(kept).sort_index()


def _sheet_column(cells: dict[int, Any]) -> pd.Series:
    """Words for a missing value go if they stand among numbers or dates; NA may also be an ID."""
    column = pd.Series(list(cells.values()), np.fromiter(cells, np.int64), dtype=object)
    is_value = [not isinstance(c, str) or c.strip().lower() not in MISSING_WORDS for c in column]
    values = column.loc[is_value].infer_objects()
    if values.dtype.kind == "O" and len(values):
        return column if any(map(is_fraction, values)) else column.astype(TEXT)
    return values.convert_dtypes() if values.dtype.kind in "iub" else values  # exact beside gaps


def _formula_faults(values: Any, formulas: Any, top: int, is_stale: bool) -> dict[int, str]:
    """The columns with formulas that a program wrote and no spreadsheet has computed."""
    formulas.reset_dimensions()
    found: dict[int, dict[int, Any]] = defaultdict(dict)
    for rows in zip(values.iter_rows(top + 1), formulas.iter_rows(top + 1), strict=True):
        for cell, formula in zip(*rows, strict=True):
            if formula.data_type == "f":  # one that gave the empty text has the type str
                found[cell.column - 1][cell.row] = "" if cell.data_type == "str" else cell.value
    faults = {}
    for place, results in found.items():
        lacking = np.array([each is None for each in results.values()])
        lacking |= is_stale and set(results.values()) == {0}
        if lacking.any():
            faults[place] = (
                f"has formulas without values in {cite_rows(pd.Index(results), lacking)}. Open the "
                "file in a spreadsheet, recalculate and save it, or leave the column out (ignore=)."
            )
    return faults


def _choose_sheet(headers: dict[str, Header], sheet: str | None, name: str, sheet_key: str) -> str:
    if sheet is not None:
        for title in headers:
            if label_key(title) == label_key(sheet):
                return title
        raise unknown_name("sheet", sheet, headers)
    best = max(headers, key=headers.__getitem__)
    equals = [title for title, header in headers.items() if header.matches == headers[best].matches]
    if len(equals) > 1 and headers[best].matches > 0:
        raise RelerrError(
            f"Several sheets of {name} have these columns: {listing(equals)}. "
            f"Choose one with {sheet_key}=."
        )
    return best
