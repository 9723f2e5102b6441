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
from relerr.render.numbers import share_text
from relerr.tables.cells import cite_cells, listing
from relerr.tables.joining import near_miss, places_among
from relerr.tables.numbers import refuse_huge
from relerr.tables.outcomes import code_outcome

UNKNOWN = -1  # the arm of a row for which no one says what was done
REPEATS = ("error", "sum")
_MANY_DEPARTURES = 0.05  # of the rows that were to be treated, or of those that were not
_MANY_STRANGERS = 0.5  # of a table's rows
_NOT_BY_CHANCE = 1e-6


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
    """

    source: str
    outcome: pd.Series
    ids: pd.Series | None = None
    done: Array | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The `values` of the drawn rows. `departures` says how many rows did not get their arm."""

    values: Array
    name: str | None
    departures: str | None
    warnings: list[str]
    notes: list[str]


def joined(draw: Draw, own: pd.Series, given: Given, untidy: Untidy) -> Outcomes:
    """For the plan whose rows have the IDs `own`."""
    name = given.outcome.name
    subject = "The outcome" if name is None else f"The outcome column {str(name)!r}"
    values = code_outcome(given.outcome, subject)
    refuse_huge(values, given.outcome.index, subject)
    if (infinite := np.isinf(values)).any():
        raise RelerrError(f"{subject} has {cite_cells(given.outcome, infinite)}. Correct that.")
    warnings: list[str] = []
    notes = list(given.notes)
    places = (
        np.arange(len(own)) if given.ids is None else places_among(own, given.ids, given.source)
    )
    if given.ids is not None:
        many, found = _strangers(own, given.ids, places, given.source)
        (warnings if many else notes).extend(found)
        notes += _repeats(given.ids, places, given.source, untidy)

    has_value = (places >= 0) & ~np.isnan(values)
    outcome = np.bincount(places[has_value], values[has_value], len(own))
    absent = np.ones(len(own), dtype=bool)
    absent[places[has_value]] = False
    if absent.any():
        lacking = f"{given.source} has no value for {_some(own, absent)}"
        if untidy.absent is None:
            raise RelerrError(
                f"{lacking}. If it lists only those who bought, add absent=0 to count the others "
                "as zero. Otherwise give an outcome for every row, whether or not it was treated."
            )
        outcome[absent] = untidy.absent
        notes.append(f"{lacking}. Each counts as {untidy.absent:g}.")
    outcome = outcome[draw.drawn]
    if len(outcome) and np.ptp(outcome) == 0:
        raise RelerrError(
            f"{subject} is {outcome[0]:g} for every row whose arm was drawn. Give the column that "
            "the campaign was to change."
        )
    warnings += _covers_only_the_treated(draw, absent, outcome)
    departures = None
    if given.done is not None:
        many, departures = _departures(draw, places, given.done)
        warnings += [f"{departures} The advice itself may earn more or less."] if many else []
    return Outcomes(outcome, name if isinstance(name, str) else None, departures, warnings, notes)


def _some(ids: pd.Series, marked: Array) -> str:
    count, first = int(marked.sum()), ids.iloc[np.flatnonzero(marked)[:3]]
    which = "such as" if count > len(first) else "namely"
    return f"{count:,} of the plan's {len(ids):,} rows, {which} the {ids.name} {listing(first)}"


def _strangers(
    own: pd.Series, ids: pd.Series, places: Array, source: str
) -> tuple[bool, list[str]]:
    """On the rows that are not in the plan, and whether they are too many to be ordinary."""
    if not (strange := places < 0).any():
        return False, []
    found = (
        f"{source} has {strange.sum():,} of {len(ids):,} rows whose {ids.name} is not in the "
        f"plan: {cite_cells(ids, strange)}."
    )
    unmatched = np.ones(len(own), dtype=bool)
    unmatched[places[~strange]] = False
    # Their outcomes would be lost, and with absent= they would count as zero.
    if hint := near_miss(ids[strange], own[unmatched]):
        raise RelerrError(f"{found} {hint.replace('It has', 'The plan has', 1)}")
    if strange.all():
        raise RelerrError(
            f"{found} The plan has the {own.name} {listing(own.iloc[:3])}. Give the outcomes of "
            "its rows, under their IDs."
        )
    return strange.mean() > _MANY_STRANGERS, [f"{found} They are left out."]


def _repeats(ids: pd.Series, places: Array, source: str, untidy: Untidy) -> list[str]:
    counts = np.bincount(places[places >= 0])
    if counts.max(initial=1) == 1:
        return []
    repeated = np.flatnonzero(counts > 1)
    found = (
        f"{source} has several rows for the {ids.name} {cite_cells(ids, places == repeated[0])}"
        + (f", and for {len(repeated) - 1:,} more" if len(repeated) > 1 else "")
    )
    if untidy.repeats == "error":
        raise RelerrError(
            f"{found}. If each is a purchase, add repeats=sum to add them up. Otherwise keep one "
            "row for each ID."
        )
    return [f"{found}. Their outcomes are added up."]


def _covers_only_the_treated(draw: Draw, absent: Array, outcome: Array) -> list[str]:
    """A file of redemptions, or the sender's own, makes all that the treated buy look earned."""
    is_treated = draw.treat[draw.drawn] > 0
    if is_treated.all() or not is_treated.any():
        return []
    untreated = outcome[~is_treated]
    # Zeros may have been filled in before the table came here.
    is_blank = absent[draw.drawn] | (outcome == 0)
    expected = len(untreated) * np.mean(~is_blank[is_treated])
    if not is_blank[~is_treated].all() or math.exp(-expected) > _NOT_BY_CHANCE:
        return []
    return [
        f"None of the {len(untreated):,} rows that were drawn to go untreated has an outcome other "
        "than 0. If the outcomes cover only those who were treated, or who used the offer, these "
        "figures are far too high. Give everyone's outcome."
    ]


def _departures(draw: Draw, places: Array, done: Array) -> tuple[bool, str]:
    """Whether many rows got another arm than their own, and a sentence on those that did."""
    is_told = (places >= 0) & (done != UNKNOWN)
    rows = places[is_told]
    known, departed = np.zeros((2, len(draw)), dtype=bool)
    known[rows], departed[rows[done[is_told] != draw.treat[rows]]] = True, True
    among = f"the {known.sum():,} rows" + ("" if known.all() else " whose treatment is given")
    if not departed.any():
        return False, f"None of {among} departed from the plan."
    to_treat = draw.treat > 0
    groups = [to_treat, ~to_treat & draw.drawn]
    many = any(departed[each].sum() > _MANY_DEPARTURES * known[each].sum() for each in groups)
    return many, (
        f"Of {among}, {departed.sum():,} ({share_text(departed.sum() / known.sum())}) departed "
        f"from the plan: {departed[to_treat].sum():,} did not get their treatment, and "
        f"{departed[~to_treat].sum():,} were treated though they were not to be. The figures and "
        "the costs go by what was assigned."
    )
