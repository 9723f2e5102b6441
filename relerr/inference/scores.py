"""Doubly robust scores, one for each row. Their mean given X is the true effect.

    Γₖ = μₖ − μ₀ + αₖ(Y − μ_A),  with αₖ = 1{A = k}/eₖ − 1{A = 0}/e₀

For the overlap population, α = 1/(A − e) and each row is weighted by (A − e)². Squared errors
against that Γ are R-losses (Nie and Wager 2021). As the weight undoes the division, nothing is
clipped.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.sample import Sample
from relerr.inference.statistics import IndependentUnits, RowIndex
from relerr.nuisance.protocol import DEFAULT_CLIP, Nuisances

_SMALLEST_RESIDUAL = 1e-12
_EDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Scores:
    """`effects` is Γ, a row per treated arm: under `weights`, its mean given X is the true effect.

    The `weights` sum to 1. The last two fields serve the bound on hidden confounding: each row's
    part in the mean of (Y − μ_A)², and each arm's mean of α².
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


def doubly_robust_scores(
    treatment: Array,
    outcome: Array,
    chunks: Iterable[tuple[RowIndex, Array]],
    *,
    arms: int = 1,
    propensity: Array | None = None,
    weights: Array | None = None,
    clusters: Array | None = None,
    clip: float | None = None,
    population: str = "all",
) -> Scores:
    """The scores of `arms` treated arms, numbered from 1, against the control.

    Each of the `chunks` is some rows and their nuisances, whose axes are the treated arm, then
    μ₀, μ₁ and e of that arm against the control, then the row. A known `propensity` has a row per
    treated arm, and is never clipped.
    """
    count, overlap = len(outcome), population == "overlap"
    sampling = np.broadcast_to(1.0, count) if weights is None else weights
    units = IndependentUnits(sampling, clusters)
    shares = np.broadcast_to(1 / count, count) if weights is None else weights / weights.sum()
    least = np.full(arms + 1, 2 * (DEFAULT_CLIP if clip is None else clip) / (arms + 1))
    effects, squares, moments = np.empty((arms, count)), np.empty(count), np.zeros(arms)
    overlap_weights = np.empty(count if overlap else 0)
    for rows, nuisances in chunks:
        # Each contrast has its own model of the control; their mean serves all.
        means = np.vstack([nuisances[:, 0].mean(axis=0), nuisances[:, 1]])
        in_arm = treatment[rows] == np.c_[: arms + 1]
        residuals = outcome[rows] - np.sum(means, axis=0, where=in_arm)
        known = None if propensity is None else propensity[:, rows]
        if overlap:
            chance = nuisances[0, 2] if known is None else known[0]
            centred = in_arm[1] - np.clip(chance, _SMALLEST_RESIDUAL, 1 - _SMALLEST_RESIDUAL)
            representer, overlap_weights[rows] = 1 / centred, shares[rows] * centred**2
        else:
            inverse = 1 / _divisors(nuisances[:, 2], known, least)
            representer = in_arm[1:] * inverse[1:] - in_arm[0] * inverse[0]
            # Unlike α² itself, this is insensitive to small errors in e.
            terms = 2 * (inverse[1:] + inverse[0]) - representer**2
            moments += np.einsum("ij,j->i", terms, shares[rows])
        effects[:, rows] = means[1:] - means[0] + representer * residuals
        squares[rows] = shares[rows] * residuals**2
    if overlap:
        moments[0] = 1 / overlap_weights.sum()
        shares = overlap_weights * moments[0]
    # No representer of an average effect has a smaller mean square than that of a fair coin.
    return Scores(effects, shares, units, squares, np.maximum(moments, 4))


def sample_scores(
    sample: Sample, nuisances: Nuisances, clip: float | None = None, population: str = "all"
) -> Scores:
    """`doubly_robust_scores` for two arms whose nuisances are at hand."""
    fitted = np.array([[nuisances.control_mean, nuisances.treated_mean, nuisances.propensity]])
    return doubly_robust_scores(
        sample.treatment,
        sample.outcome,
        [(slice(None), fitted)],
        propensity=None if sample.propensity is None else sample.propensity[None],
        weights=sample.weights,
        clusters=sample.clusters,
        clip=clip,
        population=population,
    )


def _divisors(fitted: Array, known: Array | None, least: Array) -> Array:
    """Every arm's chance, the control's first. Fitted ones are kept at or above `least`."""
    if known is not None:
        return np.vstack([1 - known.sum(axis=0), known])
    if len(fitted) == 1:
        chance = np.clip(fitted[0], least[1], 1 - least[0])
        return np.array([1 - chance, chance])
    # A contrast's propensity gives its arm's odds against the control, whatever the other arms.
    among_two = np.clip(fitted, _EDGE, 1 - _EDGE)
    odds = np.vstack([np.ones(fitted.shape[1]), among_two / (1 - among_two)])
    return np.clip(odds / odds.sum(axis=0), least[:, None], 1 - least.min())


def doubly_robust_effect(sample: Sample, nuisances: Nuisances, clip: float | None = None) -> Array:
    """Γ = μ₁ − μ₀ + A(Y − μ₁)/e − (1 − A)(Y − μ₀)/(1 − e)."""
    return sample_scores(sample, nuisances, clip).effects[0]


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
    return _divisors(nuisances.propensity[None], None, np.full(2, clip))[1]
