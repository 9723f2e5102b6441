"""Weights for competing effect estimates, from their held-out relative errors."""

import numpy as np

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.inference.pairs import estimate_pairs
from relerr.nuisance.protocol import NuisanceFit, Nuisances
from relerr.nuisance.stack.family import row_weights
from relerr.nuisance.stack.weighting import simplex_minimum

_LINEAR_SHARE = 0.1  # ν
_HANDICAP = 0.5  # in standard errors


def constant_effect(sample: Sample, nuisances: Nuisances) -> float:
    """The constant with the least R-loss."""
    surprise = sample.treatment - nuisances.propensity
    effect = nuisances.treated_mean - nuisances.control_mean
    residual = sample.outcome - nuisances.control_mean - nuisances.propensity * effect
    weighted = row_weights(sample) * surprise
    return float(weighted @ residual / (weighted @ surprise))


def aggregate(sample: Sample, effects: Array, nuisances: Nuisances) -> Array:
    """Q-aggregation (Lecué and Rigollet 2014) of the rows of `effects`, leaning to the first.

    With δⱼ the error of effect j relative to the first, and sⱼ its standard error, the weights
    minimise (1 − ν)·δ(Σ wⱼτⱼ) + Σ wⱼ (ν δⱼ + sⱼ/2) on the simplex. The errors are those of the
    overlap population, which divide by no propensity.
    """
    pairs = tuple((other, 0) for other in range(1, len(effects)))
    estimates = estimate_pairs(sample, effects, pairs, NuisanceFit(nuisances), population="overlap")
    costs = np.r_[0, [pair.delta + _HANDICAP * pair.std_error for pair in estimates]]
    mass = row_weights(sample) * (sample.treatment - nuisances.propensity) ** 2
    gaps = effects - effects[0]
    products = (1 - _LINEAR_SHARE) * (gaps * (mass / mass.sum())) @ gaps.T
    # A mixture's relative error is Σ wⱼδⱼ less the spread of its parts around it.
    return simplex_minimum(products, costs - np.diag(products))
