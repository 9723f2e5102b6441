"""The terms of a decision: the aim, what the outcome is worth, the costs and the limit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, warn
from relerr.core.list_limits import check_limits
from relerr.decisions.allocation import ROUNDING
from relerr.inference.candidate import Decision
from relerr.tables.arms import Arms
from relerr.tables.by_arm import cost_columns
from relerr.tables.cells import cite_cells, cite_rows
from relerr.tables.containers import as_column, shared_index
from relerr.tables.numbers import require_numbers
from relerr.tables.roles import ROLES


@dataclass(frozen=True)
class Terms:
    """They hold for any list of rows. At most one of the three limits is set.

    `cost` has a number for each arm. It and `outcome_value` are None if they varied by row;
    `cost_columns` and `value_column` are then the command's settings, by which a file of new rows
    may give them. `in_money` says that the outcome was given a value. `audience` is the length of
    the list that was valued.
    """

    better: str = "higher"
    cost: list[float] | None = None
    budget: float | None = None
    cost_columns: str | Mapping[str, str] | None = None
    outcome_value: float | None = 1.0
    value_column: str | None = None
    in_money: bool = False
    max_spend: float | None = None
    max_treated: int | None = None
    audience: int | None = None

    @property
    def vary(self) -> bool:
        return self.cost is None or self.outcome_value is None

    @property
    def is_free(self) -> bool:
        return self.cost is not None and not any(self.cost)

    def with_limit(
        self,
        budget: float | None = None,
        max_spend: float | None = None,
        max_treated: int | None = None,
    ) -> "Terms":
        """A new limit replaces the old, whatever its kind."""
        check_limits(budget, max_spend, max_treated)
        if budget is None and max_spend is None and max_treated is None:
            return self
        return replace(
            self,
            budget=None if budget is None else float(budget),
            max_spend=None if max_spend is None else float(max_spend),
            max_treated=None if max_treated is None else int(max_treated),
        )

    def decision(
        self, cost: Array | None, outcome_value: Array | None, rows: int, share: float = 1.0
    ) -> Decision:
        """For rows with these costs and values, which are a `share` of a list of so many `rows`."""
        sign = 1.0 if self.better == "higher" else -1.0
        if self.max_spend is not None:
            if cost is None:
                raise RelerrError(
                    "max_spend limits the money, and treating has no cost. Add cost=, or limit "
                    "the rows with max_treated=."
                )
            money = self.max_spend / max(rows, 1) / share
            return Decision(sign, cost, money, outcome_value, True, share)
        most = self.budget if self.max_treated is None else self.max_treated / max(rows, 1)
        budget = None if most is None or most >= share else most / share
        return Decision(sign, cost, budget, outcome_value, share=share)

    def for_list(
        self, X: Any, index: pd.Index, arms: Arms, cost: Any, outcome_value: Any
    ) -> Decision:
        """For a user's new rows `X`. `cost` and `outcome_value` are as `compare` takes them."""
        if isinstance(X, pd.DataFrame):
            for each in cost.values() if isinstance(cost, Mapping) else [cost]:
                shared_index({"X": X, "The cost": each}, len(index))
            shared_index({"X": X, "The outcome_value": outcome_value}, len(index))
        costs, values = self.costs(cost, arms, index), self.values(outcome_value, index)
        decision = self.decision(costs, values, len(index))
        if warning := self.limit_warning(decision, len(index)):
            warn(warning)
        return decision

    def limit_warning(self, decision: Decision, rows: int) -> str | None:
        """For a limit that does not pay for one row of this list."""
        spends = decision.spends()
        least = 1.0 if spends is None else spends.min(initial=np.inf)
        limit = (decision.budget or 0) * decision.share * rows
        if not 0 < limit * (1 + ROUNDING) < least:
            return None
        if self.max_spend is not None:
            return (
                f"max_spend={self.max_spend:g} is less than treating any one row costs, so no one "
                "is treated. Give the money for the whole list."
            )
        return (
            f"The budget is a share, and {self.budget:g} of a list of {rows:,} is less than one "
            "row, so no one is treated. Score the whole list at once, or lift it with budget=1."
        )

    def costs(self, cost: Any, arms: Arms, index: pd.Index) -> Array | None:
        """A row for each treated arm: `cost` in any form that `compare` takes, or else our own."""
        if cost is not None:
            by_arm = cost_columns(cost, arms, "The cost", [])
            return np.array([_column("cost", each, index) for each in by_arm])
        if self.cost is None:
            raise _not_known("cost")
        shape = (len(self.cost), len(index))
        return None if self.is_free else np.broadcast_to(np.c_[self.cost], shape)

    def values(self, outcome_value: Any, index: pd.Index) -> Array | None:
        if outcome_value is not None:
            return _column("outcome_value", outcome_value, index)
        if self.outcome_value is None:
            raise _not_known("outcome_value")
        return np.broadcast_to(self.outcome_value, len(index)) if self.in_money else None

    def as_settings(self) -> dict[str, Any]:
        """Those that differ from the defaults, by keyword. None marks what varied by row."""
        found: dict[str, Any] = {}
        if self.in_money:
            found["outcome_value"] = self.outcome_value
        if not self.is_free:
            found["cost"] = self.cost[0] if self.cost and len(set(self.cost)) == 1 else self.cost
        limits = {key: getattr(self, key) for key in ("budget", "max_spend", "max_treated")}
        found |= {key: limit for key, limit in limits.items() if limit is not None}
        return found | ({"better": self.better} if self.better != "higher" else {})


def _not_known(role: str) -> RelerrError:
    return RelerrError(
        f"The {role} differed from row to row when this was chosen, so it is not known for new "
        f"rows. Give theirs, as in treat(X, {role}=...) or plan(X, {role}=...)."
    )


def _column(role: str, values: Any, index: pd.Index) -> Array:
    subject, is_invalid = f"The {role}", ROLES[role].is_invalid
    if isinstance(values, str):
        raise RelerrError(f"Give the values of the {role}, as in data[{values!r}].")
    if isinstance(values, Real):
        values = np.full(len(index), float(values))
    column = as_column(values, subject)
    if len(column) != len(index):
        raise RelerrError(
            f"{subject} has {len(column):,} values for {len(index):,} rows. Give one number, or "
            "one for each row."
        )
    column = column.set_axis(index)
    numbers = require_numbers(column, subject)
    if (absent := ~np.isfinite(numbers)).any():
        raise RelerrError(f"{subject} is missing in {cite_rows(index, absent)}. Give it for all.")
    if is_invalid is not None and (invalid := is_invalid(numbers)).any():
        raise RelerrError(f"{subject} has {cite_cells(column, invalid)}. {ROLES[role].requirement}")
    return numbers
