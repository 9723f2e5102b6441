"""The supervised learners inside the econml estimators.

A penalised linear fit is hard to beat on a few hundred rows, and trees on a few thousand. So trees
start from the linear fit, and held-out rows decide how many are added.
"""

from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees
from relerr.core.formulas import Activation, Columns, Formula, Join, Sum, Trees, constant, linear

_MOST_TREES = 300
_PATIENCE = 15
_HELD_OUT_ONE_IN = 4
_FEWEST_ROWS_FOR_TREES = 40
_UNSHRUNK_SCALE = 100  # ridge hardly penalises a column this large
_TREE_SETTINGS = {
    "learning_rate": 0.1,
    "num_leaves": 8,
    "min_data_in_leaf": 10,
    "lambda_l2": 5.0,
    "feature_fraction": 0.5,
    "max_bin": 31,
}


class _Trees:
    """Boosted trees on top of the score `start`; none if they do not help on held-out rows."""

    def __init__(
        self, model: "_Boosted", X: Array, y: Array, start: Array, weights: Array | None
    ) -> None:
        self.booster = None
        if len(y) < _FEWEST_ROWS_FOR_TREES:
            return
        settings = {**_TREE_SETTINGS, "objective": model.objective, "seed": model.seed}
        shuffled = np.random.default_rng(model.seed).permutation(len(y))
        held_out, kept = np.split(shuffled, [len(y) // _HELD_OUT_ONE_IN])
        splits = (model.given_splits() or [(kept, held_out)])[:1]
        trees = boosted_trees(
            settings,
            X,
            y,
            _MOST_TREES,
            weights=weights,
            start=start,
            splits=splits,
            patience=_PATIENCE,
        )
        if trees.size > 1:
            self.booster = trees.booster

    def score(self, X: Array) -> Array:
        if self.booster is None:
            return np.zeros(len(X))
        return np.asarray(self.booster.predict(X, raw_score=True, num_threads=1))

    def formula(self) -> Formula:
        return constant(0) if self.booster is None else Trees.of(self.booster)


class _Boosted(BaseEstimator):
    """EconML and the adapter keep clusters whole by setting `cv` to a list of splits."""

    objective: str
    linear_: Any
    trees_: _Trees
    cv: Any = _HELD_OUT_ONE_IN

    def __init__(self, seed: int, cv: Any = _HELD_OUT_ONE_IN) -> None:
        self.seed, self.cv = seed, cv

    def given_splits(self) -> list[tuple[Array, Array]] | None:
        return self.cv if isinstance(self.cv, list) else None

    def formula(self) -> Formula:
        start = linear(self.linear_.coef_.ravel(), self.linear_.intercept_)
        return Sum([start, self.trees_.formula()])


class BoostedRidge(RegressorMixin, _Boosted):
    """Ridge regression, its penalty chosen by leave-one-out error, then trees."""

    objective = "regression"

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        weights = _with_mean_one(sample_weight)
        ridge = RidgeCV(alphas=len(y) * np.logspace(-4, 2, 13), cv=self.given_splits())
        if ridge.cv is not None:
            ridge.scoring = "neg_mean_squared_error"
        self.linear_ = ridge.fit(X, y, sample_weight=weights)
        self.trees_ = _Trees(self, X, y, self.linear_.predict(X), weights)
        return self

    def predict(self, X: Array) -> Array:
        return self.linear_.predict(X) + self.trees_.score(X)


def interacted_model(seed: int) -> Pipeline:
    """`BoostedRidge` for rows that end in the treatment, which it also multiplies with the rest.

    Without the products, the linear part could only give a constant effect.
    """
    return make_pipeline(FunctionTransformer(_interact), BoostedRidge(seed))


def _interact(rows: Array) -> Array:
    # econml appends one indicator per arm.
    covariates, treatment = rows[:, :-2], rows[:, -1:] - 0.5
    return np.hstack([covariates, treatment * covariates, _UNSHRUNK_SCALE * treatment])


def interacted_effect(model: Pipeline) -> Formula:
    """The effect that a fitted `interacted_model` implies."""
    width = model[-1].linear_.n_features_in_ // 2
    covariates = Columns(np.arange(width))

    def mean(treatment: float) -> Formula:
        rows = [covariates, covariates.times(treatment), constant(_UNSHRUNK_SCALE * treatment)]
        return Join(rows).then(model[-1].formula())

    return Sum([mean(-0.5).times(-1), mean(0.5)])


class BoostedLogistic(ClassifierMixin, _Boosted):
    """Logistic regression, its ridge penalty chosen by cross-validation, then trees."""

    objective = "binary"

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        self.classes_, weights = np.unique(y), _with_mean_one(sample_weight)
        # Whole clusters may leave a split with one arm, on which nothing can be fitted.
        splits = [split for split in self.given_splits() or [] if np.ptp(y[split[0]]) > 0]
        self.linear_ = LogisticRegressionCV(
            Cs=np.logspace(-3, 0, 4), cv=splits or 3, scoring=_log_likelihood, tol=1e-3
        ).fit(X, y, sample_weight=weights)
        self.trees_ = _Trees(self, X, y, self.linear_.decision_function(X), weights)
        return self

    def formula(self) -> Formula:
        return super().formula().then(Activation("logistic"))

    def predict_proba(self, X: Array) -> Array:
        treated = expit(self.linear_.decision_function(X) + self.trees_.score(X))
        return np.column_stack([1 - treated, treated])

    def predict(self, X: Array) -> Array:
        return self.predict_proba(X).argmax(axis=1)


class KnownPropensity(ClassifierMixin, BaseEstimator):
    """Reads the chance of treatment from the last column."""

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X: Array) -> Array:
        return np.column_stack([1 - X[:, -1], X[:, -1]])

    def predict(self, X: Array) -> Array:
        return self.predict_proba(X).argmax(axis=1)


def _with_mean_one(weights: Array | None) -> Array | None:
    return None if weights is None else weights / weights.mean()


def _log_likelihood(
    model: LogisticRegressionCV, X: Array, y: Array, sample_weight: Array | None = None
) -> float:
    """scikit-learn's `neg_log_loss` without its input checks, which cost more than the fit."""
    logit = X @ model.coef_.ravel() + model.intercept_
    return float(
        -np.average(np.logaddexp(0, np.where(y > 0, -logit, logit)), weights=sample_weight)
    )


class LassoSparingFirstColumn(RegressorMixin, BaseEstimator):
    """A cross-validated lasso. The first column, in DML the average effect's, is not shrunk."""

    cv: Any = None

    def __init__(self, seed: int, cv: Any = None) -> None:
        self.seed, self.cv = seed, cv

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        if sample_weight is not None:
            X, y = X * np.sqrt(sample_weight)[:, None], y * np.sqrt(sample_weight)
        first, others = X[:, 0], X[:, 1:]
        projection = first / (first @ first)
        folds = self.cv or KFold(5, shuffle=True, random_state=self.seed)
        lasso = LassoCV(fit_intercept=False, eps=1e-2, cv=folds, random_state=self.seed)
        lasso.fit(others - np.outer(first, projection @ others), y - first * (projection @ y))
        self.coef_ = np.concatenate([[projection @ (y - others @ lasso.coef_)], lasso.coef_])
        return self

    def predict(self, X: Array) -> Array:
        return X @ self.coef_
