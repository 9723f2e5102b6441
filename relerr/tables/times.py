"""Times to an event as users give them, and the horizons that they can support."""

from dataclasses import replace

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.follow_up import Endpoint, FollowUp
from relerr.tables.arms import Arms
from relerr.tables.cells import cite_cells, listing, trimmed_text
from relerr.tables.dates import date_format
from relerr.tables.numbers import parse_numbers
from relerr.tables.outcomes import code_outcome
from relerr.tables.rows import CheckedRows
from relerr.tables.spellings import label_codes, truth_values

FEWEST_REACHING = 10  # rows of an arm
_REACHING_SHARE = 0.2  # of each arm, at the horizon that is suggested
_TIED_SHARE = 0.05  # of all rows: a time that so many have is the study's own end
_MOSTLY = 0.8
_MOST_CODES = 10  # a column with more values is no status
_ROWS_PROBED = 100
_LEAST_DATE, _NARROW = 1900, 0.9  # years, and dates kept as numbers, lie far from 0
_CODING = "1 for a row whose time ended in the event, and 0 for one that was censored"
_SUBTRACT = "Give the time from each row's start to its event or last contact, as a number of days."


def code_times(column: pd.Series, subject: str) -> Array:
    if column.dtype.kind == "m":
        raise RelerrError(
            f"{subject} holds durations. Give plain numbers in the unit of the horizon, such as "
            "times / pandas.Timedelta(days=1)."
        )
    if column.dtype.kind == "M" or _reads_as_dates(column, subject):
        raise RelerrError(f"{subject} holds dates. {_SUBTRACT}")
    times = code_outcome(column, subject)
    if (negative := times < 0).any():
        raise RelerrError(
            f"{subject} has {cite_cells(column, negative)}, but a time cannot be negative. Correct "
            "those rows, or leave the cell empty if it is a code for a missing time."
        )
    known = times[np.isfinite(times)]
    if len(known) and known.min() >= max(_LEAST_DATE, _NARROW * np.median(known)):
        raise RelerrError(
            f"{subject} runs from {known.min():.10g} to {known.max():.10g}, so it seems to hold "
            f"dates. {_SUBTRACT}"
        )
    return times


def _reads_as_dates(column: pd.Series, subject: str) -> bool:
    if column.dtype.kind != "O" or parse_numbers(column.iloc[:_ROWS_PROBED], subject) is not None:
        return False
    return date_format(trimmed_text(column.iloc[:_ROWS_PROBED]).dropna()) is not None


def code_events(column: pd.Series, subject: str) -> Array:
    """1, 0 and NaN. Other codes are refused, as programs disagree on what they mean."""
    events = parse_numbers(column, subject)
    if events is None:
        events = truth_values(column, expected=True)
    if events is not None and (np.isin(events, (0, 1)) | np.isnan(events)).all():
        return events
    if events is None:
        labels = label_codes(column)[1]
        found = f"the labels {listing(labels)}"
    else:
        labels = [f"{each:g}" for each in np.unique(events[~np.isnan(events)])[:_ROWS_PROBED]]
        found = f"the values {listing(labels)}"
    if labels == ["1", "2"]:
        hint = " In R's survival package 2 is the event, and then subtracting 1 does that."
    elif len(labels) <= 2:
        hint = " Yes and no will do too."
    elif len(labels) <= _MOST_CODES:
        hint = (
            " If a code is for a competing event, relerr cannot keep the two apart. Count both as "
            "the event, to study the time to either. Counting it as censoring would describe a "
            "world in which it never happens."
        )
    else:
        hint = " The time itself goes in outcome=."
    raise RelerrError(f"{subject} has {found}. Recode it as {_CODING}.{hint}")


def refuse_lone_horizon(horizon: float | None, target: str | None) -> None:
    if horizon is not None or target not in (None, "rmst"):
        given = "horizon=" if horizon is not None else "target="
        raise RelerrError(f"{given} is for a time to an event. Add event=, with {_CODING}.")


