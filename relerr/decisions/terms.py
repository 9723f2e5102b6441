"""The terms under which a model says whom to treat: the aim, the costs and the budget."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, check_budget
from relerr.decisions.allocation import ROUNDING
from relerr.tables.arms import Arms
from relerr.tables.by_arm import cost_columns
from relerr.tables.cells import cite_rows
from relerr.tables.containers import as_column
from relerr.tables.numbers import require_numbers


@dataclass(frozen=True)
class Terms:
    """What decides whom to treat. `cost` has a number for each arm, or is None if it varied by row.

    `cost_columns` is then the command's `cost=`, by which a file of new rows may give it.
    """

    better: str = "higher"
    cost: list[float] | None = None
    budget: float | None = None
    cost_columns: str | Mapping[str, str] | None = None

    def with_budget(self, budget: float | None) -> "Terms":
        check_budget(budget)
        return self if budget is None else replace(self, budget=float(budget))

    def budget_warning(self, rows: int) -> str | None:
        """For a list that is too short for the budget to pay for one row."""
        if not 0 < (self.budget or 1) * rows * (1 + ROUNDING) < 1:
            return None
        return (
            f"The budget is a share, and {self.budget:g} of a list of {rows:,} is less than one "
            "row, so no one is treated. Score the whole list at once, or lift it with budget=1."
        )

    def costs(self, cost: Any, arms: Arms, index: pd.Index) -> Array:
        """A row for each treated arm: `cost` in any form that `compare` takes, or else our own."""
        if cost is None and self.cost is None:
            raise RelerrError(
                "The cost differed from row to row when this model was chosen, so it is not known "
                "for new rows. Give theirs, as in treat(X, cost=...)."
            )
        if cost is None:
            return np.array(self.cost)[:, None]
        if isinstance(cost, str):
            raise RelerrError(f"Give the values of the cost, as in data[{cost!r}].")
        by_arm = cost_columns(cost, arms, "The cost", [])
        return np.array([_cost_column(each, index) for each in by_arm])

    def net_benefits(self, effects: Array, costs: Array) -> Array:
        return (effects if self.better == "higher" else -effects) - costs


def _cost_column(values: Any, index: pd.Index) -> Array:
    if isinstance(values, Real):
        values = np.full(len(index), float(values))
    column = as_column(values, "The cost")
    if len(column) != len(index):
        raise RelerrError(
            f"The cost has {len(column):,} values for {len(index):,} rows. Give one number, or one "
            "for each row."
        )
    numbers = require_numbers(column.set_axis(index), "The cost")
    if (absent := ~np.isfinite(numbers)).any():
        raise RelerrError(f"The cost is missing in {cite_rows(index, absent)}. Give it for all.")
    return numbers
