"""Three learners of the effect that fit in a moment and need neither EconML nor PyTorch."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.linear_model import LassoCV

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees
from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.core.scaling import Scaling, standardised
from relerr.estimators.base_learners import BoostedRidge
from relerr.nuisance.crossfit import make_folds
from relerr.nuisance.plugin import Linear
from relerr.nuisance.protocol import DEFAULT_CLIP, Task
from relerr.nuisance.stack.propensity import cross_fitted_propensity

_FOLDS = 3
_MOST_TREES = 300
_PATIENCE = 20
_TREE_SETTINGS = {
    "objective": "regression",
    "learning_rate": 0.06,
    "num_leaves": 6,
    "min_data_in_leaf": 20,
    "feature_fraction": 0.7,
    "max_bin": 31,
}


@dataclass(eq=False)
class QuickLearner(ABC):
    """Subclasses see standardised covariates and outcomes, and weights whose mean is 1."""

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
        self._scaling, self._unit = Scaling(X), float(np.std(Y)) if np.ptp(Y) > 0 else 0.0
        if self._unit > 0:
            weights = np.ones(len(Y)) if sample_weight is None else sample_weight
            covariates, outcome = self._scaling.apply(X), standardised(Y)
            sample = Sample(covariates, T, outcome, propensity, weights / weights.mean(), groups)
            self._fit(sample.take(weights > 0))
        return self

    def effect(self, X: Array) -> Array:
        if self._unit == 0:
            return np.zeros(len(X))
        return self._unit * self._effect(self._scaling.apply(X))

    @abstractmethod
    def _fit(self, sample: Sample) -> None: ...

    @abstractmethod
    def _effect(self, covariates: Array) -> Array: ...


class Constant(QuickLearner):
    """The doubly robust average effect, for every row."""

    def _fit(self, sample: Sample) -> None:
        task = Task(sample, np.empty((0, len(sample))), (), self.seed)
        means = Linear(folds=_FOLDS).fit(task).shared
        chance = _bounded(sample, means.propensity)
        treated = sample.treatment == 1
        residual = sample.outcome - np.where(treated, means.treated_mean, means.control_mean)
        score = means.treated_mean - means.control_mean + residual / (chance - ~treated)
        self._average = float(np.average(score, weights=sample.weights))

    def _effect(self, covariates: Array) -> Array:
        return np.full(len(covariates), self._average)


class RLasso(QuickLearner):
    """The R-learner (Nie and Wager 2021) with a linear effect, its slopes shrunk by the lasso."""

    def _fit(self, sample: Sample) -> None:
        target, weights = _r_problem(sample, self.seed)
        lasso = LassoCV(eps=1e-2, tol=1e-3, cv=_splits(sample, self.seed), random_state=self.seed)
        lasso.fit(sample.covariates, target, sample_weight=weights)
        self._intercept, self._slopes = lasso.intercept_, lasso.coef_

    def _effect(self, covariates: Array) -> Array:
        return self._intercept + covariates @ self._slopes


class RBoosting(QuickLearner):
    """The R-learner with boosted trees, as many as cross-validation supports."""

    def _fit(self, sample: Sample) -> None:
        target, weights = _r_problem(sample, self.seed)
        settings = {**_TREE_SETTINGS, "seed": self.seed}
        self._trees = boosted_trees(
            settings,
            sample.covariates,
            target,
            _MOST_TREES,
            weights=weights,
            splits=_splits(sample, self.seed),
            patience=_PATIENCE,
        )

    def _effect(self, covariates: Array) -> Array:
        return self._trees(covariates)


def _r_problem(sample: Sample, seed: int) -> tuple[Array, Array]:
    """The target (Y − m)/(A − e) and weight (A − e)² whose least squares minimise the R-loss."""
    mean = np.empty(len(sample))
    for fold in make_folds(sample, None, _FOLDS, seed):
        known, unknown = fold.fitting, sample.covariates[fold.scored]
        mean[fold.scored] = BoostedRidge(seed).fit(known.covariates, known.outcome).predict(unknown)
    chance = sample.propensity
    if chance is None:
        chance = cross_fitted_propensity(sample, seed)
    residual = sample.treatment - _bounded(sample, chance)
    weights = residual**2 * (1 if sample.weights is None else sample.weights)
    return (sample.outcome - mean) / residual, weights / weights.mean()


def _bounded(sample: Sample, fitted: Array) -> Array:
    known = sample.propensity
    return np.clip(fitted, DEFAULT_CLIP, 1 - DEFAULT_CLIP) if known is None else known


def _splits(sample: Sample, seed: int) -> list[tuple[Array, Array]]:
    folds = assign_folds(sample, _FOLDS, seed)
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]
