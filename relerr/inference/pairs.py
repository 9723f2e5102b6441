"""The gap between two candidates, with its interval."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.sample import Sample
from relerr.inference.criteria.error import relative_error
from relerr.inference.diagnostics import Diagnostic, diagnose_pair
from relerr.inference.scores import clipped_rows, sample_scores
from relerr.inference.statistics import IndependentUnits, covariance_root, two_sided_quantile
from relerr.nuisance.protocol import DEFAULT_CLIP, NuisanceFit, Pair

ROUNDING = 1e-10
DECIDING_POWER = 0.8
MOST_ROWS_TO_DECIDE = 1e12  # past this, δ is zero in all but rounding
_ROWS_PROBED = 32


@dataclass(frozen=True, eq=False)
class PairEstimate:
    """δ is the first candidate's loss minus the second's.

    `winner` is a candidate's index, or None if the interval holds 0. `rows_to_decide` is then the
    total number of evaluation rows that would name one 80% of the time, were the true δ equal to
    the estimate. The inner product of two estimates' `error_root` is their covariance.
    """

    pair: Pair
    delta: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    winner: int | None
    rows_to_decide: int | None
    error_root: Array
    degrees_of_freedom: float = math.inf
    clipped_rows: int = 0
    warnings: tuple[Diagnostic, ...] = ()


def estimate_pairs(
    sample: Sample,
    predictions: Array,
    pairs: Iterable[Pair],
    fit: NuisanceFit,
    *,
    level: float = 0.9,
    clip: float = DEFAULT_CLIP,
    population: str = "all",
) -> list[PairEstimate]:
    """The paper's estimate of each pair, with its own nuisances. `predictions` has a row each."""
    require(0 < level < 1, "level", level, "between 0 and 1, such as 0.9")
    require(0 <= clip < 0.5, "clip", clip, "at least 0 and below 0.5")
    units, pairs = IndependentUnits.of(sample), list(pairs)
    effects = np.asarray(predictions, dtype=np.float64)[:, None]
    effects = effects[first_copies(effects)]
    nuisances = [fit.for_pair(pair) for pair in pairs]
    with np.errstate(all="ignore"):  # an overflow or a division by 0 is refused, with its cause
        gaps = [
            relative_error(
                effects[first], effects[second], sample_scores(sample, own, clip, population, units)
            )
            for (first, second), own in zip(pairs, nuisances, strict=True)
        ]
        roots: list[Array] = list(covariance_root(gaps, units)) if gaps else []
    estimates = []
    for pair, own, gap, root in zip(pairs, nuisances, gaps, roots, strict=True):
        difference = effects[pair[0], 0] - effects[pair[1], 0]
        influence = units.totals(gap.influence(slice(None)))
        estimate = replace(
            pair_estimate(pair, gap.value, root, units, level),
            clipped_rows=int(clipped_rows(sample, own, clip, population).sum()),
            warnings=tuple(diagnose_pair(sample, own, difference, influence, clip, population)),
        )
        estimates.append(estimate)
    return estimates


def first_copies(predictions: Array) -> list[int]:
    """For each candidate, the first one that equals it up to rounding.

    A t statistic ignores the size of a gap, and would name a winner on rounding alone, as between
    a linear T-learner and a linear X-learner.
    """
    starts = predictions[..., :_ROWS_PROBED].reshape(len(predictions), -1)
    firsts: list[int] = []
    for index, own in enumerate(predictions):
        tolerance = ROUNDING * np.abs(own).mean()
        alike = np.flatnonzero(np.abs(starts[:index] - starts[index]).max(axis=1) <= tolerance)
        same = (
            firsts[each] for each in alike if np.abs(predictions[each] - own).max() <= tolerance
        )
        firsts.append(next(same, index))
    return firsts


def interval_winner(pair: Pair, low: float, high: float) -> int | None:
    if high < 0:
        return pair[0]
    return pair[1] if low > 0 else None


def pair_estimate(
    pair: Pair, delta: float, error_root: Array, units: IndependentUnits, level: float
) -> PairEstimate:
    delta += 0.0  # turns −0 into 0
    std_error = math.sqrt(error_root @ error_root)
    quantile = two_sided_quantile(level, units.degrees_of_freedom)
    low, high = delta - quantile * std_error, delta + quantile * std_error
    winner = interval_winner(pair, low, high)
    statistic = abs(delta) / std_error if std_error else math.inf if delta else 0.0
    return PairEstimate(
        pair=pair,
        delta=delta,
        std_error=std_error,
        ci_low=low,
        ci_high=high,
        p_value=float(2 * special.stdtr(units.degrees_of_freedom, -statistic)),
        winner=winner,
        rows_to_decide=rows_to_decide(units.rows, statistic, quantile) if winner is None else None,
        error_root=error_root,
        degrees_of_freedom=units.degrees_of_freedom,
    )


def rows_to_decide(rows: int, statistic: float, quantile: float) -> int | None:
    """n·((z + z_power)/t)², as the t statistic grows with √n."""
    needed_statistic = quantile + special.ndtri(DECIDING_POWER)
    if statistic <= needed_statistic * math.sqrt(rows / MOST_ROWS_TO_DECIDE):
        return None
    return math.ceil(rows * (needed_statistic / statistic) ** 2)
