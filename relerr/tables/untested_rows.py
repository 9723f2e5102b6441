"""Rows on which some arm had a stated chance of 0. They tell nothing of the effect.

They are set aside, but they still count in a list's length, and a limit may be spent on them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import subsample, unit_codes
from relerr.tables.arms import SET_ASIDE, Arms
from relerr.tables.by_arm import control_chance
from relerr.tables.cells import cite_rows
from relerr.tables.dropped_rows import rows_of
from relerr.tables.identifiers import Design
from relerr.tables.rows import MOST_SCHEMA_ROWS, CheckedRows, ChunkedFrame, Untested

_FEWEST_IN_AN_ARM = 5


@dataclass(frozen=True, eq=False)
class Testing:
    """Masks over all the rows given. A row whose chances are missing is in neither."""

    tested: Array
    untested: Array
    always_treated: int


def find_testing(
    stated: list[Array], treatment: Array, arms: Arms, index: pd.Index, subject: str
) -> Testing | None:
    """From the chances of `chance_columns`. None if every row had a chance of every arm."""
    count = len(arms.treated)
    has_control = len(stated) > count
    chances = [stated[count] if has_control else control_chance(stated), *stated[:count]]
    is_known = np.logical_and.reduce([np.isfinite(each) for each in chances])
    if not has_control:  # they are then chances among the compared arms alone
        is_known &= treatment != SET_ASIDE
    untested = is_known & np.logical_or.reduce([each == 0 for each in chances])
    if not untested.any():
        return None
    labels, tested = [arms.control, *arms.treated], is_known & ~untested
    for number, (label, own) in enumerate(zip(labels, chances, strict=True)):
        if (impossible := (treatment == number) & (own == 0)).any():
            raise RelerrError(
                f"{subject} leaves no chance of the arm {label!r} in "
                f"{cite_rows(index, impossible)}, yet the treatment has that arm there. Give as "
                "the treatment the arm that was assigned, whatever was then done, or correct "
                "the propensity."
            )
    sizes = [int(np.sum(tested & (treatment == number))) for number in range(count + 1)]
    if min(sizes) < _FEWEST_IN_AN_ARM:
        label = labels[int(np.argmin(sizes))]
        raise _too_few(subject, int(tested.sum()), label, min(sizes), arms)
    return Testing(tested, untested, int(np.sum(untested & (chances[0] == 0))))


def _too_few(subject: str, tested: int, label: object, in_arm: int, arms: Arms) -> RelerrError:
    is_single = len(arms.treated) == 1
    every = "both arms" if is_single else "every arm"
    finding = f"{subject} gives no row a chance of {every}, so no effect can be measured."
    if tested:
        finding = (
            f"{subject} gives only {tested:,} of the rows a chance of {every}, and the arm "
            f"{label!r} has {in_arm} of those. At least {_FEWEST_IN_AN_ARM} are needed."
        )
    if is_single:
        return RelerrError(
            f"{finding} Leave a random part of the list untreated, as holdout= does in a plan, "
            "and state each row's chance of treatment."
        )
    return RelerrError(
        f"{finding} Compare one arm with the control at a time, as with treated="
        f"{arms.treated[0]!r}. To compare all arms, give every row a chance of each, as explore= "
        "does in a plan."
    )


def untested_rows(
    testing: Testing,
    rows: CheckedRows,
    table: pd.DataFrame | ChunkedFrame,
    index: pd.Index,
    coded: Mapping[str, list[Array]],
    predictions: Array,
) -> Untested:
    """The `predictions` are of the untested rows, and the `table` and `coded` roles of all."""
    tested, untested = testing.tested, testing.untested
    weights = np.ones(len(index))
    if rows.weights is not None:
        given = coded["weights"][0]
        weights = np.where(np.isfinite(given) & (given >= 0), given, rows.weights.mean())
    # As many of each kind, so that the rarer one is well described.
    drawn = np.zeros(len(index), dtype=bool)
    for kind in (rows.kept, untested):
        drawn[np.flatnonzero(kind)[subsample(int(kind.sum()), MOST_SCHEMA_ROWS // 2)]] = True
    return Untested(
        tested_share=float(weights[tested].sum() / weights[tested | untested].sum()),
        always_treated=testing.always_treated,
        weights=weights[untested],
        predictions=predictions,
        cost=np.array([each[untested] for each in coded["cost"]]) if "cost" in coded else None,
        outcome_value=coded["outcome_value"][0][untested] if "outcome_value" in coded else None,
        covariates=rows_of(table, index, drawn).take(np.arange(drawn.sum())),
        is_tested=rows.kept[drawn],
        design=_design(rows, drawn, coded["clusters"][0] if "clusters" in coded else None),
    )


def _design(rows: CheckedRows, drawn: Array, clusters: Array | None) -> Design:
    """An untested row's arm was certain, so it shows nothing of how arms were assigned."""
    own, at = rows.design(), drawn[rows.kept]
    assert own.treated is not None and own.chances is not None
    treated, chances = np.zeros((2, len(own.treated), int(drawn.sum())))
    treated[:, rows.kept[drawn]], chances[:, rows.kept[drawn]] = (
        own.treated[:, at],
        own.chances[:, at],
    )
    if clusters is not None:
        codes = clusters[drawn]
        clusters = unit_codes(np.where(np.isnan(codes), -1 - np.arange(len(codes)), codes), 0)
    return Design(own.given, treated, chances, clusters)
