"""A plan's and a review's columns as they come in Python, lined up with the rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from relerr.campaigns.inputs import arm_numbers, check_id_name, rival_numbers
from relerr.campaigns.outcomes import Given
from relerr.campaigns.records import Draw
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.estimators.rules import Rule, decisions_of, is_rule
from relerr.inference.statistics import row_blocks
from relerr.tables.arms import Arms
from relerr.tables.cells import listing
from relerr.tables.containers import as_column, labels_by_name, shared_index
from relerr.tables.joining import as_identifiers, check_unique
from relerr.tables.outcomes import outcome_column


def column_of(values: Any, frame: pd.DataFrame, role: str) -> pd.Series:
    """The `values` for the rows of `frame`, or its column of that name."""
    if isinstance(values, str):
        if values not in (labels := labels_by_name(frame)):
            raise unknown_name(f"column of X for {role}=", values, labels)
        return frame[labels[values]]
    column = as_column(values, f"The {role}")
    if len(column) != len(frame):
        raise RelerrError(
            f"The {role} has {len(column):,} values for {len(frame):,} rows. Give one for each."
        )
    shared_index({"X": frame, f"The {role}": values}, len(frame))
    return column.set_axis(frame.index)


def beside(values: Any, outcome: pd.Series, role: str) -> pd.Series:
    """The `values` for the rows of the `outcome`."""
    if isinstance(values, str):
        raise RelerrError(f"Give the values of the {role}, as in data[{values!r}].")
    values = pd.Series(values) if isinstance(values, dict) else values
    return column_of(values, pd.DataFrame(index=outcome.index), role)


def index_ids(index: pd.Index, source: str) -> pd.Series:
    """An index as IDs, under its own name or else as "row"."""
    labels = index.map(str) if isinstance(index, pd.MultiIndex) else index
    name = "row" if index.name is None else str(index.name)
    return as_identifiers(pd.Series(labels, name=name), source)


def rival_of(rival: Any, X: Any, frame: pd.DataFrame, arms: Arms) -> Array:
    """The arms of a column of decisions, a rule, or a function of `X`."""
    if is_rule(rival) or callable(rival):
        rival = decisions_of("rival", Rule(rival), X, arms).values
    return rival_numbers(column_of(rival, frame, "rival"), arms)


def ids_of(frame: pd.DataFrame, given: Any, usual: str | None) -> pd.Series:
    """Those `given`, or the `usual` column if the frame has it, or else its index."""
    if len(frame) == 0:
        raise RelerrError("X has no rows. Give the rows to plan for.")
    given = usual if given is None and usual in labels_by_name(frame) else given
    if given is None:
        ids = index_ids(frame.index, "X")
        if not frame.index.is_unique:
            raise RelerrError(
                f"X's index repeats {listing(frame.index[frame.index.duplicated()].unique(), 3)}, "
                "so it cannot serve as the rows' IDs. Give those as id=, or reset the index."
            )
    else:
        column = column_of(given, frame, "id")
        ids = as_identifiers(column.rename("id" if column.name is None else str(column.name)), "X")
    check_id_name(str(ids.name))
    check_unique(in_parts(ids), "X")
    return ids.reset_index(drop=True).copy()


def in_parts(values: Any) -> Callable[[], Iterator[Any]]:
    """For a Series or an array that is held whole."""
    return partial(_parts, values)


def _parts(values: Any) -> Iterator[Any]:
    return (getattr(values, "iloc", values)[rows] for rows in row_blocks(len(values)))


def given_outcomes(
    outcome: Any, treatment: Any, ids: pd.Series, index: pd.Index | None, draw: Draw
) -> tuple[pd.Series, Given]:
    """The names of the plan's rows that the `outcome` goes by, and the outcome under those."""
    if isinstance(outcome, dict):
        outcome = pd.Series(outcome)
    if isinstance(outcome, str) or (np.ndim(outcome) == 2 and np.shape(outcome)[1] > 1):
        raise RelerrError(
            f"Give the outcome as one column, such as sales.set_index({ids.name!r})['spend']."
        )
    column, done = outcome_column(outcome, "The outcome"), None
    if treatment is not None:
        done = arm_numbers(
            beside(treatment, column, "treatment"), draw.campaign.arms, "The treatment"
        )
    source, labels = "The outcome", column.index
    is_labelled = isinstance(outcome, pd.Series | pd.DataFrame)
    is_by_id = is_labelled and labels.name is not None and str(labels.name) == ids.name
    in_order = Given(source, column, None, done)
    if is_labelled and not is_by_id and ids.name != "row":
        told = f"The outcome has no {ids.name} as its index, so it is taken in the plan's order."
        in_order = replace(in_order, notes=[told])
    is_like_x = index is not None and labels.equals(index) and labels.name in (None, index.name)
    if is_labelled and not is_by_id and is_like_x:
        return ids, in_order
    counts_rows = labels.name is None and labels.equals(pd.RangeIndex(len(labels)))
    if is_labelled and not counts_rows:
        own = ids if is_by_id or index is None else _names_meant(labels, ids, index)
        return own, Given(source, column, index_ids(labels, source).rename(own.name), done)
    own_labels = pd.Index(ids) if index is None else index
    if len(column) != len(ids):
        if is_labelled and ids.name == "row":  # the first rows alone, by their labels
            return ids, Given(source, column, index_ids(labels, source), done)
        raise RelerrError(
            f"The outcome has {len(column):,} values for the plan's {len(ids):,} rows. Give one "
            f"for each, or a Series with the IDs as its index, as in set_index({ids.name!r})."
        )
    if is_labelled and not labels.equals(own_labels) and labels.equals(own_labels.sort_values()):
        raise RelerrError(
            "The outcome's index could mean the rows' labels or their places, and those differ. "
            f"Pass .to_numpy() if it is in the plan's order, and else .rename_axis({ids.name!r})."
        )
    return ids, in_order


def _names_meant(labels: pd.Index, ids: pd.Series, index: pd.Index) -> pd.Series:
    """An index that is not named like the IDs holds those, or else the labels of X's rows."""
    by_row = index_ids(index, "X")
    if by_row.equals(ids) or not index.is_unique:
        return ids
    as_ids, as_rows = labels.isin(ids).mean(), labels.isin(index).mean()
    if min(as_ids, as_rows) > 0.5:
        raise RelerrError(
            f"The outcome's index could hold the {ids.name} or the labels of X's rows. Say the "
            f"first with .rename_axis({ids.name!r}), or the second with .reindex(X.index)."
        )
    return by_row if as_rows > as_ids else ids
