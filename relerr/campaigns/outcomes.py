"""A table of outcomes lined up with a plan's rows. Nothing is filled in or left out silently."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.campaigns.records import Draw
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require, unknown_name
from relerr.core.follow_up import Endpoint, FollowUp
from relerr.tables.cells import TEXT, cite_cells, cite_rows, listing, subject_of
from relerr.tables.joining import near_miss, places_among
from relerr.tables.numbers import refuse_huge
from relerr.tables.outcomes import code_outcome
from relerr.tables.times import check_censored_times, code_events, code_times

UNKNOWN = -1  # the arm of a row for which no one says what was done
REPEATS = ("error", "sum")
_MANY_DEPARTURES = 0.05  # of the rows that were to be treated, or of those that were not
_MANY_STRANGERS = 0.5  # of a table's rows
_MOST_LIFT, _FEWEST_EXPECTED = 10, 4.6  # so many events are all missing one time in a hundred
_ROUNDED_ID = r"\d{15,}0|\d\.\d+[Ee]\+\d+"
_FEWEST_SIGNS = 20  # of a fault in a whole table


@dataclass(frozen=True)
class Untidy:
    """What the user says of rows that are `absent`, and of IDs that the table `repeats`."""

    absent: Any = None
    repeats: str = "error"

    def __post_init__(self) -> None:
        is_number = isinstance(self.absent, Real) and math.isfinite(self.absent)
        require(self.absent is None or is_number, "absent", self.absent, "a number, such as 0")
        if self.repeats not in REPEATS:
            raise unknown_name("value of repeats", self.repeats, REPEATS)


@dataclass(frozen=True, eq=False)
class Given:
    """A user's rows, from the `source`. Without `ids`, they are the plan's rows in order.

    `done` has the number of the arm that each really got. `notes` say how they were read.
    With an `event`, the outcome is a time.
    """

    source: str
    outcome: pd.Series
    ids: pd.Series | None = None
    done: Array | None = None
    notes: Sequence[str] = ()
    event: pd.Series | None = None


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The `values` of the drawn rows, and their `follow_up` if the outcome is a time to an event.

    `departures` says how many rows did not get their arm, unless one of the `warnings` does.
    """

    values: Array
    name: str | None
    departures: str | None
    warnings: list[str]
    notes: list[str]
    follow_up: FollowUp | None = None


def joined(
    draw: Draw, own: pd.Series, given: Given, untidy: Untidy, endpoint: Endpoint | None = None
) -> Outcomes:
    """For the plan whose rows have the IDs `own`. Times to an event need an `endpoint`."""
    name, subject = given.outcome.name, subject_of("outcome", given.outcome)
    values = (code_outcome if endpoint is None else code_times)(given.outcome, subject)
    events = None if endpoint is None else _events(given, values, untidy, endpoint)
    refuse_huge(values, given.outcome.index, subject)
    if (infinite := np.isinf(values)).any():
        raise RelerrError(f"{subject} has {cite_cells(given.outcome, infinite)}. Correct that.")
    warnings: list[str] = []
    notes = list(given.notes)
    places, others = np.arange(len(own)), ""
    if given.ids is not None:
        places = places_among(own, given.ids, given.source)
        if others := _strangers(own, given.ids, places, given.source):
            is_many = np.mean(places < 0) > _MANY_STRANGERS
            (warnings if is_many else notes).append(f"{others} They are left out.")
        is_doubled, repeats = _repeats(given.ids, places, given.source, untidy, endpoint is None)
        (warnings if is_doubled else notes).extend(repeats)

    has_value = (places >= 0) & ~np.isnan(values)
    outcome = np.bincount(places[has_value], values[has_value], len(own))
    absent = np.ones(len(own), dtype=bool)
    absent[places[has_value]] = False
    if absent.any():
        lacking = f"{given.source} has no value for {_some(own, absent)}"
        if untidy.absent is None:
            fix = "bought, add absent=0 to count the others as zero"
            if endpoint is not None:
                fix = "had the event, add absent= with the time for which all others were followed"
            raise RelerrError(
                f"{lacking}. If it lists only those who {fix}. Otherwise give an outcome for every "
                "row, whether or not it was treated." + (others and f" {others}")
            )
        outcome[absent] = untidy.absent
        without = "" if endpoint is None else ", without the event"
        notes.append(f"{lacking}. Each counts as {untidy.absent:g}{without}.")
    follow_up, is_blank, sign = None, absent | (outcome == 0), "an outcome other than 0"
    if endpoint is not None and events is not None:
        has_event = np.bincount(places[has_value], events[has_value], len(own)) > 0
        follow_up = FollowUp(outcome, has_event, endpoint).take(draw.drawn)
        is_blank, sign = ~has_event, "the event"
    warnings += _covers_only_the_treated(draw, is_blank, sign)
    outcome = outcome[draw.drawn] if follow_up is None else follow_up.observed
    if follow_up is None and len(outcome) and np.ptp(outcome) == 0:
        raise RelerrError(
            f"{subject} is {outcome[0]:g} for every row whose arm was drawn, so it shows "
            "nothing. Give the column that the campaign was to change, or wait for more outcomes."
        )
    departures = None
    if given.done is not None:
        many, departures = _departures(draw, places, given.done)
        if many:
            warnings.append(f"{departures} So they understate what treating does.")
            departures = None
    name = name if isinstance(name, str) else None
    return Outcomes(outcome, name, departures, warnings, notes, follow_up)


