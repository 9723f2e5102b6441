"""One set of a user's rows: checked, coded and lined up, with covariates not yet encoded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.follow_up import FollowUp
from relerr.core.sample import Sample
from relerr.tables.arms import Arms
from relerr.tables.identifiers import Design
from relerr.tables.schema import Schema

MOST_SCHEMA_ROWS = 200_000


@runtime_checkable
class ChunkedFrame(Protocol):
    """A table that is too long to hold, and is read again whenever rows are asked for."""

    @property
    def index(self) -> pd.Index: ...

    def at(self, rows: Array) -> "ChunkedFrame":
        """The rows that a mask marks. Nothing is read."""

    def take(self, positions: Array) -> pd.DataFrame:
        """The rows at rising `positions`."""

    def chunks(self, size: int, schema: Schema) -> Iterator[pd.DataFrame]:
        """Every row, as `schema` expects it, `size` at a time."""


@dataclass(frozen=True, eq=False)
class Untested:
    """The rows that were set aside because some arm had no chance. Their values may have gaps.

    Attributes
    ----------
    tested_share
        The other rows' share of all, by weight.
    always_treated
        How many had no chance of the control.
    weights, predictions, cost, outcome_value
        Of the untested rows.
    covariates, is_tested, design
        A bounded sample of the rows of both kinds, and which is which.
    """

    tested_share: float
    always_treated: int
    weights: Array
    predictions: Array
    cost: Array | None
    outcome_value: Array | None
    covariates: pd.DataFrame
    is_tested: Array
    design: Design


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """What `check_rows` makes of a user's input. In every array, the last axis is the row.

    Attributes
    ----------
    table, schema
        The covariates as the user gave them, and what reads them.
    treatment
        0 for the control, and k for the k-th of `arms.treated`.
    columns, labels
        The values of each of the `ROLES` that was given, by its name. A role that holds labels has
        codes here, which are places among its `labels`.
    predictions, rules
        For each candidate, a row for each treated arm; and the places of those that are rules.
    kept
        Marks these rows among those given.
    by, by_schema
        The columns, if any, for which subgroups were asked, and what reads them.
    dropped
        The incomplete rows whose arm is known, with the columns of the design alone.
    has_given_predictions
        False where relerr fits the predictions itself, from these covariates.
    left_out
        The names of the table's columns that are not used as covariates.
    untested
        None unless the stated propensity rules out an arm on some of the rows given.
    follow_up
        For times to an event, once the horizon is applied. The `outcome` is then no longer the
        time, but what the endpoint measures.
    """

    table: pd.DataFrame | ChunkedFrame
    schema: Schema
    treatment: Array
    outcome: Array
    arms: Arms
    columns: dict[str, Array]
    labels: dict[str, list[str]]
    predictions: Array
    rules: tuple[int, ...]
    kept: Array
    by: pd.DataFrame
    by_schema: Schema
    treatment_name: str | None
    outcome_name: str | None
    warnings: list[str]
    notes: list[str]
    dropped: "CheckedRows | None" = None
    has_given_predictions: bool = False
    left_out: tuple[str, ...] = ()
    untested: Untested | None = None
    event_name: str | None = None
    follow_up: FollowUp | None = None

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def share(self) -> float:
        """The part of a whole list that these rows stand for. The rest was not tested."""
        return 1.0 if self.untested is None else self.untested.tested_share

    @property
    def propensity(self) -> Array | None:
        return self.columns.get("propensity")

    @property
    def weights(self) -> Array | None:
        return self.columns.get("weights")

    @property
    def clusters(self) -> Array | None:
        return self.columns.get("clusters")

    @property
    def cost(self) -> Array | None:
        return self.columns.get("cost")

    @property
    def outcome_value(self) -> Array | None:
        return self.columns.get("outcome_value")

    @property
    def folds(self) -> Array | None:
        return self.columns.get("folds")

    @property
    def covariates(self) -> pd.DataFrame:
        """The whole `table` in memory. Of a long one, `take` some rows or go through `chunks`."""
        if isinstance(self.table, pd.DataFrame):
            return self.table
        return self.table.take(np.arange(len(self)))

    def chunks(self, size: int) -> Iterator[pd.DataFrame]:
        """The covariates of every row, `size` rows at a time."""
        if isinstance(self.table, pd.DataFrame):
            return (self.table.iloc[at : at + size] for at in range(0, len(self), size))
        return self.table.chunks(size, self.schema)

    def design(self) -> Design:
        """How these rows came to their arms, as far as that is known."""
        treated = self.treatment == np.arange(1, len(self.arms.treated) + 1)[:, None]
        chances = self.propensity
        if chances is None:
            chances = np.broadcast_to(treated.mean(axis=1, keepdims=True), treated.shape)
        return Design(len(self.kept), treated, chances, self.clusters)

    def draw(self, most: int, seed: int = 0) -> Array:
        """The rising positions of all the rows, or of a random `most` of them."""
        return subsample(len(self), most, seed)

    def take(self, positions: Array) -> "CheckedRows":
        """The rows at rising `positions`, with their covariates in memory."""
        if len(positions) == len(self) and isinstance(self.table, pd.DataFrame):
            return self
        kept = np.zeros(len(self.kept), dtype=bool)
        kept[np.flatnonzero(self.kept)[positions]] = True
        return replace(
            self,
            table=self.table.take(positions),
            treatment=self.treatment[positions],
            outcome=self.outcome[positions],
            columns={role: values[..., positions] for role, values in self.columns.items()},
            predictions=self.predictions[..., positions],
            kept=kept,
            by=self.by.take(positions),
            follow_up=None if self.follow_up is None else self.follow_up.take(positions),
        )

    def sample(self, covariates: Array | None = None) -> Sample:
        """All arms in numbers. The `covariates` are by default those that the schema encodes."""
        propensity, arms = self.propensity, len(self.arms.treated) + 1
        if propensity is not None:
            propensity = propensity[0] if arms == 2 else propensity.T
        return Sample(
            self.schema.encode(self.covariates) if covariates is None else covariates,
            self.treatment,
            self.outcome,
            propensity,
            self.weights,
            self.clusters,
            arms,
        )
