"""Weights for competing effect estimates, from their held-out relative errors."""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.sample import Sample
from relerr.inference.pairs import estimate_pairs
from relerr.nuisance.protocol import NuisanceFit, Nuisances
from relerr.nuisance.stack.family import row_weights
from relerr.nuisance.stack.outcome import mixture_weights

# Standard errors added to each rival's error relative to the stack. A flexible candidate must
# earn its weight; no effect at all, which cannot overfit, gets the benefit of the doubt.
_CANDIDATE_HANDICAP = 0.5
_AVERAGE_HANDICAP = 0.0
_ZERO_HANDICAP = -0.5
# Held-out effects are noisier than the refitted stack's, so a small gain from mixing is ignored.
_LINEAR_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Blend:
    """`weights` are those of the stack, of the value `constant`, then of each candidate."""

    weights: Array
    constant: float


def average_effect(sample: Sample, nuisances: Nuisances) -> float:
    """The constant with the least R-loss."""
    effect = nuisances.treated_mean - nuisances.control_mean
    residual = sample.outcome - nuisances.control_mean - nuisances.propensity * effect
    treatment_residual = sample.treatment - nuisances.propensity
    weighted = row_weights(sample) * treatment_residual
    return float(weighted @ residual / (weighted @ treatment_residual))


def aggregate(
    sample: Sample, nuisances: Nuisances, average: float, candidates: list[Array]
) -> Blend:
    """Blends the nuisances' own μ₁ − μ₀, a constant and the candidates; all are held-out values.

    The relative errors are those of the overlap population, which divide by no propensity. The
    constant is itself a blend of the `average` effect and zero.
    """
    stack = nuisances.treated_mean - nuisances.control_mean
    row_weight = row_weights(sample) * (sample.treatment - nuisances.propensity) ** 2
    effects = np.array([stack, np.full_like(stack, average), np.zeros_like(stack), *candidates])
    pairs = [(rival, 0) for rival in range(1, len(effects))]
    estimates = estimate_pairs(sample, effects, pairs, NuisanceFit(nuisances), population="overlap")
    handicaps = [_AVERAGE_HANDICAP, _ZERO_HANDICAP, *[_CANDIDATE_HANDICAP] * len(candidates)]
    costs = [
        estimate.delta + handicap * estimate.std_error
        for estimate, handicap in zip(estimates, handicaps, strict=True)
    ]
    of_stack, of_average, of_zero, *others = mixture_weights(
        effects, row_weight, np.r_[0, costs], _LINEAR_SHARE
    )
    of_constant = of_average + of_zero
    constant = average * of_average / of_constant if of_constant else average
    return Blend(np.r_[of_stack, of_constant, others], float(constant))
