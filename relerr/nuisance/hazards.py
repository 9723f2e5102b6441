"""A hazard in steps of time, given the covariates and the arm.

    log rₖ(x, a) = αₖ + x·(β + bₖγ)  +  the same for arm a alone  +  trees(x, a, period of k)

A row passes a part φ of step k with chance exp(−φ rₖ), which is exact for tied times too (Prentice
and Gloeckler 1978). bₖ runs from early to late, so hazards need not be proportional. The penalties
are learnt as in the stack's logistic fit, which would need a copy of x for every step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import exprel

from relerr.core.arrays import Array
from relerr.core.boosters import TreeSum, boosted_trees
from relerr.core.folds import assign_folds
from relerr.core.formulas import Activation, Clip, Formula, Join, Linear, Sum, constant
from relerr.core.regression import ridge_covariance
from relerr.core.sample import Sample, row_weights
from relerr.nuisance.stack.linear import updated_penalties
from relerr.nuisance.stack.sizes import is_large

_MOST_COLUMNS = 100
_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 12, 2.0, 0.01  # the last two in log rates
_LEAST_LOG_RATE, _MOST_LOG_RATE = -40.0, 4.0  # every row passes such a step, and none does
_POOLED_PENALTY, _ARM_PENALTY = 0.01, 0.3  # of each step's own level
_NO_CASE = 0.01  # added to a step's cases, so that its log rate is finite
_PERIODS = 3  # the trees tell no finer times apart, as each period takes a copy of the rows
_FEWEST_BOOSTED_CASES = 100
_PARTS, _MOST_TREES = 3, 200

# "linear" grows no trees. "thorough" is for a model whose own predictions count.
Effort = Literal["linear", "quick", "thorough"]


@dataclass(frozen=True, eq=False)
class RiskSets:
    """How far each row came: through a part `passed` of the `last` of its steps, out of `count`.

    It then left, as a case of what the hazard is of, or for another cause. A case's time lies
    within a further part `tied` of the step, which is large where many rows share a time.
    """

    count: int
    last: Array
    passed: Array
    is_case: Array
    tied: Array

    def take(self, rows: Array) -> "RiskSets":
        parts = (self.last, self.passed, self.is_case, self.tied)
        return RiskSets(self.count, *(each[rows] for each in parts))

    @cached_property
    def cases(self) -> Array:
        return (np.arange(self.count) == self.last[:, None]) & self.is_case[:, None]

    @cached_property
    def exposure(self) -> Array:
        return np.clip((self.last + self.passed)[:, None] - np.arange(self.count), 0, 1)

    def expected(self, rates: Array) -> Array:
        """The cases that these `rates` imply. The cases less these are the likelihood's slopes."""
        expected = rates * self.exposure
        at = np.flatnonzero(self.is_case), self.last[self.is_case]
        expected[at] += 1 - 1 / exprel(rates[at] * self.tied[self.is_case])
        return expected


@dataclass(frozen=True, eq=False)
class _Linear:
    """`slopes` has β and γ as two rows, for these `columns`."""

    levels: Array
    columns: Array
    slopes: Array
    basis: Array

    def __call__(self, covariates: Array) -> Array:
        return self.levels + covariates[:, self.columns] @ self.slopes.T @ self.basis

    def formula(self) -> Formula:
        return Linear(self.columns, self.slopes.T @ self.basis, self.levels)


@dataclass(frozen=True, eq=False)
class Hazard:
    """Called with standardised covariates and arms, it gives each row's rate in each step."""

    pooled: _Linear
    by_arm: dict[int, _Linear]
    periods: Array
    trees: TreeSum | None = None

    def __call__(self, covariates: Array, arms: Array) -> Array:
        log_rates = self.pooled(covariates)
        for arm, own in self.by_arm.items():
            log_rates[arms == arm] += own(covariates[arms == arm])
        if self.trees is not None and self.trees.size:
            for period in np.unique(self.periods):
                shifts = self.trees(_tree_inputs(covariates, arms, period))
                log_rates[:, self.periods == period] += shifts[:, None]
        return _rates(log_rates)

    def formula(self, arm: int) -> Formula:
        """For rows that are all in one `arm`."""
        parts = [self.pooled.formula(), self.by_arm[arm].formula()]
        if self.trees is not None and self.trees.size:
            single, trees = Activation("single"), self.trees.formula()
            for period in np.unique(self.periods):
                inputs = Join([single, constant([arm, period])])
                parts.append(inputs.then(trees).times(self.periods == period))
        bounded = Sum(parts).then(Clip(np.array(_LEAST_LOG_RATE), np.array(_MOST_LOG_RATE)))
        return Sum([bounded.then(Activation("expm1")), constant(1)])


