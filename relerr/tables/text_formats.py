"""CSV, its relatives and JSON. Cells are read as text, so that long IDs keep their digits."""

import codecs
import csv
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from relerr.core.errors import RelerrError
from relerr.tables.cells import TEXT
from relerr.tables.limits import check_limit, check_memory
from relerr.tables.reader import (
    ROWS_SEARCHED,
    USE_PARQUET,
    Content,
    Reader,
    find_header,
    frame_reader,
)

_SEPARATORS = (",", ";", "\t", "|", " ")
_SHEET_COLUMNS = 2**14  # a spreadsheet may export this many, all but a few of them blank
_BLOCK_BYTES = 2**24  # no row can be longer
_BETWEEN_RECORDS = re.compile(r"[\s,\x1e\ufeff]*")
_LIST_START = re.compile(r"\s*\[(?=\s*[{\]])")
_RECORDS_AT_ONCE = 10_000
_JSON_GROWTH = 4  # memory for each byte of the file
_RECORD_FORM = 'Write one record for each row, as in {"treated": 1, "sales": 2.5}'
_HOW = "in pandas, to_json(orient='records', lines=True)"
PIECE_BYTES = 2**22
_MARKS = (  # UTF-32's mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NAME_ENCODING = "Save it as UTF-8, or name its encoding, as in encoding=cp1251."


def read_delimited(content: Content, wanted: Collection[str], encoding: str | None) -> Reader:
    """Rows are numbered as in a spreadsheet."""
    name = content.name
    notes: list[str] = []
    lines = next(utf8_pieces(content, encoding, notes), b"").splitlines(keepends=True)
    starts = {
        separator: list(islice(_first_rows(lines, separator), ROWS_SEARCHED + 1))
        for separator in _SEPARATORS
    }
    headers = {key: find_header([row for row, _ in rows], wanted) for key, rows in starts.items()}
    by_space = headers.pop(" ")  # a last resort, as spaces also stand within and around names
    if by_space.matches > max(1, *(header.matches for header in headers.values())):
        headers[" "] = by_space
    separator = max(headers, key=lambda key: (headers[key].matches, headers[key].names))
    if headers[separator].names == 0:
        raise RelerrError(f"{name} is empty. Give a table with a row of column names.")
    position = headers[separator].position
    (names, lines_above), *below = starts[separator][position:]
    if len(names) > _SHEET_COLUMNS:
        check_limit("columns", len(names), name, "Keep those that matter.")

    bytes_above = sum(map(len, lines[:lines_above]))
    widths = {len(row) for row, _ in below[: ROWS_SEARCHED // 2] if "".join(row).strip()}
    width = widths.pop() if len(widths) == 1 else len(names)
    if width != len(names) + 1 and (width > len(names) or "".join(names[width:]).strip()):
        width = len(names)

    def every_column() -> Iterator[pd.DataFrame]:
        pieces, row = utf8_pieces(content, encoding, notes), position + 2
        for body in _whole_rows(chain([next(pieces)[bytes_above:]], pieces), separator, name):
            cells, row = _read_cells(body, separator, width, row, name)
            yield cells

    fitted = (
        _fitted_names(names, next(every_column()), name) if width > len(names) else names[:width]
    )

    def blocks(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        for cells in every_column():
            if fitted[len(names) :] == [""] and (extra := cells[width - 1].str.strip() != "").any():
                raise RelerrError(
                    f"Row {extra.idxmax()} of {name} has more fields than the header. "
                    "Quote values that contain the separator."
                )
            yield cells[list(columns)]

    return Reader(
        fitted,
        blocks,
        notes=notes,
        semicolons=separator == ";",
        is_parsed=True,
        has_blank_lines=True,
    )


def _whole_rows(pieces: Iterator[bytes], separator: str, name: str) -> Iterator[bytes]:
    """The text cut anew, so that no row is split, not even one with line breaks in quotes."""
    mark = re.escape(separator.encode())
    rest = b""
    for piece, following in pairwise(chain(pieces, [None])):
        text = rest + (piece or b"")
        quoted = b'"' in text
        if quoted and separator != " " and f'{separator} "'.encode() in text:
            text = re.sub(rb'(%s) +"' % mark, rb'\1"', text)
        if following is None:
            yield text
            return
        end = _line_start(text, len(text))
        while quoted and (opening := _end_of_closed_quotes(text, separator, end)) < end:
            end = _line_start(text, opening)
        if end:
            yield text[:end]
        rest = text[end:]
        if len(rest) > _BLOCK_BYTES:
            raise RelerrError(f"{name} cannot be read: look for an unclosed quote.")


def _end_of_closed_quotes(text: bytes, separator: str, end: int) -> int:
    """Where a quote opens that is still open at `end`, or `end`. Only a field's start opens one."""
    closed = rb'(?:[^"]++|(?<=[^%s\r\n])"|"(?:[^"]++|"")*+")*+' % re.escape(separator.encode())
    match = re.compile(closed).match(text, 0, end)
    return match.end() if match else 0


def _line_start(text: bytes, position: int) -> int:
    """A carriage return at the very end may yet be followed by its line feed."""
    return (
        max(text.rfind(b"\n", 0, position), text.rfind(b"\r", 0, min(position, len(text) - 1))) + 1
    )


def _first_rows(lines: list[bytes], separator: str) -> Iterator[tuple[list[str], int]]:
    """Each row, with the number of lines up to its end."""
    text = (line.decode(errors="replace") for line in lines)
    reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
    with suppress(csv.Error):  # a wrong separator can make one endless field
        for row in reader:
            yield row, reader.line_num


def _read_cells(
    body: bytes, separator: str, width: int, first_row: int, name: str
) -> tuple[pd.DataFrame, int]:
    """The cells, and the number of the row that follows them."""
    blank_rows: list[int] = []
    ragged: list[Any] = []

    def on_other_width(row: Any) -> str:
        if row.text.replace(separator, "").strip():
            ragged.append(row)
            return "error"
        blank_rows.append(row.number - 1)
        return "skip"

    keys = [str(column) for column in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body or b"\n"),
            arrow_csv.ReadOptions(use_threads=False, block_size=_BLOCK_BYTES, column_names=keys),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_other_width,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.large_string())),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise RelerrError(f"{name} cannot be read: look for an unclosed quote.") from error
        row = ragged[0]
        raise RelerrError(
            f"Row {first_row + row.number - 1} of {name} has {row.actual_columns} fields where the "
            f"table has {width}: {row.text[:60]!r}. Remove notes and totals, close any open quote, "
            f"and quote values that contain {separator!r}."
        ) from error
    cells = table.to_pandas(types_mapper={pa.large_string(): pd.StringDtype("pyarrow")}.get)
    numbers = pd.RangeIndex(first_row, first_row + len(cells) + len(blank_rows))
    cells.index, cells.columns = numbers.delete(blank_rows), range(width)
    broken_last = len(cells) and re.search("[\r\n]", cells.iloc[-1, -1])
    if broken_last and _end_of_closed_quotes(body, separator, len(body)) < len(body):
        raise RelerrError(f"Row {cells.index[-1]} of {name} opens a quote and never closes it.")
    return cells, numbers.stop


def _fitted_names(names: list[str], cells: pd.DataFrame, name: str) -> list[str]:
    """Rows with one field more than the header end in a separator, or start with R's row names."""
    if (cells.iloc[:, -1].str.strip() == "").all():
        return [*names, ""]
    first = cells.iloc[:, 0]
    if first[first != ""].is_unique:
        return ["", *names]
    raise RelerrError(
        f"The rows of {name} have {cells.shape[1]} fields, but its header has {len(names)}. "
        "Name every column, and quote values that contain the separator."
    )


def read_records(content: Content, encoding: str | None) -> Reader:
    """A key that a record lacks is a missing value; nested keys are joined by dots."""
    notes: list[str] = []
    whole = bytearray()
    for piece in utf8_pieces(content, encoding, notes):
        whole += piece
        check_memory(_JSON_GROWTH * len(whole), f"Reading {content.name}", USE_PARQUET)
    records = _records(whole.decode(), content.name)
    del whole
    blocks: list[pd.DataFrame] = []
    keys: set[str] = set()
    while batch := list(islice(records, _RECORDS_AT_ONCE)):
        keys.update(*batch)
        if not blocks and len(batch) == 1:
            raise RelerrError(f"{content.name} holds a single JSON object. {_RECORD_FORM}: {_HOW}.")
        check_limit("columns", len(keys), content.name, f"{_RECORD_FORM}.")
        blocks.append(pd.DataFrame(batch, dtype=object).apply(_as_text))
    if not blocks:
        raise RelerrError(f"{content.name} is empty. {_RECORD_FORM}.")
    cells = pd.concat(blocks, ignore_index=True)
    cells.index += 1
    return replace(frame_reader(cells), notes=notes, decimal="point")


def _records(text: str, name: str) -> Iterator[dict[str, Any]]:
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_flattened
    )
    listed = _LIST_START.match(text)
    position, end = 0, len(text)
    if listed:
        position, end = listed.end(), text.rfind("]")
        if end < 0 or text[end + 1 :].strip():
            raise RelerrError(f"The list of records in {name} is not closed. Export it again.")
    while (position := _BETWEEN_RECORDS.match(text, position).end()) < end:  # type: ignore[union-attr]
        try:
            record, after = decoder.raw_decode(text, position)
            if not isinstance(record, dict):
                raise ValueError("it has no keys")
        except ValueError as error:
            line = text.count("\n", 0, position) + 1
            cause = getattr(error, "msg", error)
            raise RelerrError(
                f"Line {line} of {name} is no record ({cause}). {_RECORD_FORM}."
            ) from error
        yield record
        position = after


def _flattened(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if dict in map(type, record.values()):
        nested = [(key, value) for key, value in pairs if type(value) is dict]
        pairs = [(key, value) for key, value in pairs if type(value) is not dict]
        pairs += [
            (f"{key}.{inner}", cell) for key, value in nested for inner, cell in value.items()
        ]
        record = dict(pairs)
    if len(record) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"it has the key {repeated!r} twice")
    return record


def _as_text(column: pd.Series) -> pd.Series:
    """Lists stay as they are, to be refused if the column is used."""
    return column if list in set(map(type, column)) else column.astype(TEXT)


def utf8_pieces(content: Content, given: str | None, notes: list[str]) -> Iterator[bytes]:
    """The text without a byte-order mark or NUL padding.

    The content decides between UTF-8 and a code page, and `given` only names the code page.
    """
    name, encoding, decoder, lines, first = content.name, None, None, 0, True
    if given is not None:
        _decoder(given)
    with content.open() as file:
        while piece := file.read(PIECE_BYTES) + file.readline(PIECE_BYTES):
            if encoding is None:
                encoding = (first and _marked_encoding(piece)) or _evident_encoding(piece, given)
                if encoding == "cp1252" != given and assumed_code_page(name) not in notes:
                    notes.append(assumed_code_page(name))
            if encoding is not None:
                decoder = decoder or _decoder(encoding)
                try:
                    text = decoder.decode(piece, final=len(piece) < PIECE_BYTES)
                    piece = (text.removeprefix("\ufeff") if first else text).encode()
                except UnicodeError as error:
                    line = lines + piece.count(b"\n", 0, getattr(error, "start", 0)) + 1
                    raise RelerrError(
                        f"{name} is not valid {encoding} text in line {line}. {_NAME_ENCODING}"
                    ) from error
            lines, first = lines + piece.count(b"\n"), False
            yield piece.replace(b"\0", b"").removesuffix(b"\x1a")


def assumed_code_page(name: str) -> str:
    return f"{name} is not UTF-8 and was read as Windows-1252; encoding= overrides that."


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)  # fails for codecs that are not for text, too
    except LookupError as error:
        raise RelerrError(
            f"encoding={encoding} is not a text encoding. {_NAME_ENCODING}"
        ) from error
    return codecs.getincrementaldecoder(encoding)()


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each digit and separator.
    start = content[:4000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return None


def _evident_encoding(content: bytes, given: str | None) -> str | None:
    """None for plain ASCII, which leaves it open. Seven-bit encodings show by their escapes."""
    if content.isascii():
        return given if given and b"\x1b" in content else None
    valid = content.decode(errors="ignore")
    invalid_bytes = len(content) - len(valid.encode())
    # In a code page most non-ASCII bytes are invalid as UTF-8; a few would be damage instead.
    if invalid_bytes > len(valid) - len(valid.encode("ascii", errors="ignore")):
        return given or "cp1252"
    return given if given and invalid_bytes else "UTF-8"
