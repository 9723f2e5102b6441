"""Ways to choose among candidates without the truth. Each gives losses, and the least is chosen.

The field's comparisons of them are Curth and van der Schaar (2023) and Mahajan et al. (2024).
"""

from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.sample import Sample
from relerr.criteria.qini import qini
from relerr.inference.candidate import Candidate
from relerr.inference.scores import sample_scores, unclipped_propensity
from relerr.nuisance.protocol import Nuisances

Losses = dict[str, float]  # by candidate


def relative_error_losses(pairs: list[dict[str, Any]]) -> dict[str, Losses]:
    """For each nuisance in the rows of pairs.csv, each candidate's δ summed over its rivals.

    A difference of two DR losses is the δ with the same nuisances. So where all pairs share their
    nuisances, this is the DR loss's choice, and that needs no criterion of its own.
    """
    found: dict[str, Losses] = {}
    for pair in pairs:
        losses = found.setdefault(f"relative_error_{pair['nuisance']}", {})
        losses[pair["first"]] = losses.get(pair["first"], 0.0) + pair["delta"]
        losses[pair["second"]] = losses.get(pair["second"], 0.0) - pair["delta"]
    return found


def other_losses(
    sample: Sample, nuisances: Nuisances, effects: dict[str, Array], clip: float
) -> dict[str, Losses]:
    """The criteria that are no relative error, all from the same `nuisances`."""
    scores = sample_scores(sample, nuisances, clip, variance_floor=False)
    losses = {
        "r_loss": lambda effect: r_loss(sample, nuisances, effect),
        "plug_in": lambda effect: plug_in_loss(nuisances, effect),
        "factual": lambda effect: factual_loss(sample, nuisances, effect),
        "qini": lambda effect: -qini(Candidate(effect[None], scores)).value,
    }
    return {
        criterion: {name: loss(effect) for name, effect in effects.items()}
        for criterion, loss in losses.items()
    }


def r_loss(sample: Sample, nuisances: Nuisances, effect: Array) -> float:
    """The mean of (Y − m − (A − e)·τ)², of Nie and Wager (2021). It divides by no propensity."""
    propensity = unclipped_propensity(sample, nuisances)
    mean = propensity * nuisances.treated_mean + (1 - propensity) * nuisances.control_mean
    return float(np.mean((sample.outcome - mean - (sample.treatment - propensity) * effect) ** 2))


def plug_in_loss(nuisances: Nuisances, effect: Array) -> float:
    """The mean of (μ₁ − μ₀ − τ)², which takes the nuisances' own effect for the truth."""
    return float(np.mean((nuisances.treated_mean - nuisances.control_mean - effect) ** 2))


def factual_loss(sample: Sample, nuisances: Nuisances, effect: Array) -> float:
    """The mean of (Y − μ₀ − A·τ)². A candidate predicts only effects, so all share one μ₀."""
    predicted = nuisances.control_mean + sample.treatment * effect
    return float(np.mean((sample.outcome - predicted) ** 2))
