"""The five baselines from econml, which is imported only when one is fitted."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.formulas import (
    Activation,
    Columns,
    Formula,
    NodeForest,
    Product,
    Sum,
    linear,
    weighted_sum,
)
from relerr.core.sample import Sample
from relerr.core.threads import one_thread
from relerr.core.warning_filters import muted
from relerr.estimators.base import ScaledEstimator

_UNITS_AT_ONCE = 100  # all the unit vectors of a wide table would take gigabytes


class _FromEconml(ScaledEstimator):
    def _fit(self, sample: Sample) -> None:
        from sklearn import config_context

        self._model = self._build(sample)
        # The rows and settings are checked already, and every inner fit would check them again.
        unchecked = config_context(assume_finite=True, skip_parameter_validation=True)
        with muted(), one_thread(), unchecked:
            self._fit_model(sample)

    def _fit_model(self, sample: Sample) -> None:
        from relerr.estimators.adapter import fit_effect

        fit_effect(self._model, sample, copy=False)

    def _effect(self, covariates: Array) -> Array:
        with muted(), one_thread():
            return self._model.effect(covariates).reshape(-1)

    @abstractmethod
    def _build(self, sample: Sample) -> Any: ...


@dataclass(kw_only=True, eq=False)
class _Dml(_FromEconml):
    """Regresses Y − E[Y | X] on τ(X)·(A − e(X)), both cross-fitted over `folds` folds."""

    folds: int = 3

    def __post_init__(self) -> None:
        valid = isinstance(self.folds, int) and self.folds >= 2
        require(valid, "folds", self.folds, "a whole number, at least 2")

    def _row_weights(self, sample: Sample) -> Array:
        return super()._row_weights(replace(sample, propensity=None))  # the residuals use it

    def _fit_model(self, sample: Sample) -> None:
        self._model.fit(
            sample.outcome.copy(),
            sample.treatment.astype(int),
            X=sample.covariates.copy(),
            W=None if sample.propensity is None else sample.propensity[:, None].copy(),
            sample_weight=None if sample.weights is None else sample.weights.copy(),
            groups=sample.clusters,
            inference=None,
        )

    def _formula(self) -> Formula:
        """For a linear effect."""
        width = len(self._covariate_scaling.mean)
        [origin] = self._effect(np.zeros((1, width)))
        at_units = [
            self._effect(np.eye(min(_UNITS_AT_ONCE, width - first), width, k=first))
            for first in range(0, width, _UNITS_AT_ONCE)
        ]
        return linear(np.concatenate(at_units) - origin, origin)

    def _first_stage(self, sample: Sample) -> dict[str, Any]:
        from relerr.estimators.base_learners import BoostedLogistic, BoostedRidge, KnownPropensity

        return {
            "model_y": BoostedRidge(self.seed),
            "model_t": BoostedLogistic(self.seed)
            if sample.propensity is None
            else KnownPropensity(),
            "discrete_treatment": True,
            "cv": self.folds,
            "random_state": self.seed,
        }


class LinearDml(_Dml):
    """Double machine learning with a linear effect (Chernozhukov et al. 2018)."""

    def _build(self, sample: Sample) -> Any:
        from econml.dml import LinearDML

        return LinearDML(**self._first_stage(sample))


class SparseDml(_Dml):
    """Double machine learning with a lasso for the effect.

    econml's SparseLinearDML goes on to debias the lasso. That serves intervals for coefficients,
    and gives back the variance that the lasso saved.
    """

    def _build(self, sample: Sample) -> Any:
        from econml.dml import DML

        from relerr.estimators.base_learners import LassoSparingFirstColumn
        from relerr.estimators.routing import whole_splits

        cv = (
            None
            if sample.clusters is None
            else whole_splits(None, sample.clusters, sample.treatment)
        )
        return DML(model_final=LassoSparingFirstColumn(self.seed, cv), **self._first_stage(sample))


@dataclass(kw_only=True, eq=False)
class CausalForest(_Dml):
    """An honest causal forest on the residuals (Athey and Wager 2019)."""

    trees: int = 100
    min_leaf_rows: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_counts("trees", "min_leaf_rows")

    def _build(self, sample: Sample) -> Any:
        from econml.dml import CausalForestDML

        covariate_count = sample.covariates.shape[1]
        # A leaf of a few light rows would stand for a sliver of the population, and mislead.
        heavy_row = 0 if sample.weights is None else np.mean(sample.weights**2) / len(sample)
        return CausalForestDML(
            min_weight_fraction_leaf=min(2 * self.min_leaf_rows * heavy_row, 0.25),
            n_estimators=self.trees,
            min_samples_leaf=self.min_leaf_rows,
            max_features=min(covariate_count, int(covariate_count**0.5) + 20),  # as in R's grf
            max_samples=0.5,
            min_var_fraction_leaf=0.1,  # a leaf with one arm alone would divide by almost 0
            inference=False,
            n_jobs=1,
            **self._first_stage(sample),
        )

    def _formula(self) -> Formula:
        """The slope in the 2 × 2 normal equations whose entries the trees' leaves hold."""
        trees = [each.tree_ for each in self._model.model_cate.estimators_[0].estimators_]
        leaves = [np.hstack([tree.precond, tree.jac]) for tree in trees]

        def determinant(first: list[int], second: list[int]) -> Formula:
            products = (
                Product([Columns(np.array([at])) for at in each]) for each in (first, second)
            )
            return weighted_sum([1, -1], list(products))

        slope = [
            determinant([0, 5], [1, 3]),
            determinant([2, 5], [3, 4]).then(Activation("reciprocal")),
        ]
        return NodeForest.of(trees, leaves).then(Product(slope))


class XLearner(_FromEconml):
    """Regresses each arm's imputed effects, and mixes the two by e(X) (Künzel et al. 2019)."""

    def _build(self, sample: Sample) -> Any:
        from econml import metalearners

        from relerr.estimators.base_learners import BoostedLogistic, BoostedRidge

        return metalearners.XLearner(
            models=BoostedRidge(self.seed), propensity_model=BoostedLogistic(self.seed)
        )

    def _formula(self) -> Formula:
        chance = self._model.propensity_models[0].formula()
        control = Product([chance, self._model.cate_controls_models[0].formula()])
        treated = Product(
            [chance.then(linear([-1], 1)), self._model.cate_treated_models[0].formula()]
        )
        return Sum([control, treated])


class SLearner(_FromEconml):
    """One outcome model with the treatment among its inputs (Künzel et al. 2019)."""

    def _build(self, sample: Sample) -> Any:
        from econml import metalearners

        from relerr.estimators.base_learners import interacted_model

        return metalearners.SLearner(overall_model=interacted_model(self.seed))

    def _formula(self) -> Formula:
        from relerr.estimators.base_learners import interacted_effect

        return interacted_effect(self._model.overall_model)
