"""Each row's evidence on the true effect: all that any criterion reads of the outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.sample import Sample
from relerr.inference.statistics import IndependentUnits, sampling_weights
from relerr.nuisance.protocol import Nuisances

_SMALLEST_RESIDUAL = 1e-12


@dataclass(frozen=True, eq=False)
class Scores:
    """`effects` is Γ, a row per treated arm: under `weights`, its mean given X is the true effect.

    The `weights` sum to 1. The last two fields serve the bound on hidden confounding: each row's
    part in the mean of (Y − μ_A)², and each arm's mean squared Riesz representer.
    """

    effects: Array
    weights: Array
    units: IndependentUnits
    squared_residuals: Array
    representer_moments: Array

    @property
    def means(self) -> Array:
        return np.einsum("ij,j->i", self.effects, self.weights)

    def of_arm(self, arm: int) -> "Scores":
        one = slice(arm, arm + 1)
        return replace(
            self, effects=self.effects[one], representer_moments=self.representer_moments[one]
        )


def doubly_robust_terms(
    treatment: Array, outcome: Array, means: Array, chances: Array
) -> tuple[Array, Array, Array]:
    """Γₖ = μₖ − μ₀ + αₖ(Y − μ_A), with αₖ = 1{A = k}/eₖ − 1{A = 0}/e₀; Y − μ_A; and terms of E α².

    `means` and `chances` have a row per arm, the control first. The last result is
    2(1/eₖ + 1/e₀) − αₖ², which unlike αₖ² is insensitive to small errors in e.
    """
    in_arm = treatment == np.arange(len(means))[:, None]
    residuals = outcome - np.sum(means, axis=0, where=in_arm)
    inverse = 1 / chances
    representer = in_arm[1:] * inverse[1:] - in_arm[0] * inverse[0]
    effects = means[1:] - means[0] + representer * residuals
    return effects, residuals, 2 * (inverse[1:] + inverse[0]) - representer**2


def overlap_terms(
    treatment: Array, outcome: Array, means: Array, propensity: Array
) -> tuple[Array, Array, Array]:
    """Γ = (Y − m)/(A − e) with m = eμ₁ + (1 − e)μ₀; Y − μ_A; and the weight (A − e)².

    Squared errors against this Γ are R-losses (Nie and Wager 2021). They weight each row by
    e(1 − e), and as the weight undoes the division, no propensity is clipped.
    """
    treatment_residual = treatment - np.clip(propensity, _SMALLEST_RESIDUAL, 1 - _SMALLEST_RESIDUAL)
    residuals = outcome - np.where(treatment == 1, means[1], means[0])
    effects = means[1] - means[0] + residuals / treatment_residual
    return effects[None], residuals, treatment_residual**2


def as_scores(
    terms: tuple[Array, Array, Array],
    weights: Array | None,
    units: IndependentUnits,
    population: str,
) -> Scores:
    """From the `overlap_terms` for that population, and otherwise the `doubly_robust_terms`."""
    effects, residuals, third = terms
    rows = len(residuals)
    shares = np.broadcast_to(1 / rows, rows) if weights is None else weights / weights.sum()
    squared_residuals = shares * residuals**2
    moments = np.einsum("...j,j->...", third, shares)
    if population == "overlap":
        shares, moments = shares * third / moments, np.array([1 / moments])
    # No representer of an average effect has a smaller mean square than that of a fair coin.
    return Scores(effects, shares, units, squared_residuals, np.maximum(moments, 4))


def sample_scores(
    sample: Sample, nuisances: Nuisances, clip: float, population: str, units: IndependentUnits
) -> Scores:
    """The scores of two arms."""
    means = np.array([nuisances.control_mean, nuisances.treated_mean])
    if population == "overlap":
        propensity = unclipped_propensity(sample, nuisances)
        terms = overlap_terms(sample.treatment, sample.outcome, means, propensity)
    else:
        propensity = divisor_propensity(sample, nuisances, clip)
        chances = np.array([1 - propensity, propensity])
        terms = doubly_robust_terms(sample.treatment, sample.outcome, means, chances)
    return as_scores(terms, sampling_weights(sample), units, population)


def doubly_robust_effect(sample: Sample, nuisances: Nuisances, clip: float) -> Array:
    """Γ = μ₁ − μ₀ + A(Y − μ₁)/e − (1 − A)(Y − μ₀)/(1 − e). A known e is never clipped."""
    return sample_scores(sample, nuisances, clip, "all", IndependentUnits.of(sample)).effects[0]


def clipped_rows(sample: Sample, nuisances: Nuisances, clip: float, population: str) -> Array:
    """Marks the rows whose propensity the scores move."""
    moved = divisor_propensity(sample, nuisances, clip) != unclipped_propensity(sample, nuisances)
    return moved & (population != "overlap")


def unclipped_propensity(sample: Sample, nuisances: Nuisances) -> Array:
    """The design's propensity where it is known, else the fitted one."""
    return nuisances.propensity if sample.propensity is None else sample.propensity


def divisor_propensity(sample: Sample, nuisances: Nuisances, clip: float) -> Array:
    if sample.propensity is not None:
        return sample.propensity
    return np.clip(nuisances.propensity, clip, 1 - clip)
