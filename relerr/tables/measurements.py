"""Whether a column holds numbers, dates, durations or labels, and what stands in the way."""

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, cite_rows, listing, trimmed_text
from relerr.tables.dates import DATE_PATTERN, DURATION_PATTERN, days, parse_dates, parse_durations
from relerr.tables.numbers import parse_numbers, reads_as_number, refuse_huge
from relerr.tables.spellings import truth_values

LEAVE_OUT = "leave it out of the covariates (ignore= on the command line)"
_MOST_NUMBERS_AS_LABELS = 10  # "0, 1, 2, 3+" are labels; more values than this are a measurement
_DECORATED_NUMBER = (
    r"[-+(]*[$€£¥]?\s?-?[0-9][0-9.,]*\s?(?:[-$€£¥%)]|\s[A-Za-z]{1,5})|-?[$€£¥]\s?-?[0-9][0-9.,]*"
)


def measured(column: pd.Series, subject: str, decimal: str = "point") -> tuple[str, Array | None]:
    """The column's kind, and unless it is a category its values, with NaN for gaps."""
    if column.dtype.kind in "mM":
        return "date" if column.dtype.kind == "M" else "duration", days(column)
    values = parse_numbers(column, subject, decimal)
    if values is None:
        if (values := truth_values(column)) is not None:
            return "yes/no", values
        if (values := parse_dates(text := trimmed_text(column))) is not None:
            return "date", values
        # A few, such as 30 days and 90 days, may as well be the names of plans.
        values = parse_durations(text) if text.nunique() > _MOST_NUMBERS_AS_LABELS else None
        return "category" if values is None else "duration", values
    if np.isinf(values).any():
        raise RelerrError(
            f"{subject} is infinite in {cite_rows(column.index, np.isinf(values))}. "
            "Correct those values, or mark them as missing."
        )
    refuse_huge(values, column.index, subject)
    return "yes/no" if column.dtype.kind == "b" else "number", values


def check_labels(column: pd.Series, subject: str) -> list[str]:
    """Refuse a measurement in all but form, which as a category would be wasted; else any notes."""
    text = trimmed_text(column).dropna()
    if not text.drop_duplicates().str.contains("[0-9]").any():
        return []
    numeric, dated, decorated = number_like(text)
    like = numeric | dated | decorated
    if like.mean() > 0.5 and text[like].nunique() > _MOST_NUMBERS_AS_LABELS:
        if dated.mean() > 0.5:
            odd = dated if dated.all() else ~dated
            raise RelerrError(
                f"{subject} holds dates that are ambiguous or in several forms: "
                f"{cite_cells(text, odd)}. Write them as 2024-12-31, or {LEAVE_OUT}."
            )
        raise RelerrError(
            f"{subject} looks numeric, but has {cite_cells(text, ~numeric)}. Write plain "
            f"numbers or nothing there, or {LEAVE_OUT}. If they are codes, list the column in "
            "categories=[...], or prefix a letter."
        )
    if not numeric.any():
        return []
    words = listing(text[~numeric].unique(), 3)
    return [f"{subject} is read as categories, since it has {words} besides numbers."]


def number_like(text: pd.Series) -> tuple[Array, Array, Array]:
    dated, decorated = (
        text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)
        for pattern in (DATE_PATTERN, f"{_DECORATED_NUMBER}|{DURATION_PATTERN}")
    )
    return reads_as_number(text), dated, decorated


def looks_measured(text: pd.Series) -> Array:
    """Marks the cells that are numbers or dates in all but form."""
    return np.any(number_like(text), axis=0)
