"""The `stacked` nuisance: a cross-fitted stack, then the paper's conditions for each pair.

Two small convex fits impose them. With d the candidates' difference and Φ = (1, μ₀, μ₁, logit e),
the conditions are

    Σ d (A/e − (1 − A)/(1 − e)) Φ = 0
    Σ d A (1 − e)/e (Y − μ₁) Φ = 0        Σ d (1 − A) e/(1 − e) (Y − μ₀) Φ = 0

The first is the difference of the paper's two balance conditions; the others add up to its
outcome condition. Each fit has a ridge penalty worth a fixed number of rows, so it does little in
a small sample and meets its condition as the sample grows.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from relerr.core.arrays import Array
from relerr.core.cache import Entry
from relerr.core.folds import assign_folds
from relerr.core.regression import solve_ridge
from relerr.core.sample import Sample, row_weights
from relerr.core.scaling import clipped_z_scores
from relerr.core.seeds import derive_seed
from relerr.core.threads import one_thread
from relerr.nuisance.crossfit import Model
from relerr.nuisance.fitting import Fitter, fit_nuisances
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Pair, Task
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.nuisance.stack.propensity import fit_propensity
from relerr.nuisance.stack.sizes import capped, nuisance_rounds, outer_folds

_PARTS = 5  # of each fold, to cross-fit the pair step
PENALTY_ROWS = 2000.0
_NEWTON_STEPS = 4
_MAX_FEATURE = 4.0  # in sds; keeps one extreme row from getting an extreme correction


@dataclass(frozen=True)
class Stacked:
    """A row's nuisances do not depend on its own outcome, or on any other in its cluster."""

    grows: ClassVar[bool] = True  # on a long table, where the other models are only checked

    def fit(self, task: Task) -> NuisanceFit:
        evaluation, seed = task.evaluation, derive_seed(task.seed, "stacked")
        predict = None

        def compute() -> Entry:
            nonlocal predict
            fit, folds = fit_nuisances(
                replace(task, seed=seed), stack_fitter(task), fit_propensity, outer_folds
            )
            predict, values = fit.predict, fit.shared.as_rows()
            return {"nuisances": values, "folds": folds, "notes": np.array(fit.notes, dtype=str)}

        with one_thread():
            entry = task.cache.get(["stacked", evaluation, task.train, seed], compute)
        values = entry["nuisances"]
        bare = replace(evaluation, covariates=evaluation.covariates[:, :0])
        rows_of = [np.flatnonzero(entry["folds"] == fold) for fold in np.unique(entry["folds"])]
        samples = [bare.take(rows) for rows in rows_of]
        parts_of = [assign_folds(sample, _PARTS, seed) for sample in samples]

        def adapt(pair: Pair) -> Nuisances:
            difference = task.predictions[pair[0]] - task.predictions[pair[1]]
            adapted = np.empty_like(values)
            # Fold by fold, as the other folds' values were learnt from this fold's outcomes.
            for rows, sample, parts in zip(rows_of, samples, parts_of, strict=True):
                start = Nuisances(*values[:, rows])
                step = impose_conditions(sample, start, difference[rows], parts, task.clip)
                adapted[:, rows] = step.control_mean, step.treated_mean, step.propensity
            return Nuisances(*adapted)

        notes = tuple(entry["notes"].tolist())
        return NuisanceFit(Nuisances(*values), adapt, predict=predict, notes=notes)


def stack_fitter(task: Task) -> Fitter:
    all_rows = len(task.evaluation) + (0 if task.train is None else len(task.train))
    return partial(_learn_means, nuisance_rounds(all_rows))


def _learn_means(rounds: int, sample: Sample, seed: int) -> Model:
    return OutcomeStack(capped(sample, seed), rounds, seed).predict


def impose_conditions(
    sample: Sample,
    start: Nuisances,
    difference: Array,
    parts: Array,
    clip: float,
    penalty_rows: float = PENALTY_ROWS,
) -> Nuisances:
    """`start` adapted to a pair. Each part's outcome correction is fitted on the other parts."""
    if not difference.any():
        return start
    clip = max(clip, 1e-3)
    log_odds = logit(np.clip(start.propensity, clip, 1 - clip))
    features = representation(start.control_mean, start.treated_mean, log_odds)
    difference = difference / np.abs(difference).mean()
    propensity = start.propensity
    if sample.propensity is None:
        bounded = np.clip(difference, -_MAX_FEATURE, _MAX_FEATURE)
        tilt = _balancing_tilt(sample, log_odds, features * bounded, penalty_rows)
        propensity = expit(logit(propensity) + tilt)
    odds = 1 / np.clip(propensity, clip, 1 - clip) - 1
    # Reading sign(d)·Φ under weights |d| gives the condition in signed d, from a convex loss.
    features = np.vstack([features, features * np.sign(difference)])
    means = []
    for mean, emphasis in (
        (start.control_mean, (1 - sample.treatment) / odds),
        (start.treated_mean, sample.treatment * odds),
    ):
        weights = emphasis * np.abs(difference) * row_weights(sample)
        residual = sample.outcome - mean
        means.append(mean + _cross_fitted_ridge(features, residual, weights, parts, penalty_rows))
    return Nuisances(means[0], means[1], propensity)


def representation(*columns: Array) -> Array:
    """Φ, one feature a row: a constant, and the standardised columns that vary."""
    varying = [column for column in columns if np.ptp(column) > 1e-9 * np.abs(column).max()]
    return np.array([np.ones(len(columns[0])), *map(clipped_z_scores, varying)])


def _balancing_tilt(sample: Sample, log_odds: Array, features: Array, penalty_rows: float) -> Array:
    """The shift of the log-odds η that minimises Σ exp(−sη) − sη, where s = 2A − 1."""
    sign, weights = 2 * sample.treatment - 1, row_weights(sample)
    coefficients = np.zeros(len(features))
    for _ in range(_NEWTON_STEPS):
        odds_against = np.exp(-sign * (log_odds + coefficients @ features))
        descent = features @ (weights * sign * (odds_against + 1)) - penalty_rows * coefficients
        curvature = (features * (weights * odds_against)) @ features.T
        step = solve_ridge(curvature, descent, penalty_rows)
        coefficients += step / max(1, np.abs(step @ features).max())  # Newton overshoots on exp
    return coefficients @ features


def _cross_fitted_ridge(
    features: Array, target: Array, weights: Array, parts: Array, penalty_rows: float
) -> Array:
    """Each part's fitted values from a weighted ridge regression on the other parts.

    One Gram matrix per part serves all fits, where scikit-learn would read every row for each.
    """
    if not weights.any():
        return np.zeros(len(target))
    weights = weights * weights.sum() / (weights @ weights)  # sums to the effective number of rows
    rows_of = [np.flatnonzero(parts == part) for part in range(parts.max() + 1)]
    blocks = [features[:, rows] for rows in rows_of]
    weighted = [block * weights[rows] for block, rows in zip(blocks, rows_of, strict=True)]
    grams = np.array([left @ block.T for left, block in zip(weighted, blocks, strict=True)])
    moments = np.array([left @ target[rows] for left, rows in zip(weighted, rows_of, strict=True)])
    fitted = np.empty(len(target))
    for part, (rows, block) in enumerate(zip(rows_of, blocks, strict=True)):
        gram, moment = (np.delete(sums, part, axis=0).sum(axis=0) for sums in (grams, moments))
        fitted[rows] = solve_ridge(gram, moment, penalty_rows) @ block
    return fitted
