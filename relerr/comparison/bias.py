"""The bias that the nuisances leave, from two sets of scores, and what the user is told of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relerr.inference.scores import Scores
from relerr.inference.statistics import mean_of, standard_errors
from relerr.nuisance.growth import Growth

# Biases of the average effect, in its standard errors.
_NOTED = 0.5
_WARNED_IF_FIXED = 1.0
_WARNED_IF_GROWN = 4.0  # the interval is then little but the estimate of the bias


def with_bias(scores: Scores, reference: Scores) -> Scores:
    """Every statistic is a weighted mean of the scores, so their change gives each one's bias.

    The overlap population's weights depend on the propensity, and their change counts too.
    """
    centre = scores.means[:, None]
    ratio = reference.weights / np.where(scores.weights > 0, scores.weights, np.inf)
    change = ratio * (reference.effects - centre) - (scores.effects - centre)
    return replace(scores, bias=change)


def bias_messages(
    scores: Scores, growths: Sequence[Growth], arms: Sequence[object]
) -> tuple[list[str], list[str]]:
    """Warnings and notes, for each treated arm whose bias matters."""
    warnings, notes = list[str](), list[str]()
    for number, (growth, arm) in enumerate(zip(growths, arms, strict=True)):
        bias, error = _bias_and_error(scores.of_arm(number))
        if growth.reference is None or bias <= _NOTED * error:
            continue
        subject = "the average effect" + (f" of {str(arm)!r}" if len(arms) > 1 else "")
        change = f"{subject} by {bias:.2g}, or {bias / error:.1f} standard errors"
        if growth.used is None:
            is_grave = bias > _WARNED_IF_FIXED * error
            message = (
                "The chosen nuisance models leave confounding that the covariates can explain: "
                f"more flexible ones move {change}. The intervals are widened by that much, and "
                "the estimates stay biased. Use nuisance=stacked, which grows with the rows."
            )
        else:
            is_grave = bias > _WARNED_IF_GROWN * error
            message = (
                "The nuisance models were still learning the confounding: going from "
                f"{growth.reference.rows:,} to {growth.used.rows:,} rows moved {change}. About as "
                "much bias may be left, and the intervals are widened for it. "
            ) + (
                "More free memory, or fewer covariates, would let them learn from more rows."
                if growth.is_cut_short
                else "Give the propensity if it is known, or add columns that state more directly "
                "how the treatment was chosen."
            )
        (warnings if is_grave else notes).append(message)
    return warnings, notes


def _bias_and_error(scores: Scores) -> tuple[float, float]:
    ones = np.broadcast_to(1.0, scores.effects.shape)
    average = mean_of(lambda at: scores.effects[0, at], lambda at: ones[:, at], scores.weights)
    [bias], [error] = scores.biases([average]), standard_errors([average], scores.units)
    return abs(float(bias)), float(error) or np.inf
