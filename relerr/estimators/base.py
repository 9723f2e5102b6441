"""What all built-in estimators share: checked input, and fitting on a standard scale."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require
from relerr.core.formulas import Activation, Formula, NoFormulaError, constant
from relerr.core.sample import Sample
from relerr.core.scaling import Scaling

_FEWEST_ROWS_PER_ARM = 5


@dataclass(kw_only=True, eq=False)
class ScaledEstimator(ABC):
    """Subclasses see standardised covariates and outcomes, so no setting depends on a unit."""

    seed: int = 0

    def fit(
        self,
        Y: Array,
        T: Array,
        *,
        X: Array,
        sample_weight: Array | None = None,
        groups: Array | None = None,
        propensity: Array | None = None,
    ) -> Self:
        sample = Sample(X, T, Y, propensity, sample_weight, groups)
        if sample.weights is not None:
            sample = sample.take(sample.weights > 0)
        smaller_arm = int(min(sample.treatment.sum(), (1 - sample.treatment).sum()))
        if smaller_arm < _FEWEST_ROWS_PER_ARM:
            raise RelerrError(
                f"One arm has {smaller_arm} rows: give at least {_FEWEST_ROWS_PER_ARM} in each."
            )
        self._covariate_scaling = Scaling(sample.covariates)
        raw = self._row_weights(sample)
        weights = raw / raw.mean() if np.ptp(raw) > 1e-12 * raw.max() else None
        centred = sample.outcome - np.average(sample.outcome, weights=weights)
        variance = np.average(centred**2, weights=weights)
        self._outcome_sd = float(np.sqrt(variance)) if np.ptp(sample.outcome) > 0 else 0.0
        if self._outcome_sd > 0:
            covariates = _rounded(self._covariate_scaling.apply(sample.covariates))
            outcome = _rounded(centred / self._outcome_sd)
            self._fit(replace(sample, covariates=covariates, outcome=outcome, weights=weights))
        return self

    def effect(self, X: Array) -> Array:
        if not hasattr(self, "_covariate_scaling"):
            raise RelerrError(f"{type(self).__name__} is not fitted: call fit(Y, T, X=X) first.")
        covariates = np.asarray(X, dtype=np.float64)
        columns = len(self._covariate_scaling.mean)
        if covariates.shape[1:] != (columns,) or not np.isfinite(covariates).all():
            raise RelerrError(f"X must be a finite matrix with the {columns} columns given to fit.")
        if self._outcome_sd == 0:
            return np.zeros(len(covariates))
        return self._outcome_sd * self._effect(_rounded(self._covariate_scaling.apply(covariates)))

    def formula(self) -> Formula:
        if self._outcome_sd == 0:
            return constant(0)
        scaled = self._covariate_scaling.formula().then(Activation("single"))
        return scaled.then(self._formula()).times(self._outcome_sd)

    def _formula(self) -> Formula:
        raise NoFormulaError(type(self).__name__)

    def _row_weights(self, sample: Sample) -> Array:
        """The sampling weights, times overlap weights (Li, Morgan and Zaslavsky 2018).

        A design may have used what is no covariate. Weighting by the chance of the other arm undoes
        that, and changes nothing where the chance is the same for all.
        """
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        if sample.propensity is None:
            return weights
        overlap, arm = np.abs(sample.treatment - sample.propensity), sample.treatment.astype(int)
        return weights * overlap * (np.bincount(arm) / np.bincount(arm, overlap))[arm]

    def _require_counts(self, *settings: str) -> None:
        for name in settings:
            value = getattr(self, name)
            require(type(value) is int and value >= 1, name, value, "a whole number, at least 1")

    def _require_non_negative(self, *settings: str) -> None:
        for name in settings:
            value = getattr(self, name)
            require(_is_number(value) and value >= 0, name, value, "a number, at least 0")

    def _require_positive(self, *settings: str) -> None:
        for name in settings:
            value = getattr(self, name)
            require(_is_number(value) and value > 0, name, value, "a number above 0")

    @abstractmethod
    def _fit(self, sample: Sample) -> None: ...

    @abstractmethod
    def _effect(self, covariates: Array) -> Array: ...


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and bool(np.isfinite(value))


def _rounded(values: Array) -> Array:
    """Single precision drops the last digits, in which one data set in two units differs."""
    return values.astype(np.float32).astype(np.float64)
