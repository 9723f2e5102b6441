"""What the stack asks of a family of outcome models, and how that follows the number of rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.sample import Sample

_INNER_FOLDS = 5
_MAX_HELD_ROWS = 50_000
_SMALL_ROWS = 1_200
_LARGE_ROWS = 15_000
_MAX_FITTED_ROWS = 100_000
_BLOCK_ROWS = 4096
_HUGE_ROWS = 450_000
ARMS = np.array([[0.0], [1.0]])
ArmMeans = Callable[[Array], Array]  # covariates → μ₀ and μ₁, stacked as two rows


@dataclass(frozen=True)
class Capacity:
    """What one round of a stack may spend."""

    tree_price: float  # the share of the held-out error that a tree must remove
    searched_rows: int  # from which a search for spline terms learns
    further_searches: int  # on all rows, the held-out ones included
    tuning_rows: int  # of the Gaussian process


def capacity_for(rows: int, thorough: bool) -> Capacity:
    tuning_rows = int(np.clip(rows / 3, 690 if thorough else 460, 1050))
    if thorough:
        return Capacity(0.0, 40_000, 1 if is_small(rows) else 2, tuning_rows)
    # Very many rows may be scored by a large nuisance fit, and each passes through every tree.
    return Capacity(5e-5 if is_large(rows) else 0.0, 10_000, 0, tuning_rows)


def inner_folds(rows: int) -> int:
    return max(_INNER_FOLDS, -(-rows // _MAX_HELD_ROWS))


def is_small(rows: int) -> bool:
    return rows <= _SMALL_ROWS


def is_large(rows: int) -> bool:
    return rows > _LARGE_ROWS


def capped(sample: Sample, seed: int) -> Sample:
    """The rows that one fit learns from: all, or a random part of very many."""
    return sample.take(subsample(len(sample), _MAX_FITTED_ROWS, seed))


def outer_folds(evaluation_rows: int, all_rows: int) -> int:
    """The fewest folds of the evaluation rows that leave each fit 80% of all rows, up to a cap."""
    most = 5 if is_small(all_rows) else 2 if all_rows > 2 * _LARGE_ROWS else 3
    return int(np.clip(-(-5 * evaluation_rows // all_rows), 2, most))


def nuisance_rounds(all_rows: int) -> int:
    """How many inner folds each outer fold's stack holds out in turn."""
    return 2 if is_small(all_rows) else 1


def learner_rounds(rows: int) -> int:
    """How many inner folds the ensemble's one stack holds out in turn."""
    return _INNER_FOLDS if is_small(rows) else 1 if is_large(rows) else 2


@dataclass(frozen=True, eq=False)
class Member:
    """One fitted model of a family.

    `held_out` is μ₀ and μ₁ on the validation rows, from a fit on the training rows. `predict` is
    for new rows, so it may have learnt from both. It is never a closure, so that users can pickle
    a fitted ensemble.
    """

    held_out: Array
    predict: ArmMeans


# Takes training rows, validation rows, a seed and a capacity. The values are standardised.
Family = Callable[[Sample, Sample, int, Capacity], Member]


def refitted(fit: Callable[[Sample], ArmMeans], training: Sample, validation: Sample) -> Member:
    """The member of a family that is cheap enough to fit again with the validation rows."""
    return Member(fit(training)(validation.covariates), fit(all_rows(training, validation)))


def all_rows(training: Sample, validation: Sample) -> Sample:
    """The rows of a final fit. The held-out tenth or less of a huge sample is not worth a copy."""
    return training if len(training) > _HUGE_ROWS else training.followed_by(validation)


def blocks(rows: int) -> list[slice]:
    """Parts of the rows whose working arrays stay in the processor's cache."""
    return [slice(first, first + _BLOCK_ROWS) for first in range(0, rows, _BLOCK_ROWS)]


def row_weights(sample: Sample) -> Array:
    """Sampling weights with mean 1."""
    if sample.weights is None or not sample.weights.any():
        return np.ones(len(sample))
    return sample.weights / sample.weights.mean()


def factual(means: Array, treatment: Array) -> Array:
    """Each row's mean under the arm that it was in. The arms are the last axis but one."""
    return np.where(treatment == 1, means[..., 1, :], means[..., 0, :])


def strongest_columns(sample: Sample, limit: int) -> Array:
    """At most `limit` covariates: those that vary most with the outcome within an arm."""
    if sample.covariates.shape[1] <= limit:
        return np.arange(sample.covariates.shape[1])
    strength, weights = np.zeros(sample.covariates.shape[1]), row_weights(sample)
    for arm in np.unique(sample.treatment[weights > 0]):
        own = weights * (sample.treatment == arm)
        centred = own * (sample.outcome - np.average(sample.outcome, weights=own))
        strength += (centred @ sample.covariates) ** 2 / (own @ own)
    return np.sort(np.argsort(-strength, kind="stable")[:limit])
