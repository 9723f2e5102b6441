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

_MOST_ROWS = 20_000
_MOST_COLUMNS = 50  # so that the booster keeps the arm among its own
_LEAST_GAP = 0.02  # between the arms' mean weights, as a share of the larger
_CLEAR_MISFIT = 8.0  # in squared standard errors of the treated share
_UNEXPLAINED = 0.25  # of the weights' variance within the arms


def check_weights(sample: Sample) -> Iterator[Diagnostic]:
    """Weights must not depend on the arm, unless they undo a sampling by arm or by outcome."""
    if sample.weights is None or np.ptp(sample.treatment) == 0:
        return
    control, treated = (sample.weights[sample.treatment == arm].mean() for arm in (0, 1))
    if abs(treated - control) <= _LEAST_GAP * max(treated, control):
        return
    plain, weights = replace(sample, weights=None), clipped_z_scores(sample.weights)
    if not follows_arm(plain, weights) or _undo_sampling(plain, sample.weights):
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


def _undo_sampling(plain: Sample, weights: Array) -> bool:
    """Sampling weights restore a stated treated share, where changed ones upset it. Where the
    share does not tell, they show by being fixed by the arm, the outcome and the covariates."""
    if plain.propensity is not None:
        gaps = plain.treatment - plain.propensity
        weighted, unweighted = _misfit(plain, weights * gaps), _misfit(plain, gaps)
        if abs(weighted - unweighted) > _CLEAR_MISFIT:
            return weighted < unweighted
    rows = subsample(len(plain), _MOST_ROWS)
    some, weights = plain.take(rows), clipped_z_scores(weights[rows])
    arm = some.treatment.astype(int)
    within = weights - (np.bincount(arm, weights) / np.bincount(arm).clip(1))[arm]
    if np.allclose(within, 0):
        return True
    known = strongest_columns(np.column_stack([some.covariates, some.outcome]), within)
    some = replace(some, covariates=np.column_stack([known[:, :_MOST_COLUMNS], arm]))
    return bool(np.var(within - learnt_part(some, within)) < _UNEXPLAINED * within.var())


def _misfit(sample: Sample, terms: Array) -> float:
    """The square of the mean of `terms`, in its standard errors."""
    totals = unit_totals(sample, terms - terms.mean())
    return float(terms.sum() ** 2 / max(totals @ totals, terms @ terms))
