"""Covariates that repeat the time or the status of an outcome that was given with `event=`."""

from collections.abc import Iterator

import numpy as np

from relerr.checks.columns import MOST_ROWS
from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.leaks import FEWEST_ROWS, revealing_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.follow_up import FollowUp
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows

_MOST_PARTS = 3  # a total is a price times a time
_EXPLAINED = 0.9  # of the variance of the log times
_LEAST_TIME = 0.01  # of a column's mean, added so that 0 has a logarithm
_PURE = 0.95  # of the rows with the rarer status


def check_follow_up_copies(rows: CheckedRows, scored: ScoredRows) -> Iterator[Diagnostic]:
    """Ranks are compared, so another unit or another coding hides no copy."""
    if rows.follow_up is None or not scored.schema.names:
        return
    contrast = scored.contrasts[0]
    follow_up, encoded = rows.follow_up.take(contrast.positions), contrast.sample.covariates
    of_times: set[int] = set()
    of_status: set[int] = set()
    # A column may have been cut at the horizon, so the events up to there are tried as well.
    for events in (follow_up.events, follow_up.failed):
        of_status.update(revealing_columns(encoded, events))
        # A date of entry fixes the times of censored rows, and is sound. So only events count.
        if events.sum() >= FEWEST_ROWS:
            of_times.update(_copies(encoded, follow_up.times, np.flatnonzero(events)))
    sources = scored.schema.sources
    of_times = of_times or set(_times_made_of(encoded, follow_up))
    of_status = of_status or set(_filled_with_events(encoded, sources, follow_up.events))
    for role, places in (("time", of_times), ("status", of_status - of_times)):
        if names := list(dict.fromkeys(repr(sources[place]) for place in sorted(places))):
            yield Diagnostic(
                "covariate_repeats_follow_up",
                f"The outcome's {role} can be read almost exactly from {listed(names)}. Such a "
                "column is part of the outcome, and adjusting for it can erase the effect. Leave "
                "it out of the covariates.",
            )


def _copies(encoded: Array, times: Array, rows: Array) -> list[int]:
    rows = rows[subsample(len(rows), MOST_ROWS)]
    return revealing_columns(encoded[rows], times[rows])


def _times_made_of(encoded: Array, follow_up: FollowUp) -> list[int]:
    """The first of a few columns whose product is the time, as a total paid gives it away.

    However well a sound covariate predicts the events, it cannot also tell when rows are censored.
    """
    rows = subsample(len(follow_up), MOST_ROWS)
    places = np.flatnonzero((encoded[rows].min(axis=0) >= 0) & (np.ptp(encoded[rows], axis=0) > 0))
    events, times = follow_up.events[rows], follow_up.times[rows]
    if min(events.sum(), np.sum(~events)) < 3 * FEWEST_ROWS or not len(places) or not times.any():
        return []
    logs = np.column_stack([encoded[np.ix_(rows, places)], times])
    logs = np.log(logs + _LEAST_TIME * logs.mean(axis=0))
    logs -= logs[events].mean(axis=0)
    spread, parts = np.mean(logs[events, -1] ** 2), []
    for _ in range(min(_MOST_PARTS, len(places))):  # each step takes one column out of the others
        own = logs[events]
        squares = np.sum(own**2, axis=0) + 1e-9
        parts.append(best := int(np.argmax((own[:, -1] @ own[:, :-1]) ** 2 / squares[:-1])))
        logs -= np.outer(logs[:, best], own[:, best] @ own / squares[best])
    left = max(np.mean(logs[each, -1] ** 2) for each in (events, ~events))
    return [int(places[parts[0]])] if left < (1 - _EXPLAINED) * spread else []


def _filled_with_events(encoded: Array, sources: list[str], events: Array) -> Iterator[int]:
    """The categories whose level tells the status, such as a reason for leaving."""
    rows = subsample(len(events), MOST_ROWS)
    rarer = min(events[rows].sum(), np.sum(~events[rows]))
    for name in dict.fromkeys(sources) if rarer >= FEWEST_ROWS else ():
        places = [place for place, each in enumerate(sources) if each == name]
        levels = encoded[rows[:, None], places]
        if not 1 < len(places) < rarer / 2 or not np.isin(levels, (0, 1)).all():
            continue
        codes = (levels @ np.arange(1, len(places) + 1)).astype(int)
        misread = np.minimum(np.bincount(codes, events[rows]), np.bincount(codes, ~events[rows]))
        if misread.sum() <= (1 - _PURE) * rarer:
            yield places[0]
