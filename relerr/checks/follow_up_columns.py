"""A follow-up time and its status, of which one was given as a plain outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from relerr.checks.columns import plain_columns, sampled
from relerr.checks.diagnostic import Diagnostic
from relerr.checks.time_names import TimeName, are_status_labels, is_status_name, time_name
from relerr.checks.time_shapes import can_be_time, has_shortest_follow_up, piles_up_late
from relerr.core.arrays import Array
from relerr.core.moments import association
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows

_MOST_STATUSES = 3  # a third code is a competing event
_ARM_ERRORS = 3.0  # a tenure from before treatment goes beyond this in 0.3% of trials
_OR_SOMETHING_ELSE = (
    "or the column is something else, the result stands. Removing the column from the table then "
    "ends this warning."
)


class _Evidence(IntEnum):
    """From the weakest to the strongest."""

    DOUBTFUL = 1  # gives a note; the others give a warning
    LEFT_OUT = 2
    NAMES = 3
    SHAPE = 4


@dataclass(frozen=True)
class _Partner:
    """The column that would make a pair with the outcome."""

    name: str
    evidence: _Evidence
    is_covariate: bool = True


def check_follow_up_columns(rows: CheckedRows, scored: ScoredRows) -> Iterator[Diagnostic]:
    """At most one finding, for the likeliest pair. `event=` leaves nothing to find."""
    if rows.follow_up is not None:
        return
    positions, encoded = sampled(scored)
    outcome = rows.outcome[positions]
    is_status = _can_be_status(outcome)
    if not is_status and not can_be_time(outcome):
        return
    partners = (_times if is_status else _statuses)(rows, scored, outcome, encoded)
    best = max(partners, key=lambda each: each.evidence, default=None)
    if best is not None:
        message = (_status_is_outcome if is_status else _time_is_outcome)(rows.outcome_name, best)
        yield Diagnostic("censored_outcome", message, best.evidence == _Evidence.DOUBTFUL)


def _times(
    rows: CheckedRows, scored: ScoredRows, status: Array, encoded: Array
) -> Iterator[_Partner]:
    """The columns that could be the follow-up time of an outcome that is a `status`."""
    for column in plain_columns(scored):
        if not can_be_time(times := column.values(encoded)):
            continue
        kind, is_named = time_name(column.name), is_status_name(rows.outcome_name, column.name)
        pair = _two_kinds(times, status)
        if pair and has_shortest_follow_up(*pair):
            yield _Partner(column.name, _Evidence.SHAPE)
        elif kind == TimeName.TENURE and is_named:
            is_moved = _moved_by_treatment(scored, column.places[0])
            yield _Partner(column.name, _Evidence.NAMES if is_moved else _Evidence.DOUBTFUL)
        elif kind in (TimeName.FOLLOW_UP, TimeName.BARE):
            # With steady drop-out a time tells nothing of its status, so names must suffice.
            is_named |= kind == TimeName.FOLLOW_UP and rows.outcome_name is None
            if is_named or (pair and piles_up_late(*pair)):
                yield _Partner(column.name, _Evidence.NAMES)
            elif rows.outcome_name is None:
                yield _Partner(column.name, _Evidence.DOUBTFUL)
    for name in rows.left_out:
        kind = time_name(name)
        if kind != TimeName.OTHER and is_status_name(rows.outcome_name, name):
            evidence = _Evidence.DOUBTFUL if kind == TimeName.TENURE else _Evidence.LEFT_OUT
            yield _Partner(name, evidence, is_covariate=False)


def _statuses(
    rows: CheckedRows, scored: ScoredRows, times: Array, encoded: Array
) -> Iterator[_Partner]:
    """The columns that could be the status of an outcome that holds `times`."""
    has_time_name = time_name(rows.outcome_name) != TimeName.OTHER
    for column in plain_columns(scored):
        if not _can_be_status(status := column.values(encoded)):
            continue
        is_named = is_status_name(column.name, rows.outcome_name)
        if column.covariate.kind == "category":
            is_named = are_status_labels(column.covariate.labels)
        pair = _two_kinds(times, status)
        if pair and has_shortest_follow_up(*pair):
            yield _Partner(column.name, _Evidence.SHAPE)
        elif is_named and (has_time_name or (pair and piles_up_late(*pair))):
            yield _Partner(column.name, _Evidence.NAMES)
    for name in rows.left_out:
        if has_time_name and is_status_name(name, rows.outcome_name):
            yield _Partner(name, _Evidence.LEFT_OUT, is_covariate=False)


def _can_be_status(values: Array) -> bool:
    return 2 <= len(np.unique(values[~np.isnan(values)])) <= _MOST_STATUSES


def _two_kinds(times: Array, status: Array) -> tuple[Array, Array] | None:
    """The times of the rows that have both values, and a mark on those of the higher status."""
    known = ~np.isnan(times + status)
    times, status = times[known], status[known]
    if len(np.unique(status)) != 2 or np.ptp(times) == 0:
        return None
    return times, status == status.max()


def _moved_by_treatment(scored: ScoredRows, place: int) -> bool:
    """Only a stated propensity can tell that from a confounder."""
    for sample in (contrast.sample for contrast in scored.contrasts):
        if sample.propensity is not None:
            column = sample.covariates[:, [place]]
            [errors] = association(sample, sample.treatment, sample.propensity, column)
            if abs(errors) > _ARM_ERRORS:
                return True
    return False


def _status_is_outcome(status: str | None, time: _Partner) -> str:
    outcome, fix = _the_outcome(status), _fix(time.name, status or "STATUS")
    if time.evidence == _Evidence.DOUBTFUL:
        harm = "it must not be a covariate" if time.is_covariate else "some rows are censored"
        return (
            f"{time.name!r} is taken to have been known before treatment. If it was instead "
            f"counted up to the event or the end of follow-up, {outcome} is its status, and "
            f"{harm}. In that case, give {fix}"
        )
    if time.is_covariate:
        return (
            f"The covariate {time.name!r} looks like a follow-up time, and {outcome} like its "
            "status. Adjusting for that time can erase the effect. Leave it out of the covariates, "
            f"and give {fix} {_if_known_before(time)}"
        )
    return (
        f"By their names, the column {time.name!r} is a follow-up time and {outcome} is its "
        "status. A row that was followed only briefly then counts as free of the event. Give "
        f"{fix} If every row was followed equally long, {_OR_SOMETHING_ELSE}"
    )


def _time_is_outcome(time: str | None, status: _Partner) -> str:
    outcome, fix = _the_outcome(time), _fix(time or "TIME", status.name)
    harm = "Rows that have not had the event yet have times that are too short, which biases"
    if status.is_covariate:
        return (
            f"The covariate {status.name!r} looks like a status, and {outcome} like its follow-up "
            f"time. {harm} the effect. Leave the status out of the covariates, and give {fix} "
            f"{_if_known_before(status)}"
        )
    return (
        f"By their names, the column {status.name!r} is a status and {outcome} is its follow-up "
        f"time. {harm} the effect. Give {fix} If no time was cut short, {_OR_SOMETHING_ELSE}"
    )


def _the_outcome(name: str | None) -> str:
    return "the outcome" if name is None else f"the outcome {name!r}"


def _fix(time: str, status: str) -> str:
    return (
        f"outcome={time} event={status} horizon=..., where event marks the rows that had the "
        "event and horizon is the time up to which the arms are compared."
    )


def _if_known_before(column: _Partner) -> str:
    advice = f"If {column.name!r} was known before treatment, keep it, and the result stands"
    if column.evidence == _Evidence.SHAPE:
        return f"{advice}."
    return f"{advice}; a name such as baseline_{column.name} ends this warning."
