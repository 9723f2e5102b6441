"""The conventions of scikit-learn and EconML, shared by the public learners."""

import inspect
import sys
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.core.threads import public_call
from relerr.estimators.protocol import Estimator, fit_estimator
from relerr.nuisance.stack.family import capped, row_weights
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.tables.cells import listing
from relerr.tables.containers import as_column
from relerr.tables.encoding import CovariateEncoder
from relerr.tables.labels import arm_key
from relerr.tables.training import TrainingRows, training_rows

Effect = Callable[[Array], Array]  # encoded covariates → one arm's effect against the control


class Learner(BaseEstimator):
    """Subclasses learn the effect of each treated arm against the control, from their two arms."""

    seed: int
    control: object

    @public_call()
    def fit(
        self, Y: Any, T: Any, *, X: Any = None, W: Any = None, sample_weight: Any = None
    ) -> Self:
        """Learn from outcomes, arms and covariates, which may be messy.

        The effect may vary with `X`; `W` is adjusted for, and averaged over given `X`.
        """
        self._check_settings()
        rows = training_rows(Y, T, X, W, sample_weight, self.control)
        arms, width = rows.checked.arms, len(rows.encoder.names)
        effects = self._learn(rows, X)
        if width < rows.covariates.shape[1]:
            everyone = Sample(rows.covariates, *np.zeros((2, len(rows.covariates))))
            everyone = replace(everyone, weights=rows.checked.weights)
            effects = [_averaged(effect, everyone, width, self.seed) for effect in effects]
        self._adopt(rows.encoder, effects, [arms.control, *arms.treated])
        self._control_is_known = self.control is not None or arm_key(arms.control) == "0"
        return self

    def effect(self, X: Any = None, *, T0: Any = None, T1: Any = None) -> Array:
        """The estimated effect of arm `T1` against arm `T0`, for each row of `X`.

        Each is a label or one per row. `T0` defaults to the control, and `T1` to the other of two.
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

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's own would unfit a fitted candidate.
        return type(self)(**deepcopy(self.get_params(deep=False)))

    def _check_settings(self) -> None:
        raise NotImplementedError

    def _learn(self, rows: TrainingRows, X: Any) -> list[Effect]:
        raise NotImplementedError

    def _adopt(self, encoder: CovariateEncoder, effects: list[Effect], arms: list[Any]) -> None:
        self._encoder, self._effects, self.arms_ = encoder, effects, arms
        self._control_is_known = True

    def _require_fitted(self) -> None:
        if not hasattr(self, "arms_"):
            raise RelerrError(f"{type(self).__name__} is not fitted: call fit(Y, T, X=X) first.")

    @public_call()
    def _by_arm(self, X: Any) -> Array:
        self._require_fitted()
        if X is None and self._encoder.names:
            raise RelerrError(f"{type(self).__name__} was fitted with X: give X here too.")
        covariates = np.zeros((1, 0)) if X is None else self._encoder.transform(X)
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
        keys = [arm_key(label) for label in self.arms_]
        for label in distinct:
            if arm_key(label) not in keys:
                raise RelerrError(f"{name}={label!r} is no arm: give one of {listing(self.arms_)}.")
        return np.array([keys.index(arm_key(label)) for label in distinct], dtype=int)[codes]


def fitted_copy(candidate: Estimator, sample: Sample) -> Estimator:
    """The weights go to a candidate that takes them."""
    copy: Any = deepcopy(candidate)
    if sample.weights is None or "sample_weight" not in inspect.signature(copy.fit).parameters:
        return fit_estimator(copy, sample)
    outcome, treatment = sample.outcome.copy(), sample.treatment.astype(int)
    copy.fit(outcome, treatment, X=sample.covariates.copy(), sample_weight=sample.weights.copy())
    return copy


@dataclass(frozen=True, eq=False)
class _Averaged:
    level: float
    stack: OutcomeStack | None

    def __call__(self, covariates: Array) -> Array:
        if self.stack is None:
            return np.full(len(covariates), self.level)
        return self.stack.predict(covariates)[0]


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
