"""Predictions that are scores, ratios or ranks, and not effects in the outcome's unit."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from relerr.core.arrays import Array
from relerr.core.moments import thinned
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.inference.cautions import Caution, listed
from relerr.inference.regression import residuals, slopes

FALSE_ALARMS = 0.001  # of each one-sided test, over all candidates
TOO_LARGE = 3.0  # times the effects; noise, too, lowers a slope, so more evidence is needed
TOO_SMALL = 15.0  # times; regularised models are often several times too flat
_LEAST_GAP = 0.5  # from the average effect, in sds of the outcome
_LEAST_CORRELATION = 0.75
_ROWS_PROBED = 5_000


def scale_cautions(
    sample: Sample,
    scores: Array,
    fitted_effect: Array,
    predictions: Array,
    names: Sequence[str],
    out_of_fold: bool = False,
) -> Iterator[Caution]:
    """`scores` is Γ and `fitted_effect` is μ₁ − μ₀. A constant orders no rows, and is passed."""
    varying = np.flatnonzero(np.ptp(predictions, axis=1) > 1e-9 * np.abs(predictions).max(axis=1))
    if len(varying) == 0 or np.ptp(sample.outcome) == 0:
        return
    by_sign: dict[str, list[str]] = {}
    # Predictions made out of fold can double a variance.
    z = -ndtri(FALSE_ALARMS / len(varying)) * np.sqrt(1 + out_of_fold)
    signs = _signs(sample, scores, fitted_effect, predictions[varying].T, z)
    for place, index in enumerate(varying.tolist()):
        seen = next((sign for sign, shown in signs.items() if shown[place]), None)
        if seen is not None:
            by_sign.setdefault(seen, []).append(repr(names[index]))
    for sign, found in by_sign.items():
        yield Caution(
            "other_scale",
            f"The predictions of {listed(found)} {sign}. Squared error judges the scale as well "
            "as the order. Give effects in the outcome's unit, treated minus control, or compare "
            "the order alone with criterion=qini (larger scores must mean larger effects).",
        )


def _signs(
    sample: Sample, scores: Array, fitted_effect: Array, columns: Array, z: float
) -> dict[str, Array]:
    """For each sign of another scale, the candidates that show it by `z` standard errors."""
    centred = residuals(sample, columns)
    slope, slope_error = slopes(sample, residuals(sample, scores), centred)
    ratio, ratio_error = slopes(sample, scores, columns)
    [average], [average_error] = slopes(sample, scores, np.ones((len(sample), 1)))
    level = np.average(columns, axis=0, weights=sample.weights)
    probed = thinned(len(sample), _ROWS_PROBED)
    some, spread = columns[probed], sample.outcome.std()
    typical = np.minimum(np.abs(level), np.abs(np.median(some, axis=0)))
    largest_average = abs(average) + z * average_error
    correlation = standardised(fitted_effect[probed]) @ standardised(some) / len(some)
    miscalibrated = (np.abs(slope - 1) > z * slope_error) | (
        np.abs(level - average) > z * average_error
    )
    return {
        "look like ranks": miscalibrated & np.array([_are_ranks(each) for each in some.T]),
        "are larger than any effect on this outcome could be, as percentage points or ratios are": (
            np.median(np.abs(some), axis=0) > largest_average + TOO_LARGE * spread
        ),
        "run against the effects, as if their sign were flipped": (
            (ratio < np.minimum(-z * ratio_error, -1 / TOO_LARGE)) & (slope < -2 * slope_error)
        ),
        "are several times the average effect, as log-odds, ratios or percentage points are": (
            (typical > TOO_LARGE * abs(average)) & (typical > largest_average + _LEAST_GAP * spread)
        ),
        "follow the effects, but vary several times as much": (
            (correlation > _LEAST_CORRELATION)
            & (slope > z * slope_error)
            & (slope + 2 * slope_error < 1 / TOO_LARGE)
        ),
        "follow the effects, but vary by a tiny fraction as much": (
            slope - z * slope_error > TOO_SMALL
        ),
    }


def _are_ranks(values: Array) -> bool:
    """Whether the values are spread evenly from about 0 or 1, as ranks and percentiles are."""
    distinct, counts = np.unique(values, return_counts=True)
    top = distinct[-1]
    if len(distinct) < 5 or distinct[0] < 0 or distinct[0] > 0.2 * top:
        return False
    if not (0.98 < top <= 1 or 98 < top <= 100 or np.all(2 * distinct % 1 == 0)):
        return False
    shares = (np.cumsum(counts) - counts / 2) / len(values)
    return bool(np.corrcoef(distinct, shares)[0, 1] > 1 - 2 / len(values))
