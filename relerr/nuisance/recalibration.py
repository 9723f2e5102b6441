"""Small fits by which the evaluation rows correct what was learnt from other rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from relerr.core.arrays import Array
from relerr.core.regression import logistic_regression, ridge
from relerr.core.sample import Sample, factual, row_weights
from relerr.core.scaling import Scaling
from relerr.nuisance.crossfit import Model

_SMALLEST_CHANCE = 1e-6
_SLOPE_PRECISION = 10.0  # of the prior that the log-odds need no stretching
_RIDGE_ROWS = 2.0


class PropensityShift:
    """A level and a slope for the log-odds, fitted to the treatments of `sample`."""

    def __init__(self, sample: Sample, propensity: Array) -> None:
        log_odds = _log_odds(propensity)
        self._centre = log_odds.mean()
        design = np.column_stack([np.ones(len(sample)), log_odds - self._centre])
        penalty = np.array([0.1, _SLOPE_PRECISION])
        self._change, _ = logistic_regression(
            design, sample.treatment, penalty, row_weights(sample), log_odds
        )

    def __call__(self, propensity: Array) -> Array:
        log_odds = _log_odds(propensity)
        return expit(log_odds + self._change[0] + self._change[1] * (log_odds - self._centre))

    def after(self, predict: Callable[..., Array]) -> Callable[..., Array]:
        return partial(self._of, predict)

    def _of(self, predict: Callable[..., Array], *rows: Array | None) -> Array:
        return self(predict(*rows))


def _log_odds(propensity: Array) -> Array:
    return logit(np.clip(propensity, _SMALLEST_CHANCE, 1 - _SMALLEST_CHANCE))


class RecalibratedMeans:
    """Each arm's outcomes in `sample`, regressed on both means of a model from other rows."""

    def __init__(self, model: Model, sample: Sample) -> None:
        means = model(sample.covariates).T
        self._model, self._scaling = model, Scaling(means)
        self._range = sample.outcome.min(), sample.outcome.max()
        design, penalty = self._design(means), np.array([1e-6, _RIDGE_ROWS, _RIDGE_ROWS])
        centre, coefficients = sample.outcome.mean(), []
        for arm in (0, 1):
            weights = row_weights(sample) * (sample.treatment == arm)
            coefficients.append(ridge(design, sample.outcome - centre, penalty, weights))
        self._coefficients = np.array(coefficients) + np.array([centre, 0, 0])

    def __call__(self, covariates: Array) -> Array:
        return np.clip(self._coefficients @ self._design(self._model(covariates).T).T, *self._range)

    def _design(self, means: Array) -> Array:
        return np.column_stack([np.ones(len(means)), self._scaling.apply(means)])


def blend_weights(sample: Sample, own: Array, other: Array, parts: Array) -> Array:
    """For each part, the share of `other`'s means that best predicts the other parts' outcomes."""
    gap = factual(other - own, sample.treatment)
    residual, weighted = sample.outcome - factual(own, sample.treatment), row_weights(sample) * gap
    without_part = 1 - np.eye(parts.max() + 1)
    gain, size = (without_part @ np.bincount(parts, weighted * each) for each in (residual, gap))
    return np.clip(gain / np.where(size > 0, size, np.inf), 0, 1)


@dataclass(frozen=True)
class Blend:
    own: Model
    other: Model
    weight: float

    def __call__(self, covariates: Array) -> Array:
        own = self.own(covariates)
        return own + self.weight * (self.other(covariates) - own) if self.weight else own
