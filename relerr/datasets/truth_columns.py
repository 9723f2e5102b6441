"""Checks that a benchmark file's truth fits its outcomes, and is not among its covariates."""

import re
from collections.abc import Collection

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.sample import Sample
from relerr.core.truth import Truth
from relerr.tables.rows import CheckedRows

# What the published benchmarks call their potential outcomes and effects.
_NAME_OF_TRUTH = re.compile(
    r"(true_?)?(y_?[01]|y_?cf(actual)?|mu_?[01]|ite|cate|tau|(treatment_)?effect|uplift)(_true)?",
    re.IGNORECASE,
)
_BEYOND_CHANCE = 5.0  # standard errors
_CLEARLY_NEARER = 0.8  # as a ratio of mean squared distances
_ROUNDING = 1e-3  # of a standard deviation; a file holds only some of the digits


def truth_columns(rows: CheckedRows, truth: Truth) -> list[str]:
    """The covariates that are named as a truth is, or that hold an outcome."""
    numbers = _numeric_covariates(rows)
    return [
        name
        for name, values in numbers.items()
        if _NAME_OF_TRUTH.fullmatch(name) or _holds_an_outcome(values, rows, truth)
    ]


def doubtful_covariates(
    rows: CheckedRows, truth: Truth, named: Collection[str] | None
) -> list[str]:
    """Notes on covariates that equal the truth. They stay, as a simulation may have τ = x₁."""
    known = {"mu0": truth.control_mean, "mu1": truth.treated_mean, "the true effect": truth.effect}
    return [
        f"The covariate {name!r} equals {what}, and every estimator sees it. If it was not known "
        f"before treatment, leave it out with dataset.ignore=[{name}]."
        for name, values in _numeric_covariates(rows).items()
        for what, true_values in known.items()
        if named is None and true_values is not None and _equal(values, true_values)
    ]


def check_means(sample: Sample, truth: Truth) -> list[str]:
    """Refuse means that are swapped; give notes on those that the outcomes do not scatter about."""
    own, other = _means_by_arm(sample.treatment, truth)
    residuals = sample.outcome - own
    if _t_statistic(residuals**2 - (sample.outcome - other) ** 2) > _BEYOND_CHANCE:
        raise RelerrError(
            "The treated rows' outcomes lie nearer to dataset.mu0, and the controls' to "
            "dataset.mu1. Swap the two, or name the treated arm with dataset.treated=."
        )
    notes = []
    for arm, rows in enumerate(("controls", "treated rows")):
        in_arm = residuals[sample.treatment == arm]
        is_visible = abs(in_arm.mean()) > _ROUNDING * sample.outcome.std()
        if is_visible and abs(_t_statistic(in_arm)) > _BEYOND_CHANCE:
            notes.append(
                f"Among the {rows}, the outcome differs from dataset.mu{arm} by "
                f"{in_arm.mean():.3g} on average. If that column is not their true mean outcome, "
                "in the same unit, every error and coverage below is wrong."
            )
    return notes


def _holds_an_outcome(values: Array, rows: CheckedRows, truth: Truth) -> bool:
    """A potential outcome is the observed one in its arm; a counterfactual follows the other's."""
    if any(_equal(values[in_arm], rows.outcome[in_arm]) for in_arm in rows.treatment == [[0], [1]]):
        return True
    _, other = _means_by_arm(rows.treatment, truth)
    to_other, to_control, to_treated = (
        np.mean((values - means) ** 2) for means in (other, truth.control_mean, truth.treated_mean)
    )
    return bool(to_other < _CLEARLY_NEARER * min(to_control, to_treated))


def _means_by_arm(treatment: Array, truth: Truth) -> tuple[Array, Array]:
    """Each row's true mean in its own arm, and in the other."""
    assert truth.control_mean is not None and truth.treated_mean is not None
    return (
        np.where(treatment == 1, truth.treated_mean, truth.control_mean),
        np.where(treatment == 1, truth.control_mean, truth.treated_mean),
    )


def _numeric_covariates(rows: CheckedRows) -> dict[str, Array]:
    return {
        str(name): column.to_numpy(dtype=float, na_value=np.nan)
        for name, column in rows.covariates.items()
        if column.dtype.kind in "biuf"
    }


def _equal(values: Array, others: Array) -> bool:
    return bool(np.abs(values - others).max() < _ROUNDING * others.std())


def _t_statistic(values: Array) -> float:
    with np.errstate(all="ignore"):
        return float(values.mean() / values.std() * len(values) ** 0.5)
