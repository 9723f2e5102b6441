"""The bias that the nuisances leave, from two sets of scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relerr.inference.scores import Scores
from relerr.inference.statistics import mean_of, standard_errors
from relerr.nuisance.growth import Growth


@dataclass(frozen=True)
class Bias:
    """Of the average effect of one treated `arm`, counted from 0, beside that effect's error.

    It is the change from nuisances fitted on `reference_rows` to those on `used_rows`. The latter
    is None if the user's choice of model was kept. `is_cut_short` is as in `Growth`.
    """

    arm: int
    size: float
    std_error: float
    reference_rows: int
    used_rows: int | None
    is_cut_short: bool


def with_bias(scores: Scores, reference: Scores) -> Scores:
    """Every statistic is a weighted mean of the scores, so their change gives each one's bias.

    The overlap population's weights depend on the propensity, and their change counts too.
    """
    centre = scores.means[:, None]
    ratio = reference.weights / np.where(scores.weights > 0, scores.weights, np.inf)
    change = ratio * (reference.effects - centre) - (scores.effects - centre)
    return replace(scores, bias=change)


def biases_of(scores: Scores, growths: Sequence[Growth]) -> list[Bias]:
    return [
        Bias(
            arm,
            *_bias_and_error(scores.of_arm(arm)),
            growth.reference.rows,
            None if growth.used is None else growth.used.rows,
            growth.is_cut_short,
        )
        for arm, growth in enumerate(growths)
        if growth.reference is not None
    ]


def _bias_and_error(scores: Scores) -> tuple[float, float]:
    ones = np.broadcast_to(1.0, scores.effects.shape)
    average = mean_of(lambda at: scores.effects[0, at], lambda at: ones[:, at], scores.weights)
    [bias], [error] = scores.biases([average]), standard_errors([average], scores.units)
    return abs(float(bias)), float(error) or np.inf
