"""The supervised learners inside the econml estimators.

A penalised linear fit is hard to beat on a few hundred rows, and trees on a few thousand. So trees
start from the linear fit, and held-out rows decide how many are added.
"""

from typing import Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.linear_model import LassoCV, LogisticRegressionCV, RidgeCV
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees

_MOST_TREES = 300
_PATIENCE = 15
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

    def __init__(self, X: Array, y: Array, start: Array, objective: str, seed: int) -> None:
        self.booster = None
        if len(y) < _FEWEST_ROWS_FOR_TREES:
            return
        settings = {**_TREE_SETTINGS, "objective": objective, "seed": seed}
        held_out, kept = np.split(np.random.default_rng(seed).permutation(len(y)), [len(y) // 4])
        trees = boosted_trees(
            settings, X, y, _MOST_TREES, start=start, splits=[(kept, held_out)], patience=_PATIENCE
        )
        if trees.size > 1:
            self.booster = trees.booster

    def score(self, X: Array) -> Array:
        if self.booster is None:
            return np.zeros(len(X))
        return np.asarray(self.booster.predict(X, raw_score=True, num_threads=1))


class BoostedRidge(RegressorMixin, BaseEstimator):
    """Ridge regression, its penalty chosen by leave-one-out error, then trees."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, X: Array, y: Array) -> Self:
        self.linear_ = RidgeCV(alphas=len(y) * np.logspace(-4, 2, 13)).fit(X, y)
        self.trees_ = _Trees(X, y, self.linear_.predict(X), "regression", self.seed)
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


class BoostedLogistic(ClassifierMixin, BaseEstimator):
    """Logistic regression, its ridge penalty chosen by cross-validation, then trees."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, X: Array, y: Array) -> Self:
        self.classes_ = np.unique(y)
        self.linear_ = LogisticRegressionCV(
            Cs=np.logspace(-3, 0, 4), cv=3, scoring=_log_likelihood, tol=1e-3
        ).fit(X, y)
        self.trees_ = _Trees(X, y, self.linear_.decision_function(X), "binary", self.seed)
        return self

    def predict_proba(self, X: Array) -> Array:
        treated = expit(self.linear_.decision_function(X) + self.trees_.score(X))
        return np.column_stack([1 - treated, treated])

    def predict(self, X: Array) -> Array:
        return self.predict_proba(X).argmax(axis=1)


def _log_likelihood(model: LogisticRegressionCV, X: Array, y: Array) -> float:
    """scikit-learn's `neg_log_loss` without its input checks, which cost more than the fit."""
    logit = X @ model.coef_.ravel() + model.intercept_
    return float(-np.logaddexp(0, np.where(y > 0, -logit, logit)).mean())


class LassoSparingFirstColumn(RegressorMixin, BaseEstimator):
    """A cross-validated lasso. The first column, in DML the average effect's, is not shrunk."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def fit(self, X: Array, y: Array) -> Self:
        first, others = X[:, 0], X[:, 1:]
        projection = first / (first @ first)
        folds = KFold(5, shuffle=True, random_state=self.seed)
        lasso = LassoCV(fit_intercept=False, eps=1e-2, cv=folds, random_state=self.seed)
        lasso.fit(others - np.outer(first, projection @ others), y - first * (projection @ y))
        self.coef_ = np.concatenate([[projection @ (y - others @ lasso.coef_)], lasso.coef_])
        return self

    def predict(self, X: Array) -> Array:
        return X @ self.coef_
