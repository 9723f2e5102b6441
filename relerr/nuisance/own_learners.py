"""A user's scikit-learn learners as the nuisance models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.sample import Sample, row_weights
from relerr.estimators.adapter import classifies, fit_target
from relerr.estimators.routing import takes_weights
from relerr.nuisance.crossfit import Model
from relerr.nuisance.fitting import Fitter, PropensityFitter, cross_fit, fit_nuisances
from relerr.nuisance.plugin import arm_by_arm
from relerr.nuisance.protocol import NuisanceFit, Task
from relerr.nuisance.stack.propensity import fit_propensity
from relerr.nuisance.stack.sizes import outer_folds
from relerr.nuisance.stack.stacked import stack_fitter

_FOLDS = 5
_METHODS = {"outcome": "predict", "propensity": "predict_proba"}


@dataclass(frozen=True)
class OwnLearners:
    """Clones of `outcome`, one for each arm, and of `propensity`. For None the stack's is used.

    The learners read the encoded covariates, unscaled. The values are the same for every pair.
    """

    outcome: Any = None
    propensity: Any = None

    @classmethod
    def of(cls, learners: Mapping[Any, Any]) -> "OwnLearners":
        for role, learner in learners.items():
            if role not in _METHODS:
                raise unknown_name("key of nuisance", role, _METHODS)
            if learner is not None:
                _check_learner(role, learner)
        return cls(**learners)

    def check(self, outcome: Array, weights: Array | None) -> None:
        """Refuse a learner that does not suit these rows. Nothing is fitted."""
        if classifies(self.outcome) and len(np.unique(outcome)) > 2:
            raise RelerrError(
                f"{_described('outcome', self.outcome)} is a classifier, but the outcome has more "
                "than two values. Give a regressor."
            )
        for role, learner in vars(self).items():
            if learner is not None and _varies(weights) and not takes_weights(learner):
                raise RelerrError(
                    f"{_described(role, learner)} takes no sample_weight, and the rows have "
                    "weights. Use a learner that does."
                )

    def fit(self, task: Task) -> NuisanceFit:
        self.check(task.evaluation.outcome, task.evaluation.weights)
        propensity: PropensityFitter = fit_propensity
        if self.propensity is not None:
            propensity = partial(cross_fit, self._learn_propensity, _FOLDS)
        if self.outcome is None:
            return fit_nuisances(task, stack_fitter(task), propensity, outer_folds)[0]
        means: Fitter = partial(arm_by_arm, self._learn_mean)
        return fit_nuisances(task, means, propensity, lambda *_: _FOLDS)[0]

    def _learn_mean(self, rows: Sample, seed: int) -> Model:
        if not classifies(self.outcome):
            return _Fitted("outcome", self.outcome, rows, rows.outcome, seed)
        low, high = rows.outcome.min(), rows.outcome.max()
        is_high = (rows.outcome == high).astype(int)
        return _Fitted("outcome", self.outcome, rows, is_high, seed, between=(low, high))

    def _learn_propensity(self, rows: Sample, seed: int) -> Model:
        arms = rows.treatment.astype(int)
        return _Fitted("propensity", self.propensity, rows, arms, seed, between=(0, 1))


class _Fitted:
    """A fitted clone. A classifier's chance is read as a value `between` its classes' values."""

    def __init__(
        self,
        role: str,
        learner: Any,
        rows: Sample,
        target: Array,
        seed: int,
        between: tuple[float, float] | None = None,
    ) -> None:
        self._name, self._between = _described(role, learner), between
        rows = replace(rows, weights=row_weights(rows) if _varies(rows.weights) else None)
        try:
            self._model = fit_target(learner, replace(rows, propensity=None), target, seed=seed)[0]
        except Exception as error:
            raise self._failure(f"could not be fitted on {len(rows):,} rows", error) from error

    def __call__(self, covariates: Array) -> Array:
        try:
            if self._between is None:
                values = self._model.predict(covariates.copy())
            else:
                low, high = self._between
                values = low + (high - low) * self._model.predict_proba(covariates.copy())[:, 1]
            values = np.asarray(values, dtype=np.float64).reshape(len(covariates))
        except Exception as error:
            raise self._failure("could not predict", error) from error
        if not np.isfinite(values).all():
            raise RelerrError(f"{self._name} predicts missing or infinite values. Use another.")
        return values

    def _failure(self, what: str, error: Exception) -> RelerrError:
        return RelerrError(
            f"{self._name} {what}: {type(error).__name__}: {str(error).rstrip('.')}. It is given "
            "the covariates as a matrix of numbers without names. Change it, or leave it out."
        )


def _varies(weights: Array | None) -> bool:
    return weights is not None and np.ptp(weights) > 0


def _described(role: str, learner: Any) -> str:
    return f"The {role} learner {type(learner).__name__}"


def _check_learner(role: str, learner: Any) -> None:
    if isinstance(learner, type):
        raise RelerrError(f"The {role} learner is a class: give {learner.__name__}() instead.")
    needed = ["fit", "get_params", _METHODS[role]]
    if role == "outcome" and classifies(learner):
        needed.append("predict_proba")
    for method in needed:
        if not hasattr(learner, method):
            kind = "regressor" if role == "outcome" else "classifier that gives probabilities"
            raise RelerrError(
                f"{_described(role, learner)} has no {method} method. Give a scikit-learn {kind}."
            )
