"""The conventions of scikit-learn and EconML, shared by the public learners."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, warn
from relerr.core.formulas import Columns, Formula, Join, NoFormulaError, constant, formula_of
from relerr.core.sample import Sample, row_weights
from relerr.core.seeds import derive_seed
from relerr.core.threads import public_call
from relerr.decisions.terms import Terms
from relerr.learners.member import Member
from relerr.learners.model import Model
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.nuisance.stack.sizes import capped
from relerr.tables.arms import Arms
from relerr.tables.cells import listing
from relerr.tables.checking import check_rows
from relerr.tables.containers import as_column, as_frame, shared_index
from relerr.tables.new_rows import warn_of_departures
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.spellings import label_codes, match_labels, number_key, truth_values

Effect = Callable[[Array], Array]  # encoded covariates → one arm's effect against the control


class Learner(BaseEstimator):
    """Subclasses learn the effect of each treated arm against the control, from their two arms."""

    seed: int
    control: object

    @public_call()
    def fit(
        self,
        Y: Any,
        T: Any,
        *,
        X: Any = None,
        W: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        propensity: Any = None,
        covariates: Sequence[str] | None = None,
    ) -> Self:
        """Learn from outcomes, arms and covariates, which may be messy.

        Parameters
        ----------
        Y, T : array-like
            Each row's outcome and arm.
        X, W : table, optional
            The effect may vary with `X`. `W` is adjusted for, and averaged over given `X`.
        sample_weight : array-like, optional
            Sampling weights.
        groups : array-like, optional
            Labels of clusters of related rows, which are then held out together.
        propensity : float or array-like, optional
            The design's known chance of treatment, in the forms that `relerr.compare` takes.
        covariates : list of str, optional
            The columns to use. By default ID-like ones are left out, as `notes_` then tell.

        Returns
        -------
        self
        """
        self._check_settings()
        control = _first_arm(T) if self.control is None else self.control
        columns = {"treatment": T, "outcome": Y, "weights": sample_weight}
        columns |= {"clusters": groups, "propensity": propensity}
        rows = check_rows(X, columns, {}, control=control, missing=None, covariates=covariates)
        self.notes_, warned = rows.notes, rows.warnings
        sample, arms, width = rows.sample(), rows.arms, len(rows.schema.names)
        if W is not None:
            further = _further_covariates(W, {"X": X, "W": W, "T": T, "Y": Y}, len(sample))
            schema = Schema.learn(further, rows.design(), keep=covariates is not None)
            self.notes_, warned = self.notes_ + schema.notes, warned + schema.warnings
            sample = replace(
                sample, covariates=np.hstack([sample.covariates, schema.encode(further)])
            )
        for note in self.notes_:
            logging.getLogger(__name__).warning("%s", note)
        for message in warned:
            warn(message)
        effects = self._learn(rows, sample, X)
        if width < sample.covariates.shape[1]:
            everyone = Sample(sample.covariates, *np.zeros((2, len(sample))))
            everyone = replace(everyone, weights=rows.weights)
            effects = [_averaged(effect, everyone, width, self.seed) for effect in effects]
        self._adopt(rows.schema, effects, [arms.control, *arms.treated])
        self._control_is_known = (
            self.control is not None or control is None or number_key(arms.control) == "0"
        )
        return self

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Array:
        """The estimated effect of arm `T1` against arm `T0`, for each row of `X`.

        Parameters
        ----------
        X : table, optional
            New rows, with the columns of the `X` that was fitted on.
        T0, T1 : optional
            An arm's label, or one for each row. `T0` defaults to the control, and `T1` to the
            other of two arms.

        Returns
        -------
        array
            One effect for each row.
        """
        by_arm = self._by_arm(X)
        start, end = self._places("T0", T0, len(by_arm)), self._places("T1", T1, len(by_arm))
        if start is None and self._control_is_known:
            start = 0
        if end is None and self._control_is_known and len(self.arms_) == 2:
            end = 1
        if start is None or end is None:
            raise RelerrError(
                f"Say which two of the arms {listing(self.arms_)} to compare, as in "
                f"effect(X, T0=..., T1=...). Fitting with control=... gives T0 a default."
            )
        rows = np.arange(len(by_arm))
        return by_arm[rows, end] - by_arm[rows, start]

    def const_marginal_effect(self, X: Any = None) -> Array:
        """A column for each later arm of `arms_`: its effect against the first."""
        # RScorer scores with this method, and then blends only what it takes for its own kind.
        if econml := sys.modules.get("econml._cate_estimator"):
            econml.BaseCateEstimator.register(Learner)
        return self._by_arm(X)[:, 1:]

    def save_model(self, folder: str | os.PathLike[str]) -> Path:
        """Keep the fitted model as plain data, for `relerr.load_model` and `relerr predict`.

        Parameters
        ----------
        folder : path
            Gets saved_model.json and saved_model.npz.

        Returns
        -------
        Path
            The folder. The model in it gives each arm's effect against the first of `arms_`.
        """
        self._require_fitted()
        control, *treated = self.arms_
        if not self._control_is_known:
            warn(f"No control= was given, so the saved effects are those against {control!r}.")
        try:
            predictor: Any = Join([formula_of(effect) for effect in self._effects])
        except NoFormulaError:
            predictor = _EachArm(self._effects)
        members, arms = [Member(type(self).__name__, 1.0, predictor)], tuple(treated)
        terms = Terms(cost=[0.0] * len(arms))
        return Model(self._encoder, Arms(control, arms, arms), members, terms).save_model(folder)

    def formula(self) -> Formula:
        """The effect as plain data, for a learner that was fitted to two arms and a matrix."""
        if self._encoder.names != self._encoder.covariates or len(self._effects) > 1:
            raise NoFormulaError(type(self).__name__)
        return formula_of(self._effects[0])

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's own would unfit a fitted candidate.
        return type(self)(**deepcopy(self.get_params(deep=False)))

    def _check_settings(self) -> None:
        raise NotImplementedError

    def _learn(self, rows: CheckedRows, sample: Sample, X: Any) -> list[Effect]:
        """`sample` holds `rows` in numbers, with the columns of W after those of X."""
        raise NotImplementedError

    def _adopt(self, schema: Schema, effects: list[Effect], arms: list[Any]) -> None:
        # Pickles of earlier releases hold the schema under this name.
        self._encoder, self._effects, self.arms_ = schema, effects, arms
        self._control_is_known = True

    def _require_fitted(self) -> None:
        if not hasattr(self, "arms_"):
            raise RelerrError(f"{type(self).__name__} is not fitted: call fit(Y, T, X=X) first.")

    @public_call()
    def _by_arm(self, X: Any) -> Array:
        self._require_fitted()
        if X is None and self._encoder.names:
            raise RelerrError(f"{type(self).__name__} was fitted with X: give X here too.")
        if X is not None:
            warn_of_departures(self._encoder, X)
        covariates = np.zeros((1, 0)) if X is None else self._encoder.encode(X)
        by_arm = np.zeros((len(covariates), len(self.arms_)))
        if len(covariates):
            by_arm[:, 1:] = np.transpose([effect(covariates) for effect in self._effects])
        return by_arm

    def _places(self, name: str, labels: Any, rows: int) -> Any:
        if labels is None:
            return None
        column = as_column(labels if np.ndim(labels) else [labels], name)
        if len(column) not in (1, rows):
            raise RelerrError(f"{name} has {len(column):,} labels: give one, or one for each row.")
        codes, distinct = column.factorize(use_na_sentinel=False)
        places = match_labels(list(distinct), self.arms_)
        for label, place in zip(distinct, places, strict=True):
            if place is None:
                raise RelerrError(f"{name}={label!r} is no arm: give one of {listing(self.arms_)}.")
        return np.array(places, dtype=int)[codes]


def _first_arm(T: Any) -> object:
    """The lowest label, as in EconML; None for 0 and 1, or no and yes, which need no naming."""
    column = as_column(T, "The treatment")
    codes, keys = label_codes(column)
    if set(map(number_key, keys)) <= {"0", "1"} or truth_values(column) is not None:
        return None
    labels = column[codes >= 0].drop_duplicates().tolist()
    return min(labels) if column.dtype.kind in "iuf" else min(labels, key=str)


def _further_covariates(W: Any, parts: dict[str, Any], rows: int) -> pd.DataFrame:
    frame = as_frame(W, "W")
    if len(frame) != rows:
        raise RelerrError(
            f"W has {len(frame):,} rows, but there are {rows:,} outcomes. "
            "Give one row for each unit, in the same order."
        )
    shared_index(parts, rows)
    return frame


@dataclass(frozen=True, eq=False)
class _EachArm:
    effects: list[Effect]

    def __call__(self, covariates: Array, _: object) -> Array:
        return np.array([effect(covariates) for effect in self.effects])


@dataclass(frozen=True, eq=False)
class _Averaged:
    level: float
    stack: OutcomeStack | None

    def __call__(self, covariates: Array) -> Array:
        if self.stack is None:
            return np.full(len(covariates), self.level)
        return self.stack.predict(covariates)[0]

    def formula(self) -> Formula:
        if self.stack is None:
            return constant(self.level)
        return self.stack.formula().then(Columns(np.array([0])))


def _averaged(effect: Effect, sample: Sample, width: int, seed: int) -> Effect:
    """The regression of an effect on the first `width` covariates. `sample` has a single arm."""
    seed = derive_seed(seed, "averaged")
    sample = capped(sample, seed)
    values = effect(sample.covariates)
    level = float(np.average(values, weights=row_weights(sample)))
    if width == 0:
        return _Averaged(level, None)
    narrow = replace(sample, covariates=sample.covariates[:, :width], outcome=values)
    return _Averaged(level, OutcomeStack(narrow, 2, seed, keep_rows=False))
