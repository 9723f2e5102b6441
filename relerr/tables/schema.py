"""What the fitted rows showed of each covariate, by which every table becomes numbers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import label_codes, listing, trimmed_text, truth_values
from relerr.tables.containers import as_frame, column_names
from relerr.tables.dates import date_format, parse_dates
from relerr.tables.kinds import LEAVE_OUT, check_labels, measured
from relerr.tables.limits import check_limit, check_memory
from relerr.tables.numbers import parse_numbers, require_numbers

_FEW_LEVELS = 20
_ROWS_ORDERING_COLUMNS = 200


@dataclass(frozen=True)
class Covariate:
    """One column. A category becomes an indicator for each of `levels`, and all else a number.

    Gaps in a number are filled with the `mean`, and marked in a second column if `has_gaps`.
    `form` is the format of dates that came as text: later rows may be too few to show it.
    """

    name: str
    kind: str
    levels: list[str] = field(default_factory=list)
    mean: float = 0.0
    has_gaps: bool = False
    form: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "kind" not in state:  # as releases 0.1.0 and 0.2.0 pickled it
            form = state.get("form")
            kind = form if form in ("yes/no", "empty") else "date" if form else "unrecorded"
            state = vars(Covariate(kind="category" if "levels" in state else kind, **state))
        vars(self).update(state)

    @property
    def names(self) -> list[str]:
        if self.kind == "category":
            return [f"{self.name}={level}" for level in self.levels]
        return [self.name, f"{self.name} (missing)"] if self.has_gaps else [self.name]

    def write(self, column: pd.Series, block: Array) -> None:
        if self.kind == "empty":  # nothing was learnt from it, whatever it holds now
            return
        if self.kind == "category":
            codes, keys = label_codes(column)
            places = np.append(pd.Index(self.levels, dtype=object).get_indexer(keys), -1)[codes]
            known = np.flatnonzero(places >= 0)
            block[known, places[known]] = 1
            return
        values = None
        if self.kind == "yes/no":
            values = truth_values(column, expected=True)
        elif self.form is not None and column.dtype.kind == "O":
            values = parse_dates(trimmed_text(column), self.form)
        if values is None:
            values = measured(column, self.name)
        if values is None:
            values = require_numbers(column, f"Covariate {self.name!r}")
        gaps = np.isnan(values)
        block[:, 0] = np.where(gaps, self.mean, values)
        if self.has_gaps:
            block[:, 1] = gaps


@dataclass(frozen=True)
class Schema:
    """Learnt once from the rows that are fitted on, it encodes any table with their columns.

    `labels` are the columns' own names, or None for an array. `notes` tell of columns whose kind
    was a judgement. `order`, if any, picks and orders the encoded columns. Nothing is scaled.
    """

    columns: list[Covariate]
    labels: list[Any] | None
    notes: list[str]
    order: list[int] | None = None

    @classmethod
    def learn(cls, X: Any) -> "Schema":
        frame = as_frame(X)
        notes: list[str] = []
        named = zip(column_names(frame), frame.items(), strict=True)
        columns = [_learn(column, name, notes) for name, (_, column) in named]
        is_named = not isinstance(frame.columns, pd.RangeIndex)
        schema = cls(columns, frame.columns.tolist() if is_named else None, notes)
        schema._check_size(len(frame))
        return schema

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which JSON can hold."""
        labels = self.labels and [
            each if isinstance(each, int | str) else str(each) for each in self.labels
        ]
        return asdict(replace(self, labels=labels))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Schema":
        return cls(**{**data, "columns": [Covariate(**each) for each in data["columns"]]})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_parts" in state:  # the CovariateEncoder of releases 0.1.0 and 0.2.0
            index = state["_columns"]
            labels = None if isinstance(index, pd.RangeIndex) else index.tolist()
            state = vars(Schema(state["_parts"], labels, state["notes"]))
        vars(self).update(state)

    @property
    def covariates(self) -> list[str]:
        """The names of the columns that are used."""
        return [column.name for column in self.columns]

    @property
    def names(self) -> list[str]:
        """A name for each encoded column."""
        return self._ordered([name for column in self.columns for name in column.names])

    @property
    def sources(self) -> list[str]:
        """The covariate behind each encoded column."""
        return self._ordered([column.name for column in self.columns for _ in column.names])

    def table(self, X: Any, subject: str = "X") -> pd.DataFrame:
        """The fitted columns of `X`, as given: by name where both have names, else by position."""
        frame, fix = as_frame(X, subject), "Give the same covariates everywhere."
        if self.labels is None or isinstance(frame.columns, pd.RangeIndex):
            if frame.shape[1] != len(self.columns):
                raise RelerrError(
                    f"{subject} has {frame.shape[1]} columns where {len(self.columns)} are "
                    f"expected. {fix}"
                )
            return frame.set_axis(self.labels or pd.RangeIndex(len(self.columns)), axis=1)
        given = dict(zip(column_names(frame), frame.columns, strict=True))
        absent = [column.name for column in self.columns if column.name not in given]
        if absent:
            raise RelerrError(f"{subject} lacks {listing(absent)}. {fix}")
        wanted = [given[column.name] for column in self.columns]
        return frame if wanted == list(frame.columns) else frame[wanted]

    def encode(self, X: Any) -> Array:
        """A finite matrix with a column for each of `names`."""
        frame = self.table(X)
        self._check_size(len(frame))
        plain = all(column.kind == "number" and not column.has_gaps for column in self.columns)
        if plain and all(dtype.kind in "biuf" for dtype in frame.dtypes):
            matrix = np.ascontiguousarray(frame.to_numpy(np.float64, na_value=np.nan))
            if np.isfinite(matrix).all():
                return self._arrange(matrix)
        matrix, start = np.zeros((len(frame), self._width)), 0
        for column, (_, values) in zip(self.columns, frame.items(), strict=True):
            stop = start + len(column.names)
            column.write(values, matrix[:, start:stop])
            start = stop
        return self._arrange(matrix)

    def arranged(self, matrix: Array) -> tuple["Schema", Array]:
        """This schema and its `matrix` with only the columns that vary, ordered by their content.

        Seeded trees and networks depend on the columns' order and number; a verdict should not.
        If none varies, one column of zeros is left, which has no name.
        """
        first_change = (matrix != matrix[0]).argmax(axis=0)
        order = np.flatnonzero(first_change)
        if len(order):
            ranks = np.argsort(matrix[:_ROWS_ORDERING_COLUMNS, order], axis=0, kind="stable")
            order = order[np.lexsort([first_change[order], *ranks])]
        schema = replace(self, order=order.tolist())
        return schema, schema._arrange(matrix)

    def _arrange(self, matrix: Array) -> Array:
        if self.order is None:
            return matrix
        return matrix.take(self.order, axis=1) if self.order else np.zeros((len(matrix), 1))

    def _ordered(self, names: list[str]) -> list[str]:
        return names if self.order is None else [names[place] for place in self.order]

    @property
    def _width(self) -> int:
        return sum(len(column.names) for column in self.columns)

    def _check_size(self, rows: int) -> None:
        subject, fix = "The encoded covariate table", "Merge rare levels, or use fewer covariates."
        check_limit("columns", self._width, subject, fix)
        check_memory(8 * rows * self._width, subject, fix)


def _learn(column: pd.Series, name: str, notes: list[str]) -> Covariate:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        values = measured(column, name)
        if values is not None:
            present = values[~np.isnan(values)]
            if len(present) == 0:
                return Covariate(name, "empty")
            kind, form = "date" if column.dtype.kind in "mM" else "number", None
            if column.dtype.kind == "O" and parse_numbers(column, "A covariate") is None:
                form = date_format(trimmed_text(column)) if truth_values(column) is None else None
                kind = "date" if form else "yes/no"
            return Covariate(
                name, kind, [], float(present.mean()), len(present) < len(values), form
            )
        notes += check_labels(column, name)
    codes, keys = label_codes(column)
    fix = f"Merge rare levels, or {LEAVE_OUT}."
    check_limit("category levels", len(keys), f"Covariate {name!r}", fix)
    if len(keys) > max(_FEW_LEVELS, len(column) / 2):
        notes.append(
            f"Covariate {name!r} has {len(keys):,} levels in {len(column):,} rows, so little "
            f"can be learnt from it. If it is an ID, {LEAVE_OUT}."
        )
    # Of two levels, one says it all.
    first = 1 if len(keys) == 2 and codes.min() >= 0 else 0
    return Covariate(name, "category", sorted(keys)[first:])