def as_follow_up(rows: CheckedRows, horizon: float | None, target: str) -> CheckedRows:
    """`rows` have times as their outcome. They get what was observed of the endpoint."""
    if "event" not in rows.columns:
        raise RelerrError(
            "The training rows have no event. Give it in their file under the same name, or as "
            "train=(X, treatment, time, {'event': ...})."
        )
    if horizon is None:
        raise no_horizon(rows.outcome, rows.treatment)
    endpoint = Endpoint(target, float(horizon), rows.outcome_name, rows.event_name)
    follow_up = FollowUp(rows.outcome, rows.columns["event"] == 1, endpoint)
    columns = {role: values for role, values in rows.columns.items() if role != "event"}
    return replace(rows, outcome=follow_up.observed, columns=columns, follow_up=follow_up)


def no_horizon(times: Array, treatment: Array) -> RelerrError:
    return RelerrError(
        "event= needs horizon=, the time up to which the effect is measured, in the unit of the "
        f"times. Choose it by your question. These rows would support "
        f"{horizon_for(times, treatment)}."
    )


def horizon_for(times: Array, treatment: Array, most: float = np.inf) -> str:
    """Words for a round horizon that a fair part of every arm reaches."""
    horizon = most
    for arm in np.unique(treatment):
        own = np.sort(times[treatment == arm])
        reaching = min(max(int(_REACHING_SHARE * len(own)), 2 * FEWEST_REACHING), len(own) // 2)
        horizon = min(horizon, own[-max(reaching, 1)])
    if horizon <= 0:
        return "no horizon, as most times are 0"
    if np.mean(times == horizon) < _TIED_SHARE:
        unit = 10 ** (np.floor(np.log10(horizon)) - 1)
        horizon = unit * np.floor(horizon / unit + 1e-9)
    return f"horizon={horizon:.10g}"


def check_horizon(follow_up: FollowUp, treatment: Array, arms: Arms) -> None:
    """Refuse one before which nothing happens, or of which the rows cannot speak."""
    times, horizon = follow_up.times, follow_up.endpoint.horizon
    if not follow_up.events.any():
        raise RelerrError(f"No row has the event. Give event= as {_CODING}.")
    finding = None
    if not follow_up.failed.any():
        if sign := reversal_sign(follow_up):
            raise RelerrError(f"{sign}, so event= seems to be reversed. Give it as {_CODING}.")
        finding = f"The first event is at {times[follow_up.events].min():.6g}, after"
    elif follow_up.censored.any() and times.max() < horizon:
        finding = f"The longest time is {times.max():.6g}, short of"
    else:
        for arm in np.unique(treatment):
            own = treatment == arm
            last = times[own].max()
            if follow_up.censored[own & (times == last)].any():
                label = [arms.control, *arms.treated][int(arm)]
                finding = f"The arm {label!r} is followed only up to {last:.6g}, short of"
    if finding:
        raise RelerrError(
            f"{finding} horizon={horizon:.10g}. Give the horizon in the unit of the times. These "
            f"rows would support {horizon_for(times, treatment)}."
        )


def reversal_sign(follow_up: FollowUp) -> str | None:
    """Words for the look of a status that is 1 for the censored rows, if it has that look."""
    times, events = follow_up.times, follow_up.events
    early = int(np.sum(times < times[events].min(initial=np.inf)))
    is_late = times >= np.quantile(times, 0.9)
    if early < max(FEWEST_REACHING, _TIED_SHARE * len(times)) or events[is_late].mean() < _MOSTLY:
        return None
    return f"{early:,} rows are censored before any event, and the longest times end in one"


def check_censored_times(times: Array, events: Array, subject: str) -> None:
    """A time to churn is often left blank for those who stay. Without them, all rows churn."""
    lacking, censored = np.isnan(times) | (times == 0), events == 0
    count = int(np.sum(lacking & censored))
    if count >= max(FEWEST_REACHING, _MOSTLY * censored.sum()) and count > _MOSTLY * lacking.sum():
        raise RelerrError(
            f"{subject} is empty or 0 for {count:,} of the {censored.sum():,} censored rows. Give "
            "them the time for which they were followed. Leaving them out would bias the effect."
        )
