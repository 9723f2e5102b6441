"""A fitted model that scores new rows and says whom to treat, with or without its learners."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, RelerrWarning, require, warn
from relerr.core.formulas import Formula
from relerr.core.threads import public_call
from relerr.tables.cells import cite_rows
from relerr.tables.containers import as_column, as_frame, shared_index
from relerr.tables.labels import Arms, treated_columns
from relerr.tables.new_rows import warn_of_departures
from relerr.tables.numbers import require_numbers
from relerr.tables.schema import Schema

BLOCK_ROWS = 4096
_LONGEST_CAUSE = 300
# From the encoded covariates and the user's own columns to a row of effects for each treated arm.
Predictor = Callable[[Array, pd.DataFrame], Array]


@dataclass(frozen=True, eq=False)
class Member:
    """One learner's part in a model. A formula has an output for each treated arm."""

    name: str
    weight: float
    predictor: Formula | Predictor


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
        fits = budget is None or (isinstance(budget, Real) and 0 < budget <= 1)
        require(fits, "budget", budget, "a share of the rows, above 0 and at most 1")
        return self if budget is None else replace(self, budget=float(budget))

    def budget_warning(self, rows: int) -> str | None:
        """For a list that is too short for the budget to pay for one row."""
        if not 0 < (self.budget or 1) * rows * (1 + 1e-12) < 1:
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
        by_arm = [cost] * len(arms.treated)
        if isinstance(cost, Mapping) or np.ndim(cost) > 1:
            by_arm = treated_columns(cost, arms, "The cost", [])
        return np.array([_cost_column(each, index) for each in by_arm])

    def net_benefits(self, effects: Array, costs: Array) -> Array:
        return (effects if self.better == "higher" else -effects) - costs

    def offers(self, effects: Array, costs: Array) -> tuple[Array, Array]:
        """Each row's best arm, or 0 if none is predicted to pay; and that arm's net benefit.

        The benefit is in single precision, so that rounding errors break no tie between like rows.
        """
        net = self.net_benefits(effects, costs)
        benefit = net.max(axis=0)
        arm = np.where(benefit > 0, net.argmax(axis=0) + 1, 0)
        return arm.astype(np.int8), benefit.astype(np.float32)

    def within_budget(self, arm: Array, benefit: Array, weights: Array | None = None) -> Array:
        """`arm`, with 0 for the rows that the budget does not reach when the best go first.

        This is the policy of `criteria.policy`. Where that gives tied rows a share each of what is
        left, a fixed lottery picks among them.
        """
        paying = arm > 0
        room = (self.budget or 1) * (len(arm) if weights is None else weights.sum()) * (1 + 1e-12)
        if np.sum(paying if weights is None else weights[paying]) <= room:
            return arm
        if weights is None:
            threshold = np.partition(benefit, -int(room) - 1)[-int(room) - 1]
            weights = np.broadcast_to(1.0, len(arm))
        else:
            order = np.argsort(-benefit)
            threshold = benefit[order[np.searchsorted(np.cumsum(weights[order]), room, "right")]]
        reached, tied = benefit > threshold, np.flatnonzero(benefit == threshold)
        np.random.default_rng(0).shuffle(tied)
        reached[tied[np.cumsum(weights[tied]) <= room - np.sum(weights, where=reached)]] = True
        return arm * reached


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `relerr.load_model` returns: a fitted model of the effect, and whom it would treat."""

    schema: Schema
    arms: Arms
    members: list[Member]
    terms: Terms
    id_column: str | None = None

    @property
    def weights(self) -> dict[str, float]:
        """The learners whose effects it adds up, each with its weight."""
        return {member.name: member.weight for member in self.members}

    @public_call()
    def effect(self, X: Any = None) -> Array | pd.DataFrame:
        """The effect of treatment for each row.

        Parameters
        ----------
        X : table
            New rows, with the covariates that were fitted on. Other columns are passed over.

        Returns
        -------
        array or DataFrame
            Treated minus control. With several treated arms, a column for each.
        """
        frame = self._checked(X)
        effects = self.effects_by_arm(frame)
        if len(effects) == 1:
            return np.asarray(effects[0])
        return pd.DataFrame(effects.T, frame.index, list(self.arms.treated))

    @public_call()
    def treat(self, X: Any = None, *, cost: Any = None, budget: float | None = None) -> Array:
        """Whom to treat: where the predicted benefit exceeds the cost, best first within a budget.

        Parameters
        ----------
        X : table
            New rows. A budget is a share of these rows, so give them all at once.
        cost, budget : optional
            As in `relerr.compare`. By default those under which the model was chosen. If the cost
            differed from row to row there, it must be given.

        Returns
        -------
        array
            1 to treat and 0 not to. With several treated arms, the label of the arm to give, which
            is the control's for a row that is not to be treated.
        """
        terms, given = self.terms.with_budget(budget), None if X is None else as_frame(X)
        if warning := terms.budget_warning(1 if given is None else len(given)):
            warn(warning)  # first, as the check of the rows silences later warnings
        frame = self._checked(given)
        if isinstance(X, pd.DataFrame):
            for each in cost.values() if isinstance(cost, Mapping) else [cost]:
                shared_index({"X": X, "The cost": each}, len(frame))
        costs = terms.costs(cost, self.arms, frame.index)
        offers = terms.offers(self.effects_by_arm(frame), costs)
        return self.arms.decisions(terms.within_budget(*offers))

    @public_call()
    def save_model(self, folder: str | os.PathLike[str]) -> Path:
        """Write the model into `folder`, which is returned, for `relerr.load_model` to open."""
        from relerr.learners.model_files import write_model

        return write_model(self, Path(folder).expanduser())

    def effects_by_arm(self, frame: pd.DataFrame) -> Array:
        """A row of effects for each treated arm. It warns of nothing."""
        matrix = self.schema.encode(frame)
        total = np.zeros((len(self.arms.treated), len(frame)))
        for member in self.members if len(frame) else ():
            try:
                if isinstance(member.predictor, Formula):
                    effects = formula_effects(member.predictor, matrix)
                else:
                    effects = member.predictor(matrix, own_columns(self.schema, frame))
            except MemoryError:
                raise
            except Exception as error:
                raise RelerrError(
                    f"Learner {member.name!r} failed on these rows. {cause_of(error)}"
                ) from error
            total += member.weight * effects
        if (broken := ~np.isfinite(total.sum(axis=0))).any():
            raise RelerrError(
                f"The effect is not finite in {cite_rows(frame.index, broken)}. Look for huge "
                "values among the covariates there."
            )
        return total

    def _checked(self, X: Any) -> pd.DataFrame:
        if X is None and self.schema.names:
            raise RelerrError("This model was fitted with covariates: give them as X.")
        frame = pd.DataFrame(index=range(1)) if X is None else as_frame(X)
        warn_of_departures(self.schema, frame)
        warnings.simplefilter("ignore", RelerrWarning)  # an Ensemble would tell the same again
        return frame

    def __repr__(self) -> str:
        weights = ", ".join(f"{name} {weight:.2f}" for name, weight in self.weights.items())
        return f"<relerr model of {len(self.schema.covariates)} covariates: {weights}>"


def own_columns(schema: Schema, frame: pd.DataFrame) -> pd.DataFrame:
    """The fitted columns as the user gave them, with their labels in the fitted spelling.

    An absent ID stays empty, to keep the positions.
    """
    table = schema.table(frame)
    if table.shape[1] < len(schema.columns):
        table = table.reindex(columns=schema.labels)
    for place, covariate in enumerate(schema.columns):
        if not covariate.is_tidy:
            continue
        column = table.iloc[:, place]
        if (respelt := covariate.respelt(column)) is not column:
            table = table.copy(deep=False)
            table.isetitem(place, respelt)
    return table


def formula_effects(formula: Formula, matrix: Array) -> Array:
    """A row for each output. Blocks keep the working arrays in the processor's cache."""
    starts = range(0, len(matrix), BLOCK_ROWS)
    return np.vstack([formula(matrix[start : start + BLOCK_ROWS]) for start in starts]).T


def cause_of(error: Exception) -> str:
    message = " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".")
    return f"{type(error).__name__}: {message}."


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
