"""What the values of two columns say about their being a follow-up time and its status.

Either value of the status may be the event, so both are tried.
"""

import numpy as np

from relerr.checks.leaks import unit_ranks
from relerr.core.arrays import Array

_FEWEST_TIMES = 5  # distinct values; fewer are waves or grades
_FEWEST_EARLY_ROWS = 15  # a shorter run of events can be luck
_FEWEST_EARLY_TIMES = 3  # an amount that is 0 whenever a flag is set has one
_MOSTLY_EVENTS = 0.75  # the early stretch ends where the share of events falls below this
_ONLY_EVENTS = 0.9  # a few rows drop out early in any study
_SUDDEN_FALL = 0.55  # in the share of events; a logistic curve falls less between near rows
_WINDOW = 0.25  # of the early rows, on each side of the stretch's end
_FEWEST_WINDOW_ROWS = 15
# Of the early stretch. Events come sooner even if the hazard rises with the square of the time,
# whereas scores below a pass mark crowd against it.
_EARLY_QUARTILE = 0.65
_SHORTEST_STRETCH = 0.2  # of the later rows' median; in a shorter one, small values are just odd
_LATER = 0.7  # the chance that a row without the event has a later time than a row with it
_ORDER_ERRORS = 4.0
_TOP = 0.99  # the quantile that stands for the end of follow-up, whatever a few stray rows do


def can_be_time(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return len(np.unique(known)) >= _FEWEST_TIMES and bool(known.min() >= 0)


def has_shortest_follow_up(times: Array, marked: Array) -> bool:
    """Whether only one kind of row ends before some time, at which the other kind sets in at once.

    That is the mark of a study that followed everyone for a while. A covariate that merely
    predicts the outcome changes its chance gradually.
    """
    values, place, counts = np.unique(times, return_inverse=True, return_counts=True)
    of_marked = np.bincount(place, marked)
    return any(_falls_at_once(values, counts, each) for each in (of_marked, counts - of_marked))


def _falls_at_once(values: Array, counts: Array, events: Array) -> bool:
    """`counts` and `events` are the numbers of rows and of events at each of the rising values."""
    stop = 1 + int(np.argmax(np.cumsum(events - _MOSTLY_EVENTS * counts)))
    if not _FEWEST_EARLY_TIMES <= stop < len(values):
        return False
    rows_so_far, events_so_far = (np.cumsum(np.append(0, each)) for each in (counts, events))
    early, total = rows_so_far[stop], rows_so_far[-1]
    if early < _FEWEST_EARLY_ROWS or events_so_far[stop] < _ONLY_EVENTS * early:
        return False
    window = max(_WINDOW * early, _FEWEST_WINDOW_ROWS)
    if total - early < window:  # a rare flag may sit on the few largest values of any amount
        return False
    edges = np.array([early - window, early, early + window])
    before, after = np.diff(np.interp(edges, rows_so_far, events_so_far)) / window
    if before - after < _SUDDEN_FALL:
        return False
    ordered, end = np.repeat(values, counts), values[stop - 1]
    later, later_events = ordered[early:], events[stop:].sum()
    # A flag that was cut from an amount parts the rows cleanly, and the amount runs on far beyond.
    if later_events == 0 and later[-1] - later[0] > end:
        return False
    is_spread = ordered[early // 4] <= _EARLY_QUARTILE * end
    is_long = end >= _SHORTEST_STRETCH * np.median(later)
    return bool(is_spread and is_long and later_events < len(later) / 2)


def piles_up_late(times: Array, marked: Array) -> bool:
    """Whether one kind of row has clearly later times, most of them in the range's later half."""
    correlation = unit_ranks(times) @ unit_ranks(marked)
    later = times[marked if correlation > 0 else ~marked]
    # The Mann–Whitney statistic, which unlike a correlation does not shrink if events are rare.
    chance = 0.5 + abs(correlation) / np.sqrt(12 * marked.var())
    is_clear = chance >= _LATER and abs(correlation) * np.sqrt(len(times)) > _ORDER_ERRORS
    return bool(is_clear and np.median(later) > np.quantile(times, _TOP) / 2)
