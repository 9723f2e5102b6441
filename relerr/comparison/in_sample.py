"""Candidates that were fitted on the evaluation rows, and so know those rows' noise.

A booster learns a candidate's predictions from the covariates, out of fold. What it cannot learn
is, for an honest candidate, noise or fine detail of the effect: the scores Γ have a slope of 0 to
1 on it. A candidate that has seen a row moves with that row's residual, which Γ magnifies.

Where the noise is small beside a candidate's errors, that slope stays low. A second sign remains: a
model that has seen a row fits it better in the arm that it was in, which no honest model can know.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from relerr.core.arrays import Array
from relerr.core.boosters import REPRODUCIBLE, lightgbm
from relerr.core.folds import assign_folds
from relerr.core.moments import association, thinned
from relerr.core.sample import Sample
from relerr.core.scaling import Scaling, standardised
from relerr.inference.cautions import Caution, listed
from relerr.inference.regression import residuals, slopes
from relerr.inference.scores import unclipped_propensity
from relerr.nuisance.protocol import Nuisances

FALSE_ALARMS = 0.0005  # of each sign, over all candidates
_LEAST_CORRELATION = 0.055  # a propensity that is slightly off could explain less
_MOST_CLEARED = 2  # suspects, after which the less suspect are not examined
_MOST_NAMED = 6
_MOST_FITTED_ROWS = 3_000
_MOST_ROWS = 20_000
_MOST_COLUMNS = 60
_TREES = 30
_BOOSTER = {"num_leaves": 16, "learning_rate": 0.25, "min_data_in_leaf": 10, "max_bin": 63}


def in_sample_cautions(
    sample: Sample, scores: Array, nuisances: Nuisances, predictions: Array, names: Sequence[str]
) -> Iterator[Caution]:
    """`scores` is Γ, and `predictions` has a row for each candidate."""
    if sample.covariates.shape[1] == 0:
        return
    z = -ndtri(FALSE_ALARMS / len(predictions))
    fitted_effect = nuisances.treated_mean - nuisances.control_mean
    beyond = residuals(sample, predictions.T, fitted_effect[:, None])
    slope, error = slopes(sample, residuals(sample, scores, fitted_effect[:, None]), beyond)
    rows = thinned(len(sample), _MOST_ROWS)
    some, propensity = sample.take(rows), unclipped_propensity(sample, nuisances)
    mean = nuisances.control_mean + propensity * fitted_effect
    awareness = _awareness_of_arm(some, propensity[rows], mean[rows], beyond[rows])
    found = np.flatnonzero(awareness > max(z, _LEAST_CORRELATION * np.sqrt(len(rows)))).tolist()
    # Only a candidate that knows more of the scores than the nuisances do is worth a booster.
    suspects = (slope > np.maximum(z * error, 1)) & ~np.isin(np.arange(len(slope)), found)
    cleared = 0
    for index in (each for each in np.argsort(-slope / error) if suspects[each]):
        if cleared >= _MOST_CLEARED or len(found) >= _MOST_NAMED:
            break
        if _excess_slope(some, scores[rows], fitted_effect[rows], predictions[index, rows]) > z:
            found.append(index)
        else:
            cleared += 1
    seen = [repr(names[index]) for index in sorted(found)]
    if seen:
        yield Caution(
            "fitted_in_sample",
            f"The predictions of {listed(seen)} follow these rows' own noise, as those of a model "
            "fitted on these rows do. Such a model wins unfairly. Fit it on other rows, or give "
            "out-of-fold predictions with folds=.",
        )


def _awareness_of_arm(sample: Sample, propensity: Array, mean: Array, columns: Array) -> Array:
    """In standard errors, how far each column follows the `mean` outcome's nonlinear part upwards
    in treated rows and downwards in the others."""
    rough = residuals(sample, mean, _strongest(sample.covariates, mean))
    if rough.std() <= 1e-9 * mean.std():
        return np.zeros(columns.shape[1])
    products = _winsorised(columns) * _winsorised(rough)[:, None]
    return association(sample, sample.treatment, propensity, products)


def _winsorised(values: Array) -> Array:
    values = values - values.mean(axis=0)
    limit = np.quantile(np.abs(values[thinned(len(values), _MOST_FITTED_ROWS)]), 0.95, axis=0)
    return np.clip(values, -limit, limit)


def _strongest(covariates: Array, target: Array) -> Array:
    """The standardised covariates that vary most with `target`."""
    covariates = standardised(covariates)
    return covariates[:, np.argsort(-np.abs(target @ covariates), kind="stable")[:_MOST_COLUMNS]]


def _excess_slope(sample: Sample, scores: Array, fitted_effect: Array, prediction: Array) -> float:
    """By how many standard errors the slope on the unlearnt part exceeds an honest one."""
    learnt = _learnt(sample, prediction)
    known = np.column_stack([learnt, fitted_effect])
    rest = residuals(sample, prediction[:, None], known)
    [slope], [error] = slopes(sample, residuals(sample, scores, known), rest)
    # A candidate on too small a scale has a high slope on both parts.
    centred = residuals(sample, learnt[:, None])
    [scale], [scale_error] = slopes(sample, residuals(sample, scores), centred)
    if np.isinf(scale_error):
        return float((slope - 1) / error)
    return float(min((slope - 1) / error, (slope - scale) / np.hypot(error, scale_error)))


def _learnt(sample: Sample, prediction: Array) -> Array:
    """A line and then trees, fitted on one half of the rows for the other."""
    scaling = Scaling(prediction)
    target = scaling.apply(prediction)
    covariates, learnt = _strongest(sample.covariates, target), np.zeros(len(sample))
    folds, settings = assign_folds(sample, 2, 0), _BOOSTER | REPRODUCIBLE
    for fold in (0, 1):
        others = np.flatnonzero(folds != fold)
        others = others[thinned(len(others), _MOST_FITTED_ROWS)]
        if len(others) < 2:
            continue
        known, scored = covariates[others], covariates[folds == fold]
        line = np.linalg.solve(known.T @ known + np.eye(known.shape[1]), known.T @ target[others])
        rows = lightgbm().Dataset(known, target[others] - known @ line, params=settings)
        trees = lightgbm().train(settings, rows, _TREES)
        learnt[folds == fold] = scored @ line + trees.predict(scored, num_threads=1)
    return scaling.undo(learnt)
