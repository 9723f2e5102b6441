"""Dates and durations as numbers of days."""

from datetime import datetime

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.tables.cells import trimmed_text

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
_ORDER_OF_FORM = {"%d/%m": "day", "%d-%m": "day", "%m/%d": "month", "%m-%d": "month"}
_EITHER_ORDER = r"[0-9]{1,2}[-/][0-9]{1,2}[-/][0-9]{4}"
_ZONE = r"[T ][0-9:.]+ ?[-+Z]"
_NO_MONTH = "(?:1[3-9]|2[0-9]|3[01])"
_SHOWS_ORDER = {
    "day": rf"{_NO_MONTH}[-/][0-9]{{1,2}}[-/][0-9]{{4}}",
    "month": rf"[0-9]{{1,2}}[-/]{_NO_MONTH}[-/][0-9]{{4}}",
}


def days(column: pd.Series) -> Array:
    """Durations in days, and times in days since 1970."""
    if column.dtype.kind == "m":
        return (column / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
    # In the column's own unit, as nanoseconds would end in the year 2262.
    times = pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None).to_numpy()
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "D")


def orders_shown(column: pd.Series) -> set[str]:
    """Whether some dates must have the "day" first, and whether some must have the "month"."""
    text = trimmed_text(pd.Series(column.unique()))
    return {order for order, start in _SHOWS_ORDER.items() if text.str.match(start).any()}


def has_open_order(text: pd.Series) -> bool:
    """Whether the first date is of a form in which day and month could change places."""
    return bool(text.dropna().iloc[:1].str.match(_EITHER_ORDER).any())


def order_of(form: str | None) -> str | None:
    return _ORDER_OF_FORM.get((form or "")[:5])


def date_format(text: pd.Series, order: str | None = None) -> str | None:
    """The one format that fits every cell, if there is one.

    01/02/2024 alone fits two, unless the `order` says which comes first.
    """
    distinct = text.dropna().drop_duplicates()
    if distinct.empty or not distinct.str.fullmatch(DATE_PATTERN).all():
        return None
    day_formats = [each for each in _DAY_FORMATS if order is None or order_of(each) == order]
    others = (day + time for day in day_formats for time in _TIME_FORMATS)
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
    codes, labels = pd.factorize(text)
    distinct = pd.Series(labels)
    if distinct.isin(("today", "now")).any():  # pandas would read the clock
        return None
    found = np.empty(len(distinct))
    # Apart, as pandas 2 gives a time without a zone the zone of the one before it.
    is_zoned = distinct.str.contains(_ZONE).to_numpy(bool)
    for rows in (is_zoned, ~is_zoned):
        if rows.any():
            dates = pd.to_datetime(distinct[rows], format=form, utc=True, errors="coerce")
            found[rows] = days(dates)
    return None if np.isnan(found).any() else np.append(found, np.nan)[codes]


def parse_durations(text: pd.Series) -> Array | None:
    """In days, or None unless every cell is like 3 days, 01:30:00 or P3DT1H30M0S."""
    if not text.dropna().str.fullmatch(f"(?:{DURATION_PATTERN})").all():
        return None
    durations = pd.to_timedelta(text, errors="coerce")
    return days(durations) if durations.count() == text.count() else None
