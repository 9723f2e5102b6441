"""LightGBM families, stopped early on the validation rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, logit

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.nuisance.stack.family import Member, factual, row_weights
from relerr.nuisance.stack.ridge import fit_logistic, fit_ridge

_MAX_TREES = 400
_PATIENCE = 20
_LARGE_ROWS = 10_000


def boosting(training: Sample, validation: Sample, seed: int, *, from_ridge: bool) -> Member:
    """μₐ(x) = m(x) + (a − e(x)) τ(x), with trees added to m and to τ in turn.

    This is Robinson's decomposition, as in the R-learner (Nie and Wager 2021). m and τ each get
    their own number of trees, so a rough baseline does not make the effect rough.
    """
    log_odds = fit_logistic(training)

    def propensity(covariates: Array) -> Array:
        return np.clip(expit(log_odds(covariates)), 0.05, 0.95)

    weights, outcome = row_weights(training), training.outcome
    contrast = training.treatment - propensity(training.covariates)
    held_contrast = validation.treatment - propensity(validation.covariates)
    linear = fit_ridge(training)
    if from_ridge:
        start = linear
    else:
        average_effect = np.mean(np.diff(linear(training.covariates), axis=0))
        level = np.average(outcome, weights=weights)

        def start(covariates: Array) -> Array:
            return level + (np.array([[0.0], [1.0]]) - propensity(covariates)) * average_effect

    residual, held_residual = (
        sample.outcome - factual(start(sample.covariates), sample.treatment)
        for sample in (training, validation)
    )
    held_weights = row_weights(validation)

    baseline, effect = (_Trees(training, validation, seed + part) for part in range(2))
    losses = []
    for _ in range(_MAX_TREES):
        for trees, loading in ((baseline, 1.0), (effect, contrast)):
            error = baseline.fitted + contrast * effect.fitted - residual
            trees.grow(weights * loading * error, weights * loading**2)
        held_error = baseline.path[-1] + held_contrast * effect.path[-1] - held_residual
        losses.append(held_weights @ held_error**2)
        if len(losses) - np.argmin(losses) > _PATIENCE:
            break
    # The squared error of every pair of stopping points, expanded so that it is one product.
    left = (np.array(baseline.path) - held_residual) * np.sqrt(held_weights)
    right = np.array(effect.path) * held_contrast * np.sqrt(held_weights)
    table = np.sum(left**2, axis=1)[:, None] + 2 * left @ right.T + np.sum(right**2, axis=1)
    baseline_trees, effect_trees = np.unravel_index(np.argmin(table), table.shape)
    baseline_at, effect_at = baseline.first(int(baseline_trees)), effect.first(int(effect_trees))

    def predict(covariates: Array) -> Array:
        contrasts = np.array([[0.0], [1.0]]) - propensity(covariates)
        return start(covariates) + baseline_at(covariates) + contrasts * effect_at(covariates)

    return Member(predict(validation.covariates), predict)


def fit_boosted_log_odds(
    training: Sample, validation: Sample, seed: int
) -> Callable[[Array], Array]:
    """The log-odds of treatment."""
    weights, held_weights = row_weights(training), row_weights(validation)
    level = logit((weights @ training.treatment + 0.5) / (len(training) + 1))
    trees, losses = _Trees(training, validation, seed), []
    for _ in range(_MAX_TREES):
        held = level + trees.path[-1]
        losses.append(held_weights @ (np.logaddexp(0, held) - validation.treatment * held))
        if len(losses) - np.argmin(losses) > _PATIENCE:
            break
        chance = expit(level + trees.fitted)
        trees.grow(weights * (chance - training.treatment), weights * chance * (1 - chance))
    trees_at = trees.first(int(np.argmin(losses)))
    return lambda covariates: level + trees_at(covariates)


class _Trees:
    """A booster that grows one tree at a time from given derivatives of a loss.

    `fitted` is its value on the training rows; `path[k]` that of k trees on the validation rows.
    """

    def __init__(self, training: Sample, validation: Sample, seed: int) -> None:
        import lightgbm

        large = len(training) > _LARGE_ROWS
        settings = {
            "objective": "none",
            "metric": "none",
            "learning_rate": 0.15 if large else 0.1,
            "num_leaves": 16 if large else 6,
            "min_data_in_leaf": 10,
            "feature_fraction": 0.5 if training.covariates.shape[1] > 8 else 1.0,
            "lambda_l2": 1.0,
            "max_bin": 63,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "seed": seed,
            "verbosity": -1,
        }
        rows = lightgbm.Dataset(training.covariates, np.zeros(len(training)), params=settings)
        self._booster = lightgbm.Booster(settings, rows)
        held = rows.create_valid(validation.covariates, np.zeros(len(validation)), params=settings)
        self._booster.add_valid(held, "validation")
        self._can_split = any(map(rows.feature_num_bin, range(rows.num_feature())))
        self.fitted = np.zeros(len(training))
        self.path = [np.zeros(len(validation))]
        self._sizes = [0]

    def grow(self, gradient: Array, curvature: Array) -> None:
        if self._can_split:
            self._booster.update(fobj=lambda *_: (gradient, curvature))
        self.fitted = self._scores(self._booster.eval_train)
        self.path.append(self._scores(self._booster.eval_valid))
        self._sizes.append(self._booster.current_iteration())  # no tree is added without a split

    def first(self, steps: int) -> Callable[[Array], Array]:
        """The model after `steps` calls of `grow`."""
        booster, size = self._booster.free_dataset(), self._sizes[steps]
        if size == 0:
            return lambda covariates: np.zeros(len(covariates))
        return lambda covariates: np.asarray(
            booster.predict(covariates, num_iteration=size, num_threads=1)
        )

    @staticmethod
    def _scores(evaluate: Callable[..., Any]) -> Array:
        # A custom metric is LightGBM's only public view of the scores that it keeps.
        seen = []

        def keep(scores: Array, _: object) -> tuple[str, float, bool]:
            seen.append(scores.copy())
            return "", 0.0, False

        evaluate(keep)
        return seen[0]
