"""Covariates that repeat the time or the status of an outcome that was given with `event=`."""

from collections.abc import Iterator

import numpy as np

from relerr.checks.columns import MOST_ROWS
from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.leaks import FEWEST_ROWS, revealing_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows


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
