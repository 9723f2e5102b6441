"""Costs and values of the outcome that are in the wrong unit, or were recorded after treatment."""

from collections.abc import Iterator

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.leaks import FEWEST_ROWS, one_arm_columns
from relerr.checks.regressions import learnt_part, slopes
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores
from relerr.inference.statistics import sampling_weights

_ERRORS = 4.0
_MOST_COST_ROWS = 20_000
_UNEXPLAINED_COST = 0.05  # of its variance
_BY_ARM, _BY_OUTCOME = 0.1, 0.2  # correlations that errors in the nuisances do not reach


def check_cost(
    sample: Sample, cost: Array, propensity: Array, residuals: Array
) -> Iterator[Diagnostic]:
    """A cost in another unit, or one that was paid and not expected. `residuals` are Y − μ_A."""
    if cost.min() >= (span := np.ptp(sample.outcome)) > 0:
        yield Diagnostic(
            "cost_exceeds_outcome",
            f"Treating costs at least {cost.min():g}, but all outcomes lie within {span:g} of each "
            "other, so it can never pay. Give the cost in the outcome's unit. If the cost is money "
            "and the outcome a sale, divide the cost by what one sale earns.",
        )
    if np.ptp(cost) == 0:
        return
    if any(one_arm_columns(sample, cost[:, None], arm) for arm in (0, 1)):
        sign: str | None = "differs by arm"
    else:
        rows = subsample(len(sample), _MOST_COST_ROWS)
        some, cost = sample.take(rows), cost[rows]
        sign = _dependence(some, cost, propensity[rows], residuals[rows])
        if sign is not None:  # only then is a booster worth its time
            rest = cost - learnt_part(some, cost)
            unexplained = rest.var() > _UNEXPLAINED_COST * cost.var()
            sign = (
                _dependence(some, rest, propensity[rows], residuals[rows]) if unexplained else None
            )
    if sign is not None:
        yield Diagnostic(
            "realised_cost",
            f"The cost {sign} among rows with like covariates, as a record of what was really "
            "paid does. A policy would then choose rows by what happened to them, so its value "
            "is wrong. Give the cost that each row is expected to have if treated, or subtract "
            "what was paid from the outcome and leave cost out. If this cost was known before "
            "treatment, make it a covariate too.",
        )


def _dependence(sample: Sample, values: Array, propensity: Array, residuals: Array) -> str | None:
    """Words for how `values` depend on the arm or on the outcome's noise, if they do."""
    column = clipped_z_scores(values)[:, None]
    [by_arm] = association(sample, sample.treatment, propensity, column)
    allowance = _BY_ARM * np.sqrt(len(sample)) if sample.propensity is None else 0
    if abs(by_arm) > max(_ERRORS, allowance):
        return "differs by arm"
    for rows in (sample.treatment == arm for arm in (0, 1)):
        if rows.sum() < FEWEST_ROWS or not sampling_weights(sample)[rows].any():
            continue
        pair = np.column_stack([residuals[rows], values[rows]])
        pair = clipped_z_scores(pair)
        pair -= np.average(pair, axis=0, weights=sampling_weights(sample)[rows])
        [slope], [error] = slopes(sample.take(rows), pair[:, 0], pair[:, 1:])
        noise, spread = pair.std(axis=0)
        if abs(slope) > _ERRORS * error and abs(slope) * spread > _BY_OUTCOME * noise:
            return "follows the outcome"
    return None
