"""Predictions that were fitted on the evaluation rows, or that are not effects at all."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.own_noise import follows_own_noise, has_heavy_tails
from relerr.checks.regressions import learnt_part, residuals, slopes, strongest_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.inference.scores import unclipped_propensity
from relerr.nuisance.protocol import Nuisances

_IN_SAMPLE_ALARMS = 0.0005  # of each sign, over all candidates
_LEAST_CORRELATION = 0.055  # a propensity that is slightly off could explain less
_MOST_CLEARED = 2  # suspects, after which the less suspect are not examined
_MOST_NAMED = 6
_MOST_ROWS = 20_000
_ROWS_MATCHED = 500

_SCALE_ALARMS = 0.001  # of each one-sided test, over all candidates
TOO_LARGE = 3.0  # times the effects; noise, too, lowers a slope, so more evidence is needed
TOO_SMALL = 15.0  # times; regularised models are often several times too flat
_LEAST_GAP = 0.5  # from the average effect, in sds of the outcome
_FOLLOWING = 0.75
_ROWS_PROBED = 5_000


def in_sample_candidates(
    sample: Sample, scores: Array, nuisances: Nuisances, predictions: Array, names: Sequence[str]
) -> list[str]:
    """Candidates that know these rows' noise. `scores` is Γ; `predictions` has a row each.

    A booster learns a candidate's predictions from the covariates, out of fold. What it cannot
    learn is, for an honest candidate, noise or fine detail of the effect: Γ has a slope of 0 to 1
    on it. A candidate that has seen a row moves with that row's residual, which Γ magnifies.

    Where the noise is small beside a candidate's errors, that slope stays low. A second sign
    remains: a model that has seen a row fits it better in the arm that it was in, which no honest
    model can know.

    Where a few extreme outcomes make the slope unsure, the test for columns decides, as it leaves
    the extremes out.
    """
    if sample.covariates.shape[1] == 0:
        return []
    z = -ndtri(_IN_SAMPLE_ALARMS / len(predictions))
    fitted_effect = nuisances.treated_mean - nuisances.control_mean
    beyond = residuals(sample, predictions.T, fitted_effect[:, None])
    slope, error = slopes(sample, residuals(sample, scores, fitted_effect[:, None]), beyond)
    rows = subsample(len(sample), _MOST_ROWS)
    some, propensity = sample.take(rows), unclipped_propensity(sample, nuisances)
    mean = nuisances.control_mean + propensity * fitted_effect
    awareness = _awareness_of_arm(some, propensity[rows], mean[rows], beyond[rows])
    # The nuisances have seen a candidate that is a covariate too, so it is checked as a covariate.
    is_apart = ~_are_covariates(some, predictions[:, rows])
    is_aware = awareness > max(z, _LEAST_CORRELATION * np.sqrt(len(rows)))
    found = np.flatnonzero(is_apart & is_aware).tolist()
    is_heavy = has_heavy_tails(scores)
    # Only a candidate that knows more of the scores than the nuisances do is worth a booster.
    is_clear = slope > np.maximum(z * error, 1)
    suspects = (is_clear | (is_heavy & (slope > 1))) & is_apart & ~is_aware

    def knows_noise(index: int) -> bool:
        values = predictions[index, rows]
        if is_clear[index] and _excess_slope(some, scores[rows], fitted_effect[rows], values) > z:
            return True
        return bool(is_heavy and follows_own_noise(some, propensity[rows], values))

    cleared = 0
    for index in (each for each in np.argsort(-slope / error) if suspects[each]):
        if cleared >= _MOST_CLEARED or len(found) >= _MOST_NAMED:
            break
        if knows_noise(index):
            found.append(index)
        else:
            cleared += 1
    return [names[index] for index in sorted(found)]


def in_sample_warning(names: Sequence[str]) -> Iterator[Diagnostic]:
    if seen := list(map(repr, names)):
        yield Diagnostic(
            "fitted_in_sample",
            f"The predictions of {listed(seen)} follow these rows' own noise, as those of a model "
            "fitted on these rows do. Such a model wins unfairly. Fit it on other rows, or give "
            "out-of-fold predictions with folds=. If it only reads a column that the covariates "
            "lack, add that column.",
        )


def _are_covariates(sample: Sample, predictions: Array) -> Array:
    rows = subsample(len(sample), _ROWS_MATCHED)
    products = standardised(predictions[:, rows].T).T @ standardised(sample.covariates[rows])
    return np.asarray(np.abs(products).max(axis=1) > (1 - 1e-9) * len(rows))


def _awareness_of_arm(sample: Sample, propensity: Array, mean: Array, columns: Array) -> Array:
    """In standard errors, how far each column follows the `mean` outcome's nonlinear part upwards
    in treated rows and downwards in the others."""
    rough = residuals(sample, mean, strongest_columns(sample.covariates, mean))
    if rough.std() <= 1e-9 * mean.std():
        return np.zeros(columns.shape[1])
    products = _winsorised(columns) * _winsorised(rough)[:, None]
    return association(sample, sample.treatment, propensity, products)


def _winsorised(values: Array) -> Array:
    values = values - values.mean(axis=0)
    limit = np.quantile(np.abs(values[subsample(len(values), 3_000)]), 0.95, axis=0)
    return np.clip(values, -limit, limit)


def _excess_slope(sample: Sample, scores: Array, fitted_effect: Array, prediction: Array) -> float:
    """By how many standard errors the slope on the unlearnt part exceeds an honest one."""
    learnt = learnt_part(sample, prediction)
    known = np.column_stack([learnt, fitted_effect])
    rest = residuals(sample, prediction[:, None], known)
    [slope], [error] = slopes(sample, residuals(sample, scores, known), rest)
    # A candidate on too small a scale has a high slope on both parts.
    centred = residuals(sample, learnt[:, None])
    [scale], [scale_error] = slopes(sample, residuals(sample, scores), centred)
    if np.isinf(scale_error):
        return float((slope - 1) / error)
    return float(min((slope - 1) / error, (slope - scale) / np.hypot(error, scale_error)))


def check_scale(
    sample: Sample,
    scores: Array,
    fitted_effect: Array,
    predictions: Array,
    names: Sequence[str],
    out_of_fold: bool = False,
) -> Iterator[Diagnostic]:
    """`scores` is Γ and `fitted_effect` is μ₁ − μ₀. A constant orders no rows, and is passed."""
    varying = np.flatnonzero(np.ptp(predictions, axis=1) > 1e-9 * np.abs(predictions).max(axis=1))
    if len(varying) == 0 or np.ptp(sample.outcome) == 0:
        return
    by_sign: dict[str, list[str]] = {}
    # Predictions made out of fold can double a variance.
    z = -ndtri(_SCALE_ALARMS / len(varying)) * np.sqrt(1 + out_of_fold)
    signs = _signs(sample, scores, fitted_effect, predictions[varying].T, z)
    for place, index in enumerate(varying.tolist()):
        seen = next((sign for sign, shown in signs.items() if shown[place]), None)
        if seen is not None:
            by_sign.setdefault(seen, []).append(repr(names[index]))
    for sign, found in by_sign.items():
        yield Diagnostic(
            "other_scale",
            f"The predictions of {listed(found)} {sign}. The criterion judges the scale as well "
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
    probed = subsample(len(sample), _ROWS_PROBED)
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
            (correlation > _FOLLOWING)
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
