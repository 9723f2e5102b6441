"""The weights with which `use=blend` averages the learners that cannot be told apart."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import unit_codes
from relerr.criteria.records import Criterion
from relerr.inference.scores import Scores
from relerr.learners.aggregation import blend_weights
from relerr.learners.ensemble import Ensemble
from relerr.selection.learners import NamedLearner
from relerr.tables.rows import CheckedRows

_ENSEMBLE_COUNTS = 3  # times, as it is already a mean of several models


def blend_of(
    learners: list[NamedLearner],
    best_set: list[str],
    rows: CheckedRows,
    scores: Scores,
    criterion: Criterion,
) -> dict[str, float]:
    """Weights for the learners of the best set, by their squared errors over all the arms."""
    names, arms = [each.name for each in learners], len(scores.effects)
    best = [names.index(name) for name in best_set]
    effects = rows.predictions[best].reshape(len(best), -1)
    units = unit_codes(rows.clusters, len(rows))
    target, row_weights = scores.effects.ravel(), np.tile(scores.weights, arms)
    if criterion.only_order_counts:  # a wrong scale must then cost nothing
        effects = np.array([_calibrated(each, target, row_weights) for each in effects])
    weights = blend_weights(effects, target, row_weights, np.tile(units, arms))
    weights[[isinstance(learners[index].template, Ensemble) for index in best]] *= _ENSEMBLE_COUNTS
    weights /= weights.sum()
    return dict.fromkeys(names, 0.0) | dict(zip(best_set, weights.tolist(), strict=True))


def _calibrated(effects: Array, target: Array, weights: Array) -> Array:
    """The rising line in `effects` that fits the target best."""
    centred = effects - np.average(effects, weights=weights)
    slope = max((weights * centred) @ target, 0) / (weights @ centred**2) if np.ptp(effects) else 0
    return np.asarray(np.average(target, weights=weights) + slope * centred)
