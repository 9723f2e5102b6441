"""A hazard in steps of time, given the covariates and the arm.

    logit hₖ(x, a) = αₖ + x·(β + bₖγ)  +  the same for arm a alone  +  trees(x, a, period of k)

bₖ runs from early to late, so that hazards need not be proportional. The penalties are learnt as in
the stack's logistic fit, which would need a copy of x for every step that a row reaches.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from relerr.core.arrays import Array
from relerr.core.boosters import TreeSum, boosted_trees
from relerr.core.folds import assign_folds
from relerr.core.regression import ridge_covariance
from relerr.core.sample import Sample, row_weights
from relerr.nuisance.stack.linear import updated_penalties
from relerr.nuisance.stack.sizes import is_large

_MOST_COLUMNS = 100
_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 12, 2.0, 0.01  # the last two in log-odds
_POOLED_PENALTY, _ARM_PENALTY = 0.01, 0.3  # of each step's own level
_NO_CASE = 0.01  # added to a step's cases, so that its log-odds are finite
_PERIODS = 3  # the trees tell no finer times apart, as each period takes a copy of the rows
_FEWEST_BOOSTED_CASES = 100
_HELD_PARTS = 4
_MOST_TREES, _PATIENCE = 150, 8


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Both have a row for each row and a column for each step.

    `cases` marks the step in which a row had what the hazard is of. `exposure` is 1 for that step
    and those before it. A row that left for another cause counts for a part of its last step.
    """

    cases: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class _Linear:
    """`slopes` has β and γ as two rows, for these `columns`."""

    levels: Array
    columns: Array
    slopes: Array
    basis: Array

    def __call__(self, covariates: Array) -> Array:
        return self.levels + covariates[:, self.columns] @ self.slopes.T @ self.basis


@dataclass(frozen=True, eq=False)
class Hazard:
    """Called with standardised covariates and arms, it gives each row's hazard in each step."""

    pooled: _Linear
    by_arm: dict[int, _Linear]
    periods: Array
    trees: TreeSum | None = None

    def __call__(self, covariates: Array, arms: Array) -> Array:
        log_odds = self.pooled(covariates)
        for arm, own in self.by_arm.items():
            log_odds[arms == arm] += own(covariates[arms == arm])
        if self.trees is not None and self.trees.size:
            for period in np.unique(self.periods):
                shifts = self.trees(_tree_inputs(covariates, arms, period))
                log_odds[:, self.periods == period] += shifts[:, None]
        return expit(log_odds)


def fit_hazard(sample: Sample, risk: RiskSets, is_linear: bool, seed: int) -> Hazard:
    """Of `sample`, whose covariates are standardised, no outcome is read."""
    covariates, arms, weights = sample.covariates, sample.treatment, row_weights(sample)[:, None]
    cases, exposure = weights * risk.cases, weights * risk.exposure
    counts = cases.sum(axis=0) + _NO_CASE
    progress = (np.cumsum(counts) - counts / 2) / counts.sum()
    basis = np.array([np.ones(len(counts)), 2 * progress - 1])
    start = logit(counts / (np.maximum(exposure.sum(axis=0), 1) + 2 * _NO_CASE))
    pooled = _fit_linear(covariates, cases, exposure, start, basis, _POOLED_PENALTY)
    pooled = _Linear(pooled.levels + start, pooled.columns, pooled.slopes, basis)
    by_arm = {}
    for arm in np.unique(arms):
        own = covariates[rows := arms == arm]
        by_arm[int(arm)] = _fit_linear(
            own, cases[rows], exposure[rows], pooled(own), basis, _ARM_PENALTY
        )
    linear = Hazard(pooled, by_arm, (_PERIODS * progress).astype(int))
    if is_linear or risk.cases.sum() < _FEWEST_BOOSTED_CASES:
        return linear
    return Hazard(pooled, by_arm, linear.periods, _fit_trees(sample, risk, linear, seed))


