"""Numbers, dates and durations that are written as text. The last two become numbers of days."""

from collections.abc import Sequence
from datetime import datetime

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
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}"
DATE_PATTERN = (
    r"(?:[0-9]{1,4}[-/. ](?:[0-9]{1,2}|[A-Za-z]{3})[-/. ][0-9]{1,4}"
    rf"|(?:[0-9]{{1,2}}[- ]?{_MONTH}[- ]?|{_MONTH} [0-9]{{1,2}},? )[0-9]{{4}})(?:[T :][0-9].*)?"
)
_CLOCK = r"[0-9]{1,3}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?"
DURATION_PATTERN = rf"-?[0-9]+ days?(?:,? \+?{_CLOCK})?|{_CLOCK}|-?P-?[0-9]+DT[0-9HM.]+S"
# None has a year of two digits, which would leave the century open.
_DAY_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%b %d %Y", "%d %B %Y", "%B %d, %Y"),
)
_TIME_FORMATS = ("", " %H:%M", " %H:%M:%S", ":%H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def _pattern(decimal: str) -> str:
    mark, group = f"[{DECIMAL_MARKS[decimal]}]", f"[{_GROUP_MARKS[decimal]}{_SPACERS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"[-+−]?(?:{digits}|(?i:inf|infinity))"


def reads_as_number(text: pd.Series, decimal: str | None = None) -> Array:
    """Marks the cells that are numbers with the given decimal mark, or with either."""
    pattern = "|".join(map(_pattern, [decimal] if decimal else DECIMAL_MARKS))
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)


def evident_decimal(columns: Sequence[pd.Series]) -> str | None:
    """The mark that some numbers need and none contradicts: 0,5 shows it, and 1,234 does not.

    The columns are equally long. One that is mostly words is no evidence.
    """
    text = trimmed_text(pd.concat(columns))
    point, comma = (reads_as_number(text, each).reshape(len(columns), -1) for each in DECIMAL_MARKS)
    present = text.notna().to_numpy().reshape(len(columns), -1)
    numeric = 2 * (point | comma).sum(axis=1) > present.sum(axis=1)
    needs_point, needs_comma = (point & ~comma)[numeric].any(), (comma & ~point)[numeric].any()
    if needs_point == needs_comma:
        return None
    return "point" if needs_point else "comma"


def parse_numbers(column: pd.Series, subject: str, decimal: str | None = "point") -> Array | None:
    """The column as floats with NaN for missing cells, or None if a cell is not a number.

    `decimal` settles values such as 1,234 when the column itself does not; None refuses them.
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
    if not (point | comma).all():
        return None
    if not point.all() and not comma.all():
        raise RelerrError(
            f"{subject} mixes decimal commas ({cite_cells(text, ~point)}) with decimal points "
            f"({cite_cells(text, ~comma)}). Use one of the two."
        )
    if point.all() != comma.all():
        decimal = "point" if point.all() else "comma"
    elif decimal is None:
        marked = text.str.contains("[.,]").to_numpy(bool, na_value=False)
        if marked.any():
            raise RelerrError(
                f"{subject} has {cite_cells(text, marked)}, where the mark could be a decimal "
                "mark or a thousands separator. Give decimal=point or decimal=comma."
            )
    text = text.str.replace(f"[{_GROUP_MARKS[decimal or 'point']}{_SPACERS}]", "", regex=True)
    return _plain_numbers(text.str.replace(",", ".").str.replace("−", "-"))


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


def days(column: pd.Series) -> Array:
    """Durations in days, and times in days since 1970."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    # In the column's own unit, as nanoseconds would end in the year 2262.
    times = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy()
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def date_format(text: pd.Series) -> str | None:
    """The one format that fits every cell, if there is one; 01/02/2024 alone fits two."""
    distinct = text.dropna().drop_duplicates()
    if distinct.empty or not distinct.str.fullmatch(DATE_PATTERN).all():
        return None
    others = (day + time for day in _DAY_FORMATS for time in _TIME_FORMATS)
    likely = ["ISO8601", *(each for each in others if _fits(distinct.iloc[0], each))]
    fitting = [each for each in likely if parse_dates(distinct, each) is not None]
    # May is both a short and a full name, and means the same either way.
    return fitting[0] if len({each.replace("%B", "%b") for each in fitting}) == 1 else None


def _fits(cell: str, form: str) -> bool:
    try:
        return bool(datetime.strptime(cell, form))
    except ValueError:
        return False


def parse_dates(text: pd.Series, form: str | None = None) -> Array | None:
    """Days since 1970, or None unless `form`, by default the evident one, fits every cell."""
    form = form or date_format(text)
    if form is None:
        return None
    dates = pd.to_datetime(text, format=form, utc=True, errors="coerce")
    return days(dates) if dates.count() == text.count() else None


def parse_durations(text: pd.Series) -> Array | None:
    """In days, or None unless every cell is like 3 days, 01:30:00 or P3DT1H30M0S."""
    if not text.dropna().str.fullmatch(f"(?:{DURATION_PATTERN})").all():
        return None
    durations = pd.to_timedelta(text, errors="coerce")
    return days(durations) if durations.count() == text.count() else None
