"""Weights that the treatment changed, such as the orders behind a value per order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.regressions import follows_arm, learnt_part, strongest_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import unit_totals
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores

_ERRORS = 3.5
_MOST_ROWS = 20_000
_MOST_COLUMNS = 50  # so that the booster keeps the arm among its own
_LEAST_GAP = 0.02  # between the arms' mean weights, as a share of the larger
_CHANCE_MISFIT, _CLEAR_MISFIT = 4.0, 8.0  # in squared standard errors of the treated share
_UNEXPLAINED = 0.25  # of the weights' variance within the arms


def check_weights(sample: Sample) -> Iterator[Diagnostic]:
    """Weights may differ between the arms by design, to undo a sampling by arm or by outcome."""
    if sample.weights is None or np.ptp(sample.treatment) == 0:
        return
    control, treated = (sample.weights[sample.treatment == arm].mean() for arm in (0, 1))
    if abs(treated - control) <= _LEAST_GAP * max(treated, control):
        return
    plain, values = replace(sample, weights=None), clipped_z_scores(sample.weights)
    if follows_arm(plain, values) <= _ERRORS:
        return
    is_plain = False
    if sample.propensity is not None:
        # Sampling weights restore the stated share, where changed ones upset it.
        gaps = sample.treatment - sample.propensity
        weighted, unweighted = (_squared_errors(sample, w * gaps) for w in (sample.weights, 1))
        if unweighted > max(weighted, _CHANCE_MISFIT):
            return
        is_plain = weighted - unweighted > _CLEAR_MISFIT
    rows = subsample(len(sample), _MOST_ROWS)
    some, values = plain.take(rows), values[rows]
    if follows_arm(some, values, given_covariates=True) <= _ERRORS * np.sqrt(
        len(rows) / len(plain)
    ):
        return
    if not is_plain and _are_by_design(some, values):
        return
    otherwise = ""
    if sample.propensity is None:
        otherwise = " If they only undo a sampling that differed by arm, state the propensity."
    yield Diagnostic(
        "imbalanced_weights",
        f"The weights differ between the arms: their mean is {treated:.3g} in the treated rows and "
        f"{control:.3g} in the control rows. If the treatment changes them, as it may the orders "
        "behind a value per order, the result mixes its effect with a change in which rows count. "
        "Give weights that were known before treatment, or take each row's total as the outcome "
        f"and leave the weights out.{otherwise}",
    )


def _squared_errors(sample: Sample, terms: Array) -> float:
    """The square of the mean of `terms`, in its standard errors."""
    totals = unit_totals(sample, terms - terms.mean())
    return float(terms.sum() ** 2 / max(totals @ totals, terms @ terms))


def _are_by_design(sample: Sample, weights: Array) -> bool:
    """Whether the arm, the outcome and the covariates nearly fix the weights."""
    arm = sample.treatment.astype(int)
    means = np.bincount(arm, weights) / np.bincount(arm).clip(1)
    within = weights - means[arm]
    if np.allclose(within, 0):
        return True
    known = np.column_stack([sample.covariates, sample.outcome])
    known = np.column_stack([strongest_columns(known, within)[:, :_MOST_COLUMNS], arm])
    rest = within - learnt_part(replace(sample, covariates=known), within)
    return bool(rest.var() < _UNEXPLAINED * within.var())
