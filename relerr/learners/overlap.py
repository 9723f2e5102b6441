"""The effect for rows that resemble only one arm.

Held-out errors say almost nothing about such rows. A blend that is chosen by them may give these
rows the effect of the others, or whatever a flexible model happens to do there. So they get the
smoothest model that fits, which is one of two: the effect is nearly constant, or the smaller arm's
mean outcome is. Either has the few slopes that the data ask for.
"""

from dataclasses import dataclass, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees
from relerr.core.errors import warn
from relerr.core.folds import subsample
from relerr.core.formulas import Clip, Columns, Formula, Join, Product, Sum, linear
from relerr.core.sample import Sample, row_weights
from relerr.inference.rare_outcomes import RARE_SHARE
from relerr.learners.aggregation import errors_behind
from relerr.learners.r_learner import PATH_PRIOR, RProblem, lasso_path, mixed

# A row's e(1 − e), as a share of the overlap population's: where the fallback starts and is whole.
_OVERLAP = (0.2, 0.05)
# Standard errors behind the blend: where the smooth model starts to lose its say, and has none.
_MISFIT = (2.5, 3.5)
# The arms hardly meet if Σ(A − e)² is below that of 20 evenly randomised rows, and a small share of
# what it would be without the covariates.
_LEAST_SURPRISE, _SEPARATED = 5.0, 0.2
_OUTLIER_SDS = 2.0
_LEAST_SHARE = 0.005
_MOST_ROWS = 20_000
_TREES = 20
_TREE_SETTINGS = {"objective": "regression", "learning_rate": 0.3, "num_leaves": 16, "max_bin": 63}


@dataclass(frozen=True, eq=False)
class Fallback:
    """`formula` gives the effect from the blend's, μ₀, μ₁ and the covariates, side by side.

    `share` is the smooth model's mean weight over the fitted rows.
    """

    formula: Formula
    share: float


def usable_propensity(sample: Sample, fitted: Array) -> Array:
    """`fitted`, unless the arms hardly meet anywhere.

    The R-loss then rests on a handful of rows. With the treated share for a propensity, members
    are judged by how they fit the outcomes, which is all that is left.
    """
    weights = row_weights(sample)
    share = np.average(sample.treatment, weights=weights)
    left, whole = (weights @ (sample.treatment - chance) ** 2 for chance in (fitted, share))
    if left >= min(_LEAST_SURPRISE, _SEPARATED * whole):
        return fitted
    warn(
        "The covariates all but decide the treatment, so the effects are extrapolated from one arm "
        "to the other. If a covariate was recorded after the treatment, leave it out. If the same "
        "people or sites fill several rows, name them with groups=."
    )
    return np.full(len(sample), share)


def fit_fallback(
    problem: RProblem, propensity: Array, means: Array, rows: Array, blend: Array, seed: int
) -> Fallback | None:
    """None if all rows overlap. `means` is μ₀ and μ₁; `blend` is held out, on `rows`."""
    sample, weights = problem.sample, row_weights(problem.sample)
    variance = propensity * (1 - propensity)
    away = _ramp(variance / np.average(variance, weights=weights * variance), *_OVERLAP)
    if np.average(away, weights=weights) < _LEAST_SHARE or away[rows].min() == 1:
        return None
    smooth, held_out = _smooth_model(problem, means, seed)
    rivals, (target, row_weight, clusters) = np.array([held_out[rows], blend]), problem.at(rows)
    # On a long table, the rows that hardly overlap may be enough to refute it by themselves.
    behind = max(
        errors_behind(rivals, target, row_weight * part, clusters)[0] for part in (1, away[rows])
    )
    fits = 1 - float(_ramp(behind, *_MISFIT))

    some = subsample(len(sample), _MOST_ROWS, seed)
    trees = boosted_trees(_TREE_SETTINGS, sample.covariates[some], away[some], _TREES)
    covariates = Columns(3 + np.arange(sample.covariates.shape[1]))
    gate = covariates.then(trees.formula(), Clip(np.zeros(1), np.ones(1)))
    # If no smooth model fits, the effect there is at least kept within the range seen elsewhere.
    own, seen = Columns(np.arange(1)), blend[away[rows] < 1]
    bounded = own.then(Clip(seen.min(keepdims=True), seen.max(keepdims=True)))
    change = Join([smooth, bounded, own]).then(linear([fits, 1 - fits, -1]))
    return Fallback(Sum([own, Product([gate, change])]), fits * np.average(away, weights=weights))


def _smooth_model(problem: RProblem, means: Array, seed: int) -> tuple[Formula, Array]:
    """The two lassos, averaged over their penalties and each other; and its held-out values."""
    larger = int(problem.sample.treatment.mean() > 0.5)
    sign = 2 * larger - 1
    offset = sign * means[larger]  # the effect, up to a constant, if the smaller arm's mean is flat
    plain, plain_held = lasso_path(problem, seed)
    flat, flat_held = lasso_path(replace(problem, target=problem.target - offset), seed)
    held_out = np.vstack([plain_held, flat_held + offset])
    odds = problem.posterior(held_out, np.tile(PATH_PRIOR, 2), _outlier_cap(problem))
    of_plain, of_flat = (
        own.sum() * problem.posterior(path, PATH_PRIOR)
        for own, path in zip(np.split(odds, 2), np.split(held_out, 2), strict=True)
    )
    covariates = Columns(3 + np.arange(problem.sample.covariates.shape[1]))
    slopes = covariates.then(Sum([mixed(plain, of_plain), mixed(flat, of_flat)]))
    level = Columns(np.array([1 + larger])).times(sign * of_flat.sum())
    return Sum([slopes, level]), np.r_[of_plain, of_flat] @ held_out


def _outlier_cap(problem: RProblem) -> float:
    """One extreme outcome must not pick the account for all rows. A rare event is no outlier."""
    values = np.unique(problem.sample.outcome, return_inverse=True)[1]
    unusual = 1 - np.bincount(values, problem.weights).max() / problem.weights.sum()
    return _OUTLIER_SDS if unusual > RARE_SHARE else 0


def _ramp(values: Array | float, start: float, end: float) -> Array:
    """0 up to `start`, and 1 from `end` on."""
    return np.asarray(np.clip((values - start) / (end - start), 0, 1))