def fit_hazard(sample: Sample, risk: RiskSets, effort: Effort, seed: int) -> Hazard:
    """Of `sample`, whose covariates are standardised, no outcome is read."""
    covariates, arms, weights = sample.covariates, sample.treatment, row_weights(sample)
    counts = weights @ risk.cases + _NO_CASE
    progress = (np.cumsum(counts) - counts / 2) / counts.sum()
    basis = np.array([np.ones(len(counts)), 2 * progress - 1])
    start = np.log(counts / np.maximum(weights @ risk.exposure, counts))
    pooled = _fit_linear(covariates, risk, weights, start, basis, _POOLED_PENALTY)
    pooled = _Linear(pooled.levels + start, pooled.columns, pooled.slopes, basis)
    by_arm = {}
    for arm in np.unique(arms):
        own = covariates[rows := arms == arm]
        by_arm[int(arm)] = _fit_linear(
            own, risk.take(rows), weights[rows], pooled(own), basis, _ARM_PENALTY
        )
    linear = Hazard(pooled, by_arm, (_PERIODS * progress).astype(int))
    if effort == "linear" or risk.is_case.sum() < _FEWEST_BOOSTED_CASES:
        return linear
    return Hazard(pooled, by_arm, linear.periods, _fit_trees(sample, risk, linear, effort, seed))


def _fit_linear(
    covariates: Array, risk: RiskSets, weights: Array, offset: Array, basis: Array, penalty: float
) -> _Linear:
    """The log rates beyond `offset`, by Newton steps interleaved with the penalties' updates."""
    residuals = weights * (risk.is_case - np.sum(risk.exposure * _rates(offset), axis=1))
    strength = np.abs((residuals - residuals.mean()) @ covariates)
    columns = np.sort(np.argsort(-strength, kind="stable")[:_MOST_COLUMNS])
    x, steps, width = covariates[:, columns], basis.shape[1], len(columns)
    coefficients = np.zeros(steps + 2 * width)
    penalties = np.r_[np.full(steps, penalty), np.full(2 * width, 2.0 * width)]
    for _ in range(_NEWTON_STEPS):
        slopes = coefficients[steps:].reshape(2, width)
        rates = _rates(offset + coefficients[:steps] + x @ slopes.T @ basis)
        expected = weights[:, None] * risk.expected(rates)
        errors = weights[:, None] * risk.cases - expected
        gradient = np.r_[errors.sum(axis=0), (basis @ errors.T @ x).ravel()]
        covariance = ridge_covariance(_curvature(x, expected, basis), penalties)
        step = covariance @ (gradient - penalties * coefficients)
        coefficients += step / max(1, np.abs(step).max() / _LONGEST_STEP)
        for group in (slice(steps, steps + width), slice(steps + width, None)):
            penalties[group] = updated_penalties(
                penalties[group], coefficients[group], np.diag(covariance)[group]
            )
        if np.abs(step).max() < _SETTLED:
            break
    return _Linear(coefficients[:steps], columns, coefficients[steps:].reshape(2, width), basis)


def _rates(log_rates: Array) -> Array:
    return np.exp(np.clip(log_rates, _LEAST_LOG_RATE, _MOST_LOG_RATE))


def _curvature(x: Array, variances: Array, basis: Array) -> Array:
    """XᵀWX for α, β and γ, as if the design had a row for each row and step."""
    by_step, time = variances.T @ x, basis[1]
    mixed = np.hstack([by_step, time[:, None] * by_step])
    level, both, trend = ((x.T * (variances @ time**power)) @ x for power in range(3))
    slopes = np.block([[level, both], [both, trend]])
    return np.block([[np.diag(variances.sum(axis=0)), mixed], [mixed.T, slopes]])


def _fit_trees(
    sample: Sample, risk: RiskSets, linear: Hazard, effort: Effort, seed: int
) -> TreeSum | None:
    """The log of each period's cases over those that the `linear` hazard expects."""
    in_period = (linear.periods[:, None] == np.arange(_PERIODS)).astype(float)
    expected = risk.expected(linear(sample.covariates, sample.treatment)) @ in_period
    rows, periods = np.nonzero(expected)
    cases = (risk.cases @ in_period)[rows, periods]
    parts = assign_folds(sample, _PARTS, seed)[rows]
    if np.count_nonzero(np.bincount(parts, cases)) < _PARTS:
        return None
    splits = [(np.flatnonzero(parts != at), np.flatnonzero(parts == at)) for at in range(_PARTS)]
    is_smooth = effort == "thorough" and not is_large(len(sample))
    settings = {
        "objective": "poisson",
        "poisson_max_delta_step": 0.1,
        "num_leaves": 12 if is_large(len(sample)) else 5,
        "learning_rate": 0.25 if is_large(len(sample)) else 0.15,
        "min_data_in_leaf": 30,
        "lambda_l2": 20.0,
        "feature_fraction": 0.5 if sample.covariates.shape[1] > 8 and not is_smooth else 1.0,
        "max_bin": 63,
        "bin_construct_sample_cnt": 5_000,
        "seed": seed,
    }
    if is_smooth:  # random cut points fit less noise
        settings |= {"extra_trees": True, "num_leaves": 8, "learning_rate": 0.1}
    return boosted_trees(
        settings,
        _tree_inputs(sample.covariates[rows], sample.treatment[rows], periods),
        cases,
        _MOST_TREES,
        weights=row_weights(sample)[rows],
        start=np.log(expected[rows, periods]),
        splits=splits if is_smooth else splits[:1],
        patience=20 if is_smooth else 8,
        refit=is_smooth,
    )


def _tree_inputs(covariates: Array, arms: Array, periods: Array | int) -> Array:
    inputs = np.empty((len(covariates), covariates.shape[1] + 2), dtype=np.float32)
    inputs[:, :-2], inputs[:, -2], inputs[:, -1] = covariates, arms, periods
    return inputs
