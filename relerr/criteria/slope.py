"""Calibration: the slope of the true effect on the prediction."""

import math

import numpy as np

from relerr.core.arrays import Array
from relerr.criteria.records import SIZES, Measure
from relerr.inference.candidate import Candidate
from relerr.inference.statistics import RowIndex, Statistic, mean_of, over_arms

_ROUNDING = 1e-10


def slope(candidate: Candidate) -> Statistic:
    """Least squares of Γ on the prediction, with an intercept for each arm. 1 is calibrated.

    Chernozhukov, Demirer, Duflo and Fernández-Val (2018). A constant has none: its value is NaN.
    """
    scores, effects = candidate.scores, candidate.levelled
    centre, mean = np.einsum("ij,j->i", effects, scores.weights)[:, None], scores.means[:, None]

    def spread(rows: RowIndex) -> Array:
        return effects[:, rows] - centre

    def products(rows: RowIndex) -> Array:
        return over_arms(spread(rows) * (scores.effects[:, rows] - mean))

    def squares(rows: RowIndex) -> Array:
        return over_arms(spread(rows) ** 2)

    variance = mean_of(squares, spread, scores.weights).value
    if variance <= _ROUNDING**2 * np.sum(centre**2):
        variance = math.nan
    value = mean_of(products, spread, scores.weights).value / variance
    return Statistic(
        value,
        lambda rows: scores.weights[rows] * (products(rows) - value * squares(rows)) / variance,
        lambda rows: spread(rows) / variance,
    )


SLOPE = Measure(
    name="slope",
    title="slope",
    meaning="is 1 if the predictions vary by the right amount, and 0 if they are noise.",
    reads=SIZES,
    compute=slope,
)