def _events(given: Given, times: Array, untidy: Untidy, endpoint: Endpoint) -> Array:
    assert given.event is not None
    if untidy.repeats != "error":
        raise RelerrError("repeats=sum cannot add up times to an event. Keep one row for each ID.")
    if untidy.absent is not None and untidy.absent < endpoint.horizon:
        raise RelerrError(
            "With event=, absent= is the time for which the rows that are not listed were followed "
            f"without the event. It must be at least horizon={endpoint.horizon:.10g}."
        )
    subject = subject_of("event", given.event)
    events = code_events(given.event, subject)
    if untidy.absent is None:
        check_censored_times(times, events, subject_of("outcome", given.outcome))
    if (halves := np.where(np.isnan(times), events == 1, np.isnan(events))).any():
        raise RelerrError(
            f"{given.source} has a time but no event, or an event but no time, in "
            f"{cite_rows(given.event.index, halves)}. Fill in the values."
        )
    return events


def _some(ids: pd.Series, marked: Array) -> str:
    count, first = int(marked.sum()), ids.iloc[np.flatnonzero(marked)[:3]]
    which = "such as" if count > len(first) else "namely"
    return f"{count:,} of the plan's {len(ids):,} rows, {which} the {ids.name} {listing(first)}"


def _strangers(own: pd.Series, ids: pd.Series, places: Array, source: str) -> str:
    """A sentence on the rows that are not in the plan, if there are any."""
    if not (strange := places < 0).any():
        return ""
    found = (
        f"{source} has {strange.sum():,} of {len(ids):,} rows whose {ids.name} is not in the "
        f"plan: {cite_cells(ids, strange)}."
    )
    unmatched = np.ones(len(own), dtype=bool)
    unmatched[places[~strange]] = False
    # Their outcomes would be lost, and with absent= they would count as zero.
    if hint := near_miss(ids[strange], own[unmatched], "The plan"):
        raise RelerrError(f"{found} {hint}")
    some = ids[strange].iloc[:_FEWEST_SIGNS].astype(TEXT)
    if len(some) == _FEWEST_SIGNS and some.str.fullmatch(_ROUNDED_ID).all():
        raise RelerrError(
            f"{found} They look rounded, as a spreadsheet keeps only 15 digits. Export the IDs "
            "again, as text."
        )
    if strange.all():
        raise RelerrError(
            f"{found} The plan has the {own.name} {listing(own.iloc[:3])}. Give the outcomes of "
            "its rows, under their IDs."
        )
    return found


def _repeats(
    ids: pd.Series, places: Array, source: str, untidy: Untidy, may_add: bool
) -> tuple[bool, list[str]]:
    """Whether every row seems to be there twice, and a sentence on the IDs that repeat."""
    counts = np.bincount(places[places >= 0])
    if counts.max(initial=1) == 1:
        return False, []
    repeated = np.flatnonzero(counts > 1)
    found = (
        f"{source} has several rows for the {ids.name} {cite_cells(ids, places == repeated[0])}"
        + (f", and for {len(repeated) - 1:,} more" if len(repeated) > 1 else "")
    )
    if not may_add:
        raise RelerrError(f"{found}. Keep one row for each ID, with the time to its first event.")
    if untidy.repeats == "error":
        raise RelerrError(
            f"{found}. If each is a purchase, add repeats=sum to add them up. Otherwise keep one "
            "row for each ID."
        )
    is_doubled = len(repeated) >= _FEWEST_SIGNS and not (counts % 2).any()
    doubt = " Each has an even number of rows, as if all were given twice." if is_doubled else ""
    return is_doubled, [f"{found}. Their outcomes are added up.{doubt}"]


def _covers_only_the_treated(draw: Draw, is_blank: Array, sign: str) -> list[str]:
    """A file of redemptions, or the sender's own, makes all that the treated buy look earned."""
    is_treated = draw.treat > 0
    untreated = ~is_treated & draw.drawn
    if not is_treated.any() or not untreated.any() or not is_blank[untreated].all():
        return []
    blank = np.sum(~is_treated if is_blank[~is_treated].all() else untreated)
    if blank * np.mean(~is_blank[is_treated]) / _MOST_LIFT < _FEWEST_EXPECTED:
        return []
    return [
        f"None of the {untreated.sum():,} rows drawn to go untreated has {sign}. If the "
        "outcomes cover only those who were treated, or who used the offer, these figures are far "
        "off. Give everyone's outcome."
    ]


def _departures(draw: Draw, places: Array, done: Array) -> tuple[bool, str]:
    """Whether many rows got another arm than their own, and a sentence on those that did."""
    is_told = (places >= 0) & (done != UNKNOWN)
    rows = places[is_told]
    known, departed = np.zeros((2, len(draw)), dtype=bool)
    known[rows], departed[rows[done[is_told] != draw.treat[rows]]] = True, True
    unknown = "" if known.all() else f" No treatment is given for {np.sum(~known):,} other rows."
    if not departed.any():
        return False, f"None of {known.sum():,} rows departed from the plan.{unknown}"
    groups = {
        "to be treated": draw.treat > 0,
        "drawn to go untreated": (draw.treat == 0) & draw.drawn,
        "that were never to be treated": (draw.treat == 0) & ~draw.drawn,
    }
    counts = {name: (departed[each].sum(), known[each].sum()) for name, each in groups.items()}
    parts = [f"{part:,} of the {whole:,} {name}" for name, (part, whole) in counts.items() if part]
    many = any(part > _MANY_DEPARTURES * whole for part, whole in list(counts.values())[:2])
    return many, (
        f"{departed.sum():,} rows departed from the plan: {', and '.join(parts)}.{unknown} The "
        "figures and the costs go by what was assigned."
    )
