"""Checks that a benchmark file's truth fits its outcomes, and is not among its covariates."""

import re

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.moments import t_statistic
from relerr.core.scaling import standardised
from relerr.core.truth import Truth
from relerr.tables.rows import CheckedRows

# What the published benchmarks call their potential outcomes and effects.
_NAME_OF_TRUTH = re.compile(
    r"(true_?)?(y_?[01]|y_?cf(actual)?|(y_?)?counter(factual)?|mu_?\d|ite|cate|tau"
    r"|(treatment_)?effect|uplift)(_true)?",
    re.IGNORECASE,
)
_BEYOND_CHANCE = 5.0  # standard errors
_CLEAR_CORRELATION = 0.2  # a weaker one may come from clusters that were not named
_CLEARLY_NEARER = 0.8  # as a ratio of mean squared distances
_ROUNDING = 0.02  # of a standard deviation; a file holds only some of the digits


def truth_columns(rows: CheckedRows, truth: Truth) -> list[str]:
    """The covariates that are named as a truth is, or that hold an outcome."""
    return [
        name
        for name, values in _numeric_covariates(rows).items()
        if _NAME_OF_TRUTH.fullmatch(name) or _holds_an_outcome(values, rows, truth)
    ]


def noise_columns(rows: CheckedRows, truth: Truth) -> list[str]:
    """The covariates that predict the outcome's noise, as nothing known before treatment can."""
    return [
        name
        for name, values in _numeric_covariates(rows).items()
        if any(_follows(values[in_arm], noise) for in_arm, noise in _noise_by_arm(rows, truth))
    ]


def copies_of_truth(rows: CheckedRows, truth: Truth) -> list[str]:
    """The covariates that equal a true mean or the effect. A simulation may well have τ = x₁."""
    known = [truth.control_mean, truth.treated_mean, truth.effect]
    return [
        name
        for name, values in _numeric_covariates(rows).items()
        if any(each is not None and _equal(values, each) for each in known)
    ]


def check_means(rows: CheckedRows, truth: Truth) -> list[str]:
    """Refuse means that are swapped; give notes on those that the outcomes do not scatter about."""
    own, other = _means_by_arm(rows.treatment, truth)
    if t_statistic((rows.outcome - own) ** 2 - (rows.outcome - other) ** 2) > _BEYOND_CHANCE:
        raise RelerrError(
            "The treated rows' outcomes lie nearer to dataset.mu0, and the controls' to "
            "dataset.mu1. Swap the two, or name the treated arm with dataset.treated=."
        )
    notes = []
    for in_arm, noise in _noise_by_arm(rows, truth):
        is_offset = abs(noise.mean()) > _ROUNDING * rows.outcome.std()
        is_offset = is_offset and abs(t_statistic(noise)) > _BEYOND_CHANCE
        if is_offset or any(_follows(means[in_arm], noise) for means in (own, other)):
            arm = int(rows.treatment[in_arm][0])
            notes.append(
                f"The {'treated' if arm else 'control'} rows' outcomes do not scatter about "
                f"dataset.mu{arm}. If that column is not their true mean outcome, in the same "
                "unit, every error and coverage of this run is wrong."
            )
    return notes


def _noise_by_arm(rows: CheckedRows, truth: Truth) -> list[tuple[Array, Array]]:
    """Each arm's mask, and its outcomes less their means. Potential outcomes leave no noise."""
    own, _ = _means_by_arm(rows.treatment, truth)
    return [
        (in_arm, (rows.outcome - own)[in_arm])
        for in_arm in rows.treatment == [[0], [1]]
        if not _equal(own[in_arm], rows.outcome[in_arm])
    ]


def _follows(values: Array, noise: Array) -> bool:
    """Whether the two are clearly correlated, by the plain test and by one that allows for skew."""
    known = np.isfinite(values)
    if known.sum() < 2:
        return False
    products = standardised(values[known]) * standardised(noise[known])
    correlation = abs(products.mean())
    strength = min(correlation * known.sum() ** 0.5, abs(t_statistic(products)))
    return bool(correlation > _CLEAR_CORRELATION and strength > _BEYOND_CHANCE)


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
    return bool(np.mean((values - others) ** 2) < _ROUNDING**2 * others.var())
