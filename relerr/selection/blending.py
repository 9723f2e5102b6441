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
    scales = np.ones(len(best))
    if criterion.only_order_counts:  # a wrong scale must then cost nothing
        effects = effects - np.average(effects, axis=1, weights=row_weights)[:, None]
        scales = np.array([_rising_slope(each, target, row_weights) for each in effects])
        effects = np.average(target, weights=row_weights) + scales[:, None] * effects
    weights = blend_weights(effects, target, row_weights, np.tile(units, arms))
    weights[[isinstance(learners[index].template, Ensemble) for index in best]] *= _ENSEMBLE_COUNTS
    if weights @ scales > 0:  # the blend adds up the scores as they are
        weights *= scales
    weights /= weights.sum()
    return dict.fromkeys(names, 0.0) | dict(zip(best_set, weights.tolist(), strict=True))


def _rising_slope(centred: Array, target: Array, weights: Array) -> float:
    """That of the rising line in `centred` that fits the target best."""
    if not np.ptp(centred):
        return 0.0
    return float(max((weights * centred) @ target, 0) / (weights @ centred**2))
