"""What a doubtful number means: 1.234 or 1,234, whose mark may part decimals or thousands.

The other numbers of its column tell, wherever they stand. If they don't, it is read as in the
fitted rows. It is refused if it would mean one thing alone and another beside those numbers.
"""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import MISSING_WORDS, cite_cells, is_text, trimmed_text
from relerr.tables.numbers import DECIMAL_MARKS, number_pattern, parse_numbers, reads_as_number
from relerr.tables.reader import add_notes

# For "." and ",", whether a column that had it was written with a decimal "point" or "comma".
# A decimal point needs no entry.
Marks = dict[str, str]
Evidence = Callable[[pd.Series], set[str]]  # the readings that some cells need

_NUMBERS = {decimal: re.compile(number_pattern(decimal)) for decimal in DECIMAL_MARKS}
_DOUBTFUL = r"[-+−]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}(?:[eE][-+]?[0-9]+)?"
_CELLS_GLANCED_AT = 5


class FileDecimals:
    """Settles the decimal mark once for each column of a file, however its rows are cut up.

    `first_shown(evidence, names)` searches the file. The `given` mark serves where the file shows
    none. `fitted` has the columns' `Marks` in the rows that a model was fitted on, if these are new
    rows.
    """

    def __init__(
        self,
        name: str,
        first_shown: Callable[[Evidence, tuple[str, ...] | None], set[str]],
        notes: list[str],
        *,
        given: str | None,
        prescribed: str | None,
        semicolons: bool,
    ) -> None:
        self._name, self._first_shown, self._notes = name, first_shown, notes
        self._given, self._prescribed, self._semicolons = given, prescribed, semicolons
        self._by_column: dict[str, str | None] = {}
        self.fitted: dict[str, Marks | None] = {}
        self.marks: dict[str, Marks] = {}

    def numbers(self, column: pd.Series) -> Array | None:
        """Some rows of a column of text, or None if one is no number."""
        title, marks = str(column.name), marks_in(column)
        subject = f"Column {title!r} of {self._name}"
        if not marks:
            return parse_numbers(column, subject)
        if title not in self._by_column and not all(_first_readings(column)):
            return None
        of_column = self._of_column(column)
        shown = of_column or self._prescribed or _only(self._first_shown(decimals_shown, None))
        if self._given:
            self._note_if_overruled(shown)
            decimal: str | None = shown or self._given
        else:
            # A format that prescribes the point is as good as a model that was fitted with it.
            fitted = {} if self._prescribed else self.fitted.get(title)
            fix = "Give decimal=point or decimal=comma."
            decimal = _checked_decimal(column, marks, shown, fitted, self._semicolons, subject, fix)
        if decimal is not None:
            self.marks.setdefault(title, {}).update(_unusual(marks, decimal))
        return parse_numbers(column, subject, decimal or "point", is_settled=of_column is not None)

    def _of_column(self, column: pd.Series) -> str | None:
        """The first mark that any of its rows was seen to need."""
        title = str(column.name)
        if title not in self._by_column:
            shown = decimals_shown(column) or self._first_shown(decimals_shown, (title,))
            self._by_column[title] = _only(shown)
        return self._by_column[title]

    def _note_if_overruled(self, shown: str | None) -> None:
        if shown in (None, self._given) or self._prescribed:
            return
        note = (
            f"{self._name} shows a decimal {shown}, so decimal={self._given} was not applied to it."
        )
        add_notes(self._notes, [note])


def marks_of(column: pd.Series) -> Marks:
    """Of a column of numbers that is fitted on, and is given in Python."""
    if column.dtype.kind != "O":
        return {}
    text = trimmed_text(column)
    return _unusual(marks_in(text), _only(decimals_shown(text)) or "point")


def decimal_in_new_rows(column: pd.Series, fitted: Marks | None, subject: str) -> str:
    """For a column that is given in Python. `fitted` is None in the model of an earlier release."""
    if fitted is None or column.dtype.kind != "O":
        return "point"
    text, fix = trimmed_text(column), "Give this column as numbers, and not as text."
    marks, shown = marks_in(text), _only(decimals_shown(text))
    return _checked_decimal(text, marks, shown, fitted, False, subject, fix) or "point"


def decimals_shown(column: pd.Series) -> set[str]:
    """The marks that some numbers need: 0,5 shows a comma, and 1,234 does not.

    A column that is mostly words is no evidence.
    """
    if not is_text(column):
        return set()
    first = _first_readings(column)
    if all(first) and (shown := {each[0] for each in first if len(each) == 1}):
        return shown  # the usual case, quickly
    if not marks_in(column):
        return set()
    text = trimmed_text(column)
    point, comma = (reads_as_number(text, decimal) for decimal in DECIMAL_MARKS)
    if 2 * np.sum(point | comma) <= text.count():
        return set()
    needed = {"point": point & ~comma, "comma": comma & ~point}
    return {decimal for decimal, cells in needed.items() if cells.any()}


def marks_in(column: pd.Series) -> set[str]:
    """Which of "." and "," the text has. Searching its bytes whole costs next to nothing."""
    text = column if isinstance(column.dtype, pd.StringDtype) else trimmed_text(column)
    cells = pa.array(text.array, pa.large_string())
    found = set()
    for part in cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]:
        _, offsets, content = part.buffers()
        if len(part) and content is not None:
            start, end = np.frombuffer(offsets, np.int64)[[part.offset, part.offset + len(part)]]
            stored = content[start:end].to_pybytes()
            found |= {mark for mark in ".," if mark.encode() in stored}
    return found


def _checked_decimal(
    column: pd.Series,
    marks: Collection[str],
    shown: str | None,
    fitted: Marks | None,
    semicolons: bool,
    subject: str,
    fix: str,
) -> str | None:
    """The decimal mark to read the column with; None if it has no doubtful number.

    `shown` is the one that other numbers need, and `marks` are the signs that the column has.
    """
    expects_comma = semicolons or "comma" in (fitted or {}).values()
    if_alone = ({} if expects_comma else {".": "point"}) | (fitted or {})
    decimal = shown
    for mark in sorted(marks):
        if shown and (fitted is None or if_alone.get(mark) in (None, shown)):
            continue
        text = trimmed_text(column)
        doubtful = text.str.fullmatch(_DOUBTFUL.format(mark=mark)).to_numpy(bool, na_value=False)
        if not doubtful.any() or not (reads_as_number(text) | text.isna()).all():
            continue
        if shown:
            raise RelerrError(
                f"{subject} has a decimal {shown}, but {cite_cells(text, doubtful)} would be "
                f"read as another number if it stood alone. {fix}"
            )
        if mark not in if_alone or decimal not in (None, if_alone[mark]):
            raise RelerrError(
                f"{subject} has {cite_cells(text, doubtful)}, where the mark could be a decimal "
                f"mark or a thousands separator. {fix}"
            )
        decimal = if_alone[mark]
    return decimal


def _first_readings(column: pd.Series) -> list[list[str]]:
    """For each of the first cells that is not missing, the marks with which it is a number."""
    cells = (
        cell.strip() for cell in column.array[:_CELLS_GLANCED_AT].tolist() if isinstance(cell, str)
    )
    return [
        [decimal for decimal, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
        for cell in cells
        if cell.lower() not in MISSING_WORDS
    ]


def _unusual(marks: Iterable[str], decimal: str) -> Marks:
    return {mark: decimal for mark in sorted(marks) if (mark, decimal) != (".", "point")}


def _only(shown: set[str]) -> str | None:
    return next(iter(shown)) if len(shown) == 1 else None
