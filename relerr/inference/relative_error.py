"""Squared error against the true effect, summed over the arms."""

from dataclasses import replace

from relerr.core.arrays import Array
from relerr.inference.candidate import Candidate
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex, Statistic, mean_of, over_arms


def relative_error(first: Array, second: Array, scores: Scores) -> Statistic:
    """δ, the first's error minus the second's: the mean of τ₁² − τ₂² − 2(τ₁ − τ₂)Γ (Gao 2025)."""

    def terms(rows: RowIndex) -> Array:
        one, other = first[:, rows], second[:, rows]
        return over_arms((one - other) * (one + other - 2 * scores.effects[:, rows]))

    return mean_of(terms, lambda rows: 2 * (second[:, rows] - first[:, rows]), scores.weights)


def gain(candidate: Candidate) -> Statistic:
    """The best constant's error minus the candidate's. As a minimum, it adds no noise."""
    constant = Candidate.constant(candidate.scores, candidate.decision)
    found = relative_error(constant.effects, candidate.effects, candidate.scores)
    return replace(found, artefact=candidate.artefact(gain, found.value))
