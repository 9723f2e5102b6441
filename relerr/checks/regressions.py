"""The small regressions that several checks run."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees
from relerr.core.folds import assign_folds, subsample
from relerr.core.moments import association, unit_totals
from relerr.core.regression import ridge
from relerr.core.sample import Sample
from relerr.core.scaling import Scaling, standardised
from relerr.inference.statistics import sampling_weights

_MOST_FITTED_ROWS = 3_000
_MOST_COLUMNS = 60
_ERRORS = 3.5
_LEAST_CORRELATION = 0.055  # a fitted propensity that is slightly off could explain less
_UNEXPLAINED = 0.05  # of a column's variance; a booster leaves that much of a plain function
_TREES = 30
_BOOSTER = {"num_leaves": 16, "learning_rate": 0.25, "min_data_in_leaf": 10, "max_bin": 63}


def residuals(sample: Sample, values: Array, controls: Array | None = None) -> Array:
    """The columns of `values`, less their weighted fit on a constant and the `controls`."""
    weights = sampling_weights(sample)
    values = values - weights @ values / weights.sum()
    if controls is None:
        return values
    controls = residuals(sample, controls)
    sizes = np.sqrt(weights @ controls**2)
    controls = controls / np.where(sizes > 0, sizes, np.inf)
    weighted = controls.T * weights
    # The general SVD can fail to converge on the indicators of real tables.
    inverse = np.linalg.pinv(weighted @ controls, 1e-10, hermitian=True)
    return values - controls @ (inverse @ (weighted @ values))


def slopes(sample: Sample, target: Array, columns: Array) -> tuple[Array, Array]:
    """The slope of `target` on each column alone, through 0, and its standard error.

    The error is the larger of the sandwich and the classical one, as the sandwich is far too
    small when one row decides the slope, or when the rows that decide it drew no rare outcome.
    """
    weights = sampling_weights(sample)
    weighted = columns * weights[:, None]
    sizes = np.einsum("ij,ij->j", weighted, columns)
    usable = sizes > 0
    sizes = np.where(usable, sizes, 1)
    found = target @ weighted / sizes
    errors = target[:, None] - columns * found
    terms = unit_totals(sample, weighted * errors)
    noise = np.einsum("i,ij,ij->j", weights, errors, errors) / weights.sum()
    variance = np.maximum(
        np.einsum("ij,ij->j", terms, terms), noise * np.einsum("ij,ij->j", weighted, weighted)
    )
    return found, np.where(usable & (variance > 0), np.sqrt(variance) / sizes, np.inf)


def follows_arm(
    sample: Sample, values: Array, chance: Array | None = None, errors: float = _ERRORS
) -> bool:
    """Whether `values` differ between the arms, among rows with like covariates.

    Nothing that was fixed before treatment does, unless it had a say in who was treated. `chance`
    is by default the stated propensity, or else the treated share.
    """
    if chance is None:
        share = np.average(sample.treatment, weights=sample.weights)
        chance = np.full(len(sample), share) if sample.propensity is None else sample.propensity
    has_covariates = sample.covariates.shape[1] > 0

    def evidence(column: Array, chance: Array) -> float:
        return float(abs(association(sample, sample.treatment, chance, column[:, None])[0]))

    if evidence(values, chance) <= errors:
        return False
    if not has_covariates:
        return True
    learnt = learnt_part(sample, values)  # only now is a booster worth its time
    if np.var(values - learnt) <= _UNEXPLAINED * values.var():
        return False
    if sample.propensity is not None:
        return evidence(values - learnt, chance) > errors
    # Regressing on both fits takes out their shared noise, which subtracting would leave in.
    unexpected = sample.treatment - chance
    line = strongest_columns(sample.covariates, values)
    fits = np.column_stack([line, learnt, learnt_part(sample, unexpected)])
    rest, unexpected = residuals(sample, np.column_stack([values, unexpected]), fits).T
    bar = max(errors, _LEAST_CORRELATION * np.sqrt(len(sample)))
    return evidence(rest, np.clip(sample.treatment - unexpected, 0, 1)) > bar


def learnt_part(sample: Sample, values: Array, trees: int = _TREES) -> Array:
    """A line and then trees, fitted on one half of the rows for the other."""
    scaling = Scaling(values)
    target = scaling.apply(values)
    covariates, learnt = strongest_columns(sample.covariates, target), np.zeros(len(sample))
    folds = assign_folds(sample, 2, 0)
    for fold in (0, 1):
        others = np.flatnonzero(folds != fold)
        others = others[subsample(len(others), _MOST_FITTED_ROWS)]
        if len(others) < 2:
            continue
        known, scored = covariates[others], covariates[folds == fold]
        line = ridge(known, target[others], 1.0)
        booster = boosted_trees(_BOOSTER, known, target[others] - known @ line, trees)
        learnt[folds == fold] = scored @ line + booster(scored)
    return scaling.undo(learnt)


def tamed(values: Array, tail: float = 0.02) -> Array:
    """Clipped at a `tail` on each side, or at the middle of the rare values that lie there."""
    low, middle, high = np.quantile(values, [tail, 0.5, 1 - tail])
    below, above = values[values < middle], values[values > middle]
    low = min(low, np.median(below)) if len(below) else low
    high = max(high, np.median(above)) if len(above) else high
    return np.clip(values, low, high)


def strongest_columns(covariates: Array, target: Array) -> Array:
    """The standardised covariates that vary most with `target`."""
    covariates = standardised(covariates)
    return covariates[:, np.argsort(-np.abs(target @ covariates), kind="stable")[:_MOST_COLUMNS]]
