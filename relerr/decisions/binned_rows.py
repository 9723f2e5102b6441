"""Rows with their columns cut into bins, as the subgroups and the rule read them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex
from relerr.inference.subgroups import Binned, Subgroups
from relerr.tables.bins import Bins
from relerr.tables.rows import MOST_SCHEMA_ROWS, CheckedRows
from relerr.tables.schema import Schema

_BINS = 24
_BINS_FOR_A_BUDGET = 40  # a rule treats whole bins, so finer ones waste less of a budget


@dataclass(frozen=True, eq=False)
class BinnedRows:
    """For each column, its `bins` and each row's place among them.

    `positions` are those of the `rows` among all. For each treated arm, `lacks_arm` marks the rows
    of any region in which that arm or the control is absent.
    """

    rows: CheckedRows
    scores: Scores
    bins: list[Bins]
    columns: list[Binned]
    positions: RowIndex
    lacks_arm: Array | None = None

    @classmethod
    def of_covariates(cls, rows: CheckedRows, scores: Scores, has_budget: bool) -> "BinnedRows":
        """On a bounded sample of the rows."""
        drawn = rows.draw(MOST_SCHEMA_ROWS)
        some = rows.take(drawn)
        scores = scores if len(drawn) == len(rows) else scores.take(drawn)
        count = _BINS_FOR_A_BUDGET if has_budget else _BINS
        return cls._of(some, scores, rows.schema, some.covariates, count, drawn)

    @classmethod
    def of_by_columns(cls, rows: CheckedRows, scores: Scores) -> "BinnedRows":
        """On all the rows."""
        return cls._of(rows, scores, rows.by_schema, rows.by, _BINS, slice(None))

    @classmethod
    def _of(
        cls,
        rows: CheckedRows,
        scores: Scores,
        schema: Schema,
        table: Any,
        count: int,
        positions: RowIndex,
    ) -> "BinnedRows":
        found = cls(rows, scores, [], [], positions)
        for covariate, column in schema.paired(table):
            bins = Bins.learn(covariate, column, count)
            codes = bins.codes(covariate, column)
            found.bins.append(bins)
            found.columns.append(Binned(codes, np.array(bins.groups), bins.cuts is not None))
        return found

    def with_columns_of(self, by: "BinnedRows") -> "BinnedRows":
        """These rows, also with those columns of `by` that are no covariates."""
        found = replace(self, bins=list(self.bins), columns=list(self.columns))
        for bins, column in zip(by.bins, by.columns, strict=True):
            if bins.name not in self.rows.schema.covariates:
                found.bins.append(bins)
                found.columns.append(replace(column, codes=column.codes[self.positions]))
        return found

    def subgroups(self, arm: int) -> list[Subgroups]:
        """Each column's groups, pooled until they have enough rows of this treated arm."""
        shares = self.scores.shares
        in_arms = shares * (self.rows.treatment == np.c_[[0, arm + 1]])
        return [Subgroups(each, in_arms, shares, self.scores.units) for each in self.columns]
