"""Lists, arrays and data frames as pandas objects, and the check that their rows line up."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError, unknown_name
from relerr.tables.cells import listing
from relerr.tables.limits import check_limit, check_memory

_POSITION = "position"


def as_frame(table: Any, subject: str = "X") -> pd.DataFrame:
    """One row per unit. A flat list is one column; unnamed columns are numbered from 0."""
    if hasattr(type(table), "sink_parquet"):  # a lazy Polars frame
        table = table.collect()
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        table = pd.DataFrame(table)
    if hasattr(table, "to_pandas"):  # Polars and Arrow
        table = table.to_pandas()
    if isinstance(table, Mapping):
        table = pd.DataFrame({key: as_column(table[key], f"{subject}[{key!r}]") for key in table})
    if not isinstance(table, pd.DataFrame | pd.Series):
        if hasattr(table, "toarray"):
            needed = 8 * table.shape[0] * table.shape[1]
            check_memory(needed, f"{subject} as a dense table", "Use fewer rows or columns.")
            table = table.toarray()
        table = _as_array(table, subject)
        if table.ndim not in (1, 2):
            raise RelerrError(f"{subject} has shape {table.shape}: give one row per unit.")
    frame = pd.DataFrame(table, copy=False)
    if not isinstance(table, pd.DataFrame | pd.Series):
        frame.columns = positions(frame.shape[1])
    check_limit("rows", len(frame), subject, "Use a random sample of them.")
    check_limit("columns", frame.shape[1], subject, "Keep those that matter.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise RelerrError(f"{subject} has several columns named {listing(repeated)}. Rename them.")
    return frame


def positions(count: int) -> pd.Index:
    """The columns of an array. Unlike a frame's, they stay positions whatever a model's names."""
    return pd.RangeIndex(count, name=_POSITION)


def is_unnamed(frame: pd.DataFrame) -> bool:
    """pandas holds any evenly spaced numbers as a range, but only 0, 1, 2, ... are no names."""
    columns = frame.columns
    return isinstance(columns, pd.RangeIndex) and columns.equals(pd.RangeIndex(len(columns)))


def was_array(frame: pd.DataFrame) -> bool:
    return frame.columns.name == _POSITION and is_unnamed(frame)


def column_names(frame: pd.DataFrame) -> list[str]:
    prefix = "x" if is_unnamed(frame) else ""
    return [f"{prefix}{name}" for name in frame.columns]


def labels_by_name(frame: pd.DataFrame) -> dict[str, Any]:
    return dict(zip(column_names(frame), frame.columns, strict=True))


def as_column(values: Any, subject: str) -> pd.Series:
    """One value per row, from a flat or an (n, 1) container."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not isinstance(values, pd.Series):
        array = _as_array(values, subject)
        if array.dtype.names:
            return as_column(pd.DataFrame(array.reshape(-1)), subject)
        if array.ndim == 0 or array.size != len(array):
            found = f"shape {array.shape}" if array.ndim else f"the single value {values!r:.60}"
            raise RelerrError(f"{subject} has {found}: give one value for each row.")
        values = pd.Series(array.reshape(-1), copy=False)
    check_limit("rows", len(values), subject, "Use a random sample of them.")
    return values.infer_objects() if values.dtype == object else values


def _as_array(values: Any, subject: str) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(object), np.nan)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise RelerrError(f"The rows of {subject} differ in length. Make them equal.") from error
    # NumPy turns the numbers of a mixed list into text.
    return np.asarray(values, dtype=object) if array.dtype.kind == "U" else array


def shared_index(parts: Mapping[str, Any], rows: int) -> pd.Index:
    """The index that all the pandas objects among `parts` share; positions if there are none."""
    indexed = {
        subject: part.index
        for subject, part in parts.items()
        if isinstance(part, pd.Series | pd.DataFrame) and len(part) == rows
    }
    if not indexed:
        return pd.RangeIndex(rows)
    (first_subject, first), *others = indexed.items()
    for subject, index in others:
        if not index.equals(first):
            raise RelerrError(
                f"{subject} and {first_subject} have different indexes (starting "
                f"{listing(index[:3])} and {listing(first[:3])}), so their rows may not match. "
                "Align them with .loc, or pass .to_numpy() if they are in the same order."
            )
    return first


def group_columns(by: Any, X: Any, treatment: pd.Series, outcome: pd.Series) -> pd.DataFrame:
    """`by` names columns of `X`, or gives their positions, or holds values of its own."""
    if by is None:
        return pd.DataFrame(index=outcome.index)
    names = [by] if isinstance(by, str | Integral) else by
    if isinstance(names, list | tuple) and len(names) != len(outcome):
        frame = pd.DataFrame(index=outcome.index) if X is None else as_frame(X)
        given = labels_by_name(frame)
        known: dict[Any, str] = dict(enumerate(given)) | {name: name for name in given}
        known |= zip(frame.columns, given, strict=True)
        if unknown := [name for name in names if name not in known]:
            raise unknown_name("column of X in by", unknown[0], given)
        by = {known[name]: frame[given[known[name]]] for name in names}
    elif not isinstance(by, Mapping) and np.ndim(by) == 1:
        by = {getattr(by, "name", None) or "group": by}
    groups = as_frame(by, "by") if len(by) else pd.DataFrame(index=outcome.index)
    check_lengths({"by": len(groups)}, len(outcome), "The outcome")
    groups = groups.set_axis(column_names(groups), axis=1).set_axis(outcome.index)
    for name, column in groups.items():
        for role, values in (("treatment", treatment), ("outcome", outcome)):
            if column.equals(values.set_axis(outcome.index)):
                raise RelerrError(
                    f"by={name!r} is the {role}. Subgroups must be known before treatment: give "
                    "another column."
                )
    return groups


def picked_columns(frame: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    if names is None:
        return frame
    if is_unnamed(frame):
        raise RelerrError("covariates= names columns, and X has no names. Give only those columns.")
    given = labels_by_name(frame)
    wanted = dict.fromkeys(map(str, [names] if isinstance(names, str) else names))
    for name in wanted:
        if name not in given:
            raise unknown_name("covariate", name, given)
    return frame[[given[name] for name in wanted]]


def named_categories(given: Any, covariates: pd.DataFrame, by: pd.DataFrame) -> list[str]:
    """The names of the columns that `categories=` means. An array's are given by position."""
    names = column_names(covariates)
    known: dict[Any, str] = dict(zip(covariates.columns, names, strict=True))
    known |= {name: name for name in (*names, *column_names(by))}
    is_one = isinstance(given, str) or not isinstance(given, Iterable)
    wanted = [] if given is None else [given] if is_one else list(given)
    for each in wanted:
        if isinstance(each, bool | np.bool_) or not isinstance(each, Hashable):
            raise RelerrError(
                f"categories= has {each}, which names no column. Give a list of names, or for an "
                "array a list of positions."
            )
        if each not in known:
            error = unknown_name("covariate", each, dict.fromkeys(known.values()) or ["none"])
            raise RelerrError(f"categories= takes only covariates and by= columns. {error}")
    return [known[each] for each in wanted]


def check_lengths(lengths: Mapping[str, int], rows: int, outcome: str) -> None:
    if rows == 0:
        raise RelerrError(f"{outcome} has no rows.")
    for subject, length in lengths.items():
        if length != rows:
            raise RelerrError(
                f"{subject} has {length:,} rows, but there are {rows:,} outcomes. "
                "Give one row for each unit, in the same order."
            )
