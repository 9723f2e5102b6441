"""What `relerr.select` returns."""

import os
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relerr.comparison.estimates import Estimates
from relerr.comparison.result import Comparison
from relerr.comparison.selection.crossfit import FittedLearner, cause_of, learner_inputs
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, RelerrWarning
from relerr.core.threads import public_call
from relerr.tables.containers import as_frame
from relerr.tables.new_rows import warn_of_departures
from relerr.tables.schema import Schema


@dataclass(frozen=True, eq=False)
class OutOfFold:
    """`effects` has the axes learner, treated arm and kept row. `index` labels all the rows."""

    effects: Array
    folds: Array
    kept: Array
    index: pd.Index
    treated: tuple[object, ...]


class Selection(Comparison):
    """A `Comparison` of learners by their out-of-fold predictions, with the leader refitted."""

    def __init__(
        self, estimates: Estimates, held_out: OutOfFold, schema: Schema, model: FittedLearner | str
    ) -> None:
        """`model` is the refitted leader, or why there is none."""
        super().__init__(estimates)
        self._held_out, self._schema, self._model = held_out, schema, model

    @property
    def leader(self) -> str:
        """The first of the best set. It was shown to be best only if it is the `winner` too."""
        return self._estimates.leader

    @property
    def out_of_fold(self) -> pd.DataFrame:
        """A row for each row given, NaN if it was left out, and a column for each learner.

        With several treated arms, the columns are (learner, arm).
        """
        held_out, names = self._held_out, self._estimates.candidates
        values = np.full((len(held_out.kept), len(names) * len(held_out.treated)), np.nan)
        values[held_out.kept] = held_out.effects.reshape(values.shape[1], -1).T
        several = len(held_out.treated) > 1
        columns = pd.MultiIndex.from_product([names, held_out.treated]) if several else names
        return pd.DataFrame(values, held_out.index, columns)

    @property
    def folds(self) -> pd.Series:
        """Each row's fold, from 1, beside `out_of_fold`."""
        folds = np.full(len(self._held_out.kept), np.nan)
        folds[self._held_out.kept] = self._held_out.folds + 1
        return pd.Series(folds, self._held_out.index, name="fold").astype("Int64")

    @public_call()
    def effect(self, X: Any) -> Array | pd.DataFrame:
        """The leader's effect for each new row; with several treated arms, a column for each."""
        if isinstance(self._model, str):
            raise RelerrError(self._model)
        frame, treated = as_frame(X), self._held_out.treated
        warn_of_departures(self._schema, frame)
        warnings.simplefilter("ignore", RelerrWarning)  # an Ensemble would tell the same again
        matrix, table = learner_inputs(self._schema, frame)
        try:
            effects = (
                self._model.effects(matrix, table) if len(frame) else np.empty((len(treated), 0))
            )
        except Exception as error:
            raise RelerrError(
                f"Learner {self.leader!r} failed on these rows. {cause_of(error)}"
            ) from error
        if len(treated) == 1:
            return np.asarray(effects[0])
        return pd.DataFrame(effects.T, frame.index, list(treated))

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Comparison:
        """The saved comparison, which holds neither rows nor models."""
        return Comparison.load(folder)
