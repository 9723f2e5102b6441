"""One linear index for both arms, with a link for each: μₐ(x) = cₐ + bₐ (exp(κₐ xβ) − 1) / κₐ.

The link is the inverse Box-Cox family. It is linear at κ = 0 and a log link otherwise, so the
model covers outcomes that multiply, such as costs, counts and rare events.
"""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.formulas import Activation, Clip, Formula, Linear, Product, Sum, constant, linear
from relerr.core.regression import ridge, ridge_covariance, solve_ridge
from relerr.core.sample import Sample, row_weights
from relerr.nuisance.stack.family import ArmMeans, Member, refitted
from relerr.nuisance.stack.linear import NOISE_FLOOR, updated_penalties
from relerr.nuisance.stack.screening import strongest_columns
from relerr.nuisance.stack.sizes import Capacity

_MAX_COLUMNS = 100
_ITERATIONS = 15
_EXPONENTS = np.array([-30.0, 30.0])
_LINK_PENALTIES = np.repeat([0.01, 0.1, 4.0], 2)  # c, b and κ of each arm, for an index of sd 1
_MARGIN = 1.0  # this many sds beyond the training rows' index, the link continues as a line


def single_index(training: Sample, validation: Sample, seed: int, capacity: Capacity) -> Member:
    return refitted(_fit, training, validation)


def _fit(sample: Sample) -> ArmMeans:
    columns = strongest_columns(sample, _MAX_COLUMNS)
    covariates = sample.covariates[:, columns]
    direction, links = _gauss_newton(covariates, sample)
    seen = covariates @ direction
    return _Model(columns, direction, links, seen.min() - _MARGIN, seen.max() + _MARGIN)


@dataclass(frozen=True)
class _Model:
    columns: Array
    direction: Array
    links: Array
    low: float
    high: float

    def __call__(self, covariates: Array) -> Array:
        index = covariates[:, self.columns] @ self.direction
        inside = np.clip(index, self.low, self.high)
        level, gain, exponent = self.links[:, :, None]
        curve, slope, _ = _link(inside, exponent)
        return level + gain * (curve + slope * (index - inside))

    def formula(self) -> Formula:
        level, gain, exponent = self.links
        exponent = _nonzero(exponent)
        inside = Clip(np.array(self.low), np.array(self.high))
        growth = inside.times(exponent).then(Clip(*_EXPONENTS), Activation("expm1"))
        beyond = Product([Sum([growth, constant(1)]), Sum([linear([1]), inside.times(-1)])])
        link = Sum([constant(level), growth.times(gain / exponent), beyond.times(gain)])
        return Linear(self.columns, self.direction[:, None], np.zeros(1)).then(link)


def _nonzero(exponent: Array) -> Array:
    return np.where(np.abs(exponent) < 1e-4, 1e-4, exponent)


def _link(index: Array, exponent: Array) -> tuple[Array, Array, Array]:
    """The link's value, and its derivatives in the index and in κ."""
    exponent = _nonzero(exponent)
    growth = np.expm1(np.clip(exponent * index, *_EXPONENTS))
    curve = growth / exponent
    return curve, growth + 1, (index * (growth + 1) - curve) / exponent


def _gauss_newton(covariates: Array, sample: Sample) -> tuple[Array, Array]:
    """β, and the links as rows c, b, κ by arm, at the mode of their posterior.

    The penalties and the noise are learnt between steps, which SciPy's solvers do not allow.
    """
    arm, root_weights = sample.treatment.astype(int), np.sqrt(row_weights(sample))
    in_arm, width = np.eye(2)[arm], covariates.shape[1]

    def residuals(parameters: Array) -> Array:
        level, gain, exponent = parameters[width:].reshape(3, 2)[:, arm]
        curve = _link(covariates @ parameters[:width], exponent)[0]
        return root_weights * (sample.outcome - level - gain * curve)

    parameters = _linear_start(covariates, sample, in_arm)
    penalties = np.r_[np.full(width, float(width)), _LINK_PENALTIES]
    for _ in range(_ITERATIONS):
        # Only the products bβ and κβ matter; an index of sd 1 gives the priors a fixed meaning.
        spread = max(float(np.std(covariates @ parameters[:width])), 1e-3)
        parameters *= np.r_[np.full(width, 1 / spread), 1, 1, np.full(4, spread)]
        _, gain, exponent = parameters[width:].reshape(3, 2)[:, arm]
        curve, slope, by_exponent = _link(covariates @ parameters[:width], exponent)
        jacobian = root_weights[:, None] * np.hstack([
            (gain * slope)[:, None] * covariates,
            in_arm, in_arm * curve[:, None], in_arm * (gain * by_exponent)[:, None],
        ])  # fmt: skip
        residual = residuals(parameters)
        noise = max(np.mean(residual**2), NOISE_FLOOR)
        curvature = jacobian.T @ jacobian / noise
        descent = residual @ jacobian / noise - penalties * parameters
        # Stiffen the direction that only rescales the index, which the next pass would undo.
        rescaling = np.r_[parameters[:width], np.zeros(6)]
        stiffness = len(sample) / noise * np.outer(rescaling, rescaling)
        step = solve_ridge(curvature + stiffness, descent, penalties)
        loss = residual @ residual / noise + penalties @ parameters**2
        for length in (1, 0.5, 0.2, 0.05, 0.01):
            trial = parameters + length * step
            if np.sum(residuals(trial) ** 2) / noise + penalties @ trial**2 < loss:
                parameters = trial
                break
        variances = np.diag(ridge_covariance(curvature[:width, :width], penalties[:width]))
        penalties[:width] = updated_penalties(penalties[:width], parameters[:width], variances)
    return parameters[:width], parameters[width:].reshape(3, 2)


def _linear_start(covariates: Array, sample: Sample, in_arm: Array) -> Array:
    design, width = np.hstack([covariates, in_arm]), covariates.shape[1]
    penalties = np.r_[np.full(width, float(width)), _LINK_PENALTIES[:2]]
    return np.r_[ridge(design, sample.outcome, penalties, row_weights(sample)), 1.0, 1.0, 0.0, 0.0]
