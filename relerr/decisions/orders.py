"""Acting on scores that only rank, and whose sizes mean nothing.

The benefit is measured along the order, as a falling curve (isotonic regression). With the same
terms for all rows, treating where that curve pays is treating the top share that earns most.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.decisions.allocation import arms_within, offers_of
from relerr.decisions.appraisal import Appraisal, Appraiser
from relerr.inference.candidate import Candidate
from relerr.inference.ranking import Ranking

_BINS = 50
_TILT = 1e-3  # of the largest benefit, so that the order still counts where the curve is flat


@dataclass(frozen=True)
class OrderCurve:
    """One arm's benefit at some `places` of a list, from 0 for its top to 1 for its end."""

    places: list[float]
    benefits: list[float]

    def at(self, places: Array) -> Array:
        tilt = _TILT * max(map(abs, self.benefits), default=0) * (0.5 - places)
        return np.interp(places, self.places, self.benefits) + tilt


def effects_by_order(
    predictions: Array, curves: Sequence[OrderCurve], sign: float, counted: Array | None = None
) -> Array:
    """For a new list, with a row of scores for each treated arm. Only the `counted` take places."""
    weights = np.full(predictions.shape[1], 1 / predictions.shape[1])
    if counted is not None and counted.any():
        weights = counted / counted.sum()
    places = [_places(Ranking(sign * each, weights)) for each in predictions]
    return _effects(curves, places, sign)


def appraise_order(
    candidate: Candidate, appraiser: Appraiser, folds: Array
) -> tuple[Appraisal, list[OrderCurve]]:
    """What acting on a candidate's order earns, and the curves by which to do so."""
    scores, decision = candidate.scores, candidate.decision
    places = list(map(_places, candidate.rankings))

    def learn(weights: Array) -> tuple[Array, list[OrderCurve]]:
        pairs = zip(places, decision.sign * scores.effects, strict=True)
        curves = [_curve(own, benefits, weights) for own, benefits in pairs]
        offers = offers_of(_effects(curves, places, decision.sign), decision)
        return arms_within(offers, decision.budget, scores.shares), curves

    given, curves = learn(scores.weights)
    by_fold = [learn(scores.weights * (folds != fold))[0] for fold in range(folds.max() + 1)]
    return appraiser.appraise_learnt(given, np.array(by_fold), folds), curves


def _places(ranking: Ranking) -> Array:
    """Tied rows share the middle of their places."""
    return ((ranking.edges[:-1] + ranking.edges[1:]) / 2)[ranking.group]


def _effects(curves: Sequence[OrderCurve], places: Sequence[Array], sign: float) -> Array:
    return sign * np.array([curve.at(own) for curve, own in zip(curves, places, strict=True)])


def _curve(places: Array, benefits: Array, weights: Array) -> OrderCurve:
    from scipy.optimize import isotonic_regression

    bins = np.minimum(places * _BINS, _BINS - 1).astype(np.intp)
    sizes = np.bincount(bins, weights)
    middles, means = (
        np.bincount(bins, weights * each)[sizes > 0] / sizes[sizes > 0]
        for each in (places, benefits)
    )
    if len(means) == 0:  # the other folds have no weight
        return OrderCurve([0.5], [0.0])
    falling = isotonic_regression(means, weights=sizes[sizes > 0], increasing=False).x
    return OrderCurve(middles.tolist(), falling.tolist())
