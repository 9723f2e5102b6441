"""A user's scikit-learn learners as the nuisance models."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.sample import Sample
from relerr.nuisance.crossfit import Model
from relerr.nuisance.fitting import Fitter, PropensityFitter, cross_fit, fit_nuisances
from relerr.nuisance.plugin import arm_by_arm
from relerr.nuisance.protocol import NuisanceFit, Task
from relerr.nuisance.stack.family import outer_folds, row_weights
from relerr.nuisance.stack.propensity import fit_propensity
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

    def fit(self, task: Task) -> NuisanceFit:
        propensity: PropensityFitter = fit_propensity
        if self.propensity is not None:
            propensity = partial(cross_fit, self._learn_propensity, _FOLDS)
        if self.outcome is None:
            return fit_nuisances(task, stack_fitter(task), propensity, outer_folds)[0]
        if _is_classifier(self.outcome) and len(np.unique(task.evaluation.outcome)) > 2:
            raise RelerrError(
                f"{_described('outcome', self.outcome)} is a classifier, but the outcome has more "
                "than two values. Give a regressor."
            )
        means: Fitter = partial(arm_by_arm, self._learn_mean)
        return fit_nuisances(task, means, propensity, lambda *_: _FOLDS)[0]

    def _learn_mean(self, rows: Sample, seed: int) -> Model:
        if not _is_classifier(self.outcome):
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
        weights = {}
        if rows.weights is not None and np.ptp(rows.weights) > 0:
            weights[_weight_argument(learner, self._name)] = row_weights(rows)
        try:
            self._model = _seeded_clone(learner, seed)
            self._model.fit(rows.covariates.copy(), target.copy(), **weights)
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


def _described(role: str, learner: Any) -> str:
    return f"The {role} learner {type(learner).__name__}"


def _check_learner(role: str, learner: Any) -> None:
    if isinstance(learner, type):
        raise RelerrError(f"The {role} learner is a class: give {learner.__name__}() instead.")
    needed = ["fit", "get_params", _METHODS[role]]
    if role == "outcome" and _is_classifier(learner):
        needed.append("predict_proba")
    for method in needed:
        if not hasattr(learner, method):
            kind = "regressor" if role == "outcome" else "classifier that gives probabilities"
            raise RelerrError(
                f"{_described(role, learner)} has no {method} method. Give a scikit-learn {kind}."
            )


def _is_classifier(learner: Any) -> bool:
    from sklearn.base import is_classifier

    return hasattr(learner, "predict_proba") or (
        hasattr(learner, "__sklearn_tags__") and is_classifier(learner)
    )


def _seeded_clone(learner: Any, seed: int) -> Any:
    from sklearn.base import clone

    model = clone(learner)
    for name, value in model.get_params().items():
        if name.split("__")[-1] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "get_n_splits") and getattr(value, "random_state", 0) is None:
            value.random_state = seed  # a splitter is no estimator, and clone has copied it
    return model


def _weight_argument(learner: Any, name: str) -> str:
    """The keyword that takes sample weights to the model inside pipelines and searches."""
    if hasattr(learner, "steps"):
        step, last = learner.steps[-1]
        return f"{step}__{_weight_argument(last, name)}"
    parameters = inspect.signature(learner.fit).parameters
    if "sample_weight" in parameters:
        return "sample_weight"
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        inner = getattr(learner, "estimator", None) or getattr(learner, "regressor", None)
        return "sample_weight" if inner is None else _weight_argument(inner, name)
    raise RelerrError(
        f"{name} takes no sample_weight, and the rows have weights. Use a learner that does."
    )
