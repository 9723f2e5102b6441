"""Numbers that are written as text, with a decimal point or comma."""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, cite_rows, trimmed_text

DECIMAL_MARKS = {"point": ".", "comma": ","}
_ROWS_PROBED = 100  # most text columns show at once that they are no numbers
_LARGEST_NUMBER = 1e50  # variances take fourth powers
_GROUP_MARKS = {"point": ",", "comma": "."}
_SPACERS = " '’\u00a0\u202f"  # these group digits under either decimal mark


def number_pattern(decimal: str) -> str:
    mark, group = f"[{DECIMAL_MARKS[decimal]}]", f"[{_GROUP_MARKS[decimal]}{_SPACERS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"[-+−]?(?:{digits}|(?i:inf|infinity))"


def reads_as_number(text: pd.Series, decimal: str | None = None) -> Array:
    """Marks the cells that are numbers with the given decimal mark, or with either."""
    pattern = "|".join(map(number_pattern, [decimal] if decimal else DECIMAL_MARKS))
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)


def parse_numbers(
    column: pd.Series, subject: str, decimal: str = "point", is_settled: bool = False
) -> Array | None:
    """The column as floats with NaN for missing cells, or None if a cell is not a number.

    `decimal` settles values such as 1,234 when the column itself does not.
    If it `is_settled` by other rows of the column, a cell with the other mark is refused.
    """
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan)
    if decimal == "point" and isinstance(column.dtype, pd.StringDtype):  # the usual case, quickly
        starts_plain = _plain_numbers(column.iloc[:_ROWS_PROBED]) is not None
        if starts_plain and (plain := _plain_numbers(column)) is not None:
            return plain
    if not reads_as_number(trimmed_text(column.iloc[:_ROWS_PROBED]).dropna()).all():
        return None
    text = trimmed_text(column)
    if decimal == "point" and (plain := _plain_numbers(text)) is not None:
        return plain
    present = text.notna().to_numpy()
    point, comma = (reads_as_number(text, mark) | ~present for mark in DECIMAL_MARKS)
    if column.dtype == object:  # a stored 1.234 is no thousand, whatever text stands beside it
        comma &= ~np.array(list(map(is_fraction, column)), dtype=bool)
    if not (point | comma).all():
        return None
    if not point.all() and not comma.all():
        raise RelerrError(
            f"{subject} mixes decimal commas ({cite_cells(text, ~point)}) with decimal points "
            f"({cite_cells(text, ~comma)}). Use one of the two."
        )
    if point.all() != comma.all():
        shown = "point" if point.all() else "comma"
        if is_settled and shown != decimal:
            raise RelerrError(
                f"{subject} mixes decimal {shown}s ({cite_cells(text, point != comma)}) with "
                f"decimal {decimal}s in other rows. Use one of the two."
            )
        decimal = shown
    text = text.str.replace(f"[{_GROUP_MARKS[decimal]}{_SPACERS}]", "", regex=True)
    return _plain_numbers(text.str.replace(",", ".").str.replace("−", "-"))


def is_fraction(cell: object) -> bool:
    return isinstance(cell, float | np.floating | Decimal) and math.isfinite(cell) and cell % 1 != 0


def _plain_numbers(text: pd.Series) -> Array | None:
    cells = pa.array(text, pa.large_string())
    if compute.any(empty := compute.equal(cells, "")).as_py():
        cells = compute.if_else(empty, None, cells)
    try:
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def refuse_huge(values: Array, index: pd.Index, subject: str) -> None:
    huge = np.abs(values) > _LARGEST_NUMBER
    if huge.any() and (huge := huge & np.isfinite(values)).any():
        raise RelerrError(
            f"{subject} is too large to compute with in {cite_rows(index, huge)}. "
            "If that is a code for a missing value, leave the cell empty; otherwise rescale it."
        )


def require_numbers(column: pd.Series, subject: str) -> Array:
    values = parse_numbers(column, subject)
    if values is None:
        text = trimmed_text(column)
        words = text.notna().to_numpy() & ~reads_as_number(text)
        raise RelerrError(
            f"{subject} must hold numbers, but has {cite_cells(text, words)}. "
            "Write plain numbers there, and leave missing values empty."
        )
    return values