def _fit_linear(
    covariates: Array, cases: Array, exposure: Array, offset: Array, basis: Array, penalty: float
) -> _Linear:
    """The log-odds beyond `offset`, by Newton steps interleaved with the penalties' updates."""
    residuals = np.sum(cases - exposure * expit(offset), axis=1)
    strength = np.abs((residuals - residuals.mean()) @ covariates)
    columns = np.sort(np.argsort(-strength, kind="stable")[:_MOST_COLUMNS])
    x, steps, width = covariates[:, columns], basis.shape[1], len(columns)
    coefficients = np.zeros(steps + 2 * width)
    penalties = np.r_[np.full(steps, penalty), np.full(2 * width, 2.0 * width)]
    for _ in range(_NEWTON_STEPS):
        slopes = coefficients[steps:].reshape(2, width)
        hazard = expit(offset + coefficients[:steps] + x @ slopes.T @ basis)
        expected = exposure * hazard
        errors = cases - expected
        gradient = np.r_[errors.sum(axis=0), (basis @ errors.T @ x).ravel()]
        covariance = ridge_covariance(_curvature(x, expected * (1 - hazard), basis), penalties)
        step = covariance @ (gradient - penalties * coefficients)
        coefficients += step / max(1, np.abs(step).max() / _LONGEST_STEP)
        for group in (slice(steps, steps + width), slice(steps + width, None)):
            penalties[group] = updated_penalties(
                penalties[group], coefficients[group], np.diag(covariance)[group]
            )
        if np.abs(step).max() < _SETTLED:
            break
    return _Linear(coefficients[:steps], columns, coefficients[steps:].reshape(2, width), basis)


def _curvature(x: Array, variances: Array, basis: Array) -> Array:
    """XᵀWX for α, β and γ, as if the design had a row for each row and step."""
    by_step, time = variances.T @ x, basis[1]
    mixed = np.hstack([by_step, time[:, None] * by_step])
    level, both, trend = ((x.T * (variances @ time**power)) @ x for power in range(3))
    slopes = np.block([[level, both], [both, trend]])
    return np.block([[np.diag(variances.sum(axis=0)), mixed], [mixed.T, slopes]])


def _fit_trees(sample: Sample, risk: RiskSets, linear: Hazard, seed: int) -> TreeSum | None:
    """The log of each period's cases over those that the `linear` hazard expects."""
    is_held = assign_folds(sample, _HELD_PARTS, seed) == 0
    in_period = (linear.periods[:, None] == np.arange(_PERIODS)).astype(float)
    expected = (risk.exposure * linear(sample.covariates, sample.treatment)) @ in_period
    rows, periods = np.nonzero(expected)
    training, held = np.flatnonzero(~is_held[rows]), np.flatnonzero(is_held[rows])
    cases = (risk.cases @ in_period)[rows, periods]
    if not (cases[training].any() and cases[held].any()):
        return None
    settings = {
        "objective": "poisson",
        "poisson_max_delta_step": 0.1,
        "num_leaves": 12 if is_large(len(sample)) else 5,
        "learning_rate": 0.25 if is_large(len(sample)) else 0.15,
        "min_data_in_leaf": 30,
        "lambda_l2": 20.0,
        "feature_fraction": 0.5 if sample.covariates.shape[1] > 8 else 1.0,
        "max_bin": 63,
        "bin_construct_sample_cnt": 5_000,
        "seed": seed,
    }
    return boosted_trees(
        settings,
        _tree_inputs(sample.covariates[rows], sample.treatment[rows], periods),
        cases,
        _MOST_TREES,
        weights=row_weights(sample)[rows],
        start=np.log(expected[rows, periods]),
        splits=[(training, held)],
        patience=_PATIENCE,
        refit=False,
    )


def _tree_inputs(covariates: Array, arms: Array, periods: Array | int) -> Array:
    inputs = np.empty((len(covariates), covariates.shape[1] + 2), dtype=np.float32)
    inputs[:, :-2], inputs[:, -2], inputs[:, -1] = covariates, arms, periods
    return inputs
