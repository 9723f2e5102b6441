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
from relerr.inference.scores import unclipped_propensity
from relerr.inference.statistics import sampling_weights
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows

_DWARFS = 3.0  # times the mean outcome
_ERRORS = 4.0
_MOST_COST_ROWS = 20_000
_UNEXPLAINED_COST = 0.05  # of its variance
_BY_ARM, _BY_OUTCOME = 0.1, 0.2  # correlations that errors in the nuisances do not reach


def check_terms(rows: CheckedRows, scored: ScoredRows, pays: bool = False) -> Iterator[Diagnostic]:
    """`pays` says that some policy is shown to earn more than it costs."""
    if rows.cost is not None and not pays:
        yield from _wrong_unit(rows, rows.cost)
    values = rows.outcome_value
    if values is None or np.ptp(values) == 0:
        return
    for contrast in scored.contrasts:
        sample, fitted = contrast.sample, contrast.fit.shared
        means = np.where(sample.treatment, fitted.treated_mean, fitted.control_mean)
        propensity = unclipped_propensity(sample, fitted)
        if sign := _realised(
            sample, values[contrast.positions], propensity, sample.outcome - means
        ):
            yield Diagnostic(
                "realised_value",
                f"The outcome_value {sign} among rows with like covariates, as a record of what "
                "was really bought does. A policy would then choose rows by what happened to them, "
                "so its value is wrong. Give what was expected before treatment, or make the money "
                "itself the outcome. If it was known before treatment, make it a covariate too.",
            )
            return


def _wrong_unit(rows: CheckedRows, cost: Array) -> Iterator[Diagnostic]:
    value = 1.0 if rows.outcome_value is None else float(rows.outcome_value.max())
    codes = rows.treatment.astype(np.intp)
    mean = np.max(np.bincount(codes, rows.outcome) / np.bincount(codes))
    outcome = rows.outcome if rows.follow_up is None else rows.follow_up.observed
    usual = np.median(cost[:, subsample(len(rows), _MOST_COST_ROWS)], axis=1).min()
    fix = "If the cost is money, say what one unit of the outcome is worth with outcome_value=."
    if cost.min() >= (span := value * np.ptp(outcome)) > 0:
        if rows.outcome_value is not None:
            fix = "Give cost and outcome_value in the same money."
        yield Diagnostic(
            "cost_exceeds_outcome",
            f"Treating costs at least {cost.min():g}, but all outcomes lie within {span:g} of each "
            f"other, so it can never pay. {fix}",
        )
    # The mean bounds the effects only of an outcome that is never negative.
    elif rows.outcome_value is None and outcome.min() >= 0 and usual > _DWARFS * mean > 0:
        yield Diagnostic(
            "cost_exceeds_outcome",
            f"Treating costs {usual:g}, which is {usual / mean:,.0f} times the mean outcome in the "
            f"highest arm, so it can hardly pay. {fix}",
        )


def check_cost(
    sample: Sample, cost: Array, propensity: Array, residuals: Array
) -> Iterator[Diagnostic]:
    """A cost that was paid, and not expected. `residuals` are Y − μ_A."""
    if np.ptp(cost) and (sign := _realised(sample, cost, propensity, residuals)):
        yield Diagnostic(
            "realised_cost",
            f"The cost {sign} among rows with like covariates, as a record of what was really "
            "paid does. A policy would then choose rows by what happened to them, so its value "
            "is wrong. Give the cost that each row is expected to have if treated, or subtract "
            "what was paid from the outcome and leave cost out. If this cost was known before "
            "treatment, make it a covariate too.",
        )


def _realised(sample: Sample, values: Array, propensity: Array, residuals: Array) -> str | None:
    """Words for how `values` show that they were recorded after treatment, if they do."""
    if any(one_arm_columns(sample, values[:, None], arm) for arm in (0, 1)):
        return "differs by arm"
    rows = subsample(len(sample), _MOST_COST_ROWS)
    some, values = sample.take(rows), values[rows]
    if _dependence(some, values, propensity[rows], residuals[rows]) is None:
        return None
    rest = values - learnt_part(some, values)  # only now is a booster worth its time
    if rest.var() <= _UNEXPLAINED_COST * values.var():
        return None
    return _dependence(some, rest, propensity[rows], residuals[rows])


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
