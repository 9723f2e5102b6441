"""From gaps and their covariance to intervals, the best set, and the rows that would decide."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.inference.diagnostics import Diagnostic
from relerr.inference.statistics import IndependentUnits, two_sided_quantile
from relerr.nuisance.protocol import Pair

DECIDING_POWER = 0.8
MOST_ROWS_TO_DECIDE = 1e12  # past this, δ is zero in all but rounding
DRAWS_PER_BATCH = 500
BATCHES = 40
NEGLIGIBLE_VARIANCE = 1e-9  # of a standardised statistic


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


@dataclass(frozen=True)
class BestSet:
    """`members` come best first. `intervals` follow the estimates, and all hold together."""

    members: tuple[int, ...]
    critical_value: float
    intervals: tuple[tuple[float, float], ...]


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


def best_set(
    estimates: Sequence[PairEstimate], candidates: int, *, level: float = 0.9, seed: int = 0
) -> BestSet:
    """The candidates that no simultaneous interval shows to be worse than another."""
    require(0 < level < 1, "level", level, "between 0 and 1, such as 0.9")
    critical_value = simultaneous_quantile(estimates, level, seed)
    margins = [critical_value * estimate.std_error for estimate in estimates]
    intervals = tuple(
        (estimate.delta - margin, estimate.delta + margin)
        for estimate, margin in zip(estimates, margins, strict=True)
    )
    at_least_as_good = np.zeros((candidates, candidates), dtype=bool)
    for estimate, (low, high) in zip(estimates, intervals, strict=True):
        first, second = estimate.pair
        winner = interval_winner(estimate.pair, low, high)
        identical = low == high == 0
        at_least_as_good[first, second] |= identical or winner == first
        at_least_as_good[second, first] |= identical or winner == second
    members = _best_first(_unbeaten(at_least_as_good), estimates)
    return BestSet(members, critical_value, intervals)


def simultaneous_quantile(estimates: Sequence[PairEstimate], level: float, seed: int) -> float:
    """The `level` quantile of the largest |t| under the Gaussian multiplier bootstrap.

    Given the data, the bootstrap's statistics are exactly normal with the estimates' covariance,
    so they are drawn from that and the cost does not grow with the rows.
    """
    degrees_of_freedom = min((each.degrees_of_freedom for each in estimates), default=np.inf)
    pairwise = two_sided_quantile(level, degrees_of_freedom)
    roots = np.array([each.error_root for each in estimates if each.error_root.any()])
    if len(roots) < 2:
        return pairwise
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    if np.abs(roots @ roots[0]).min() > 1 - NEGLIGIBLE_VARIANCE:
        return pairwise
    rng, directions = np.random.default_rng(seed), roots.T.astype(np.float32)
    largest = []
    for _ in range(BATCHES):
        statistics = (
            rng.standard_normal((DRAWS_PER_BATCH, len(directions)), np.float32) @ directions
        )
        largest.append(np.abs(statistics, out=statistics).max(axis=1))
    # Passing through the level of one interval carries the clusters' t correction over.
    level_of_each = 1 - 2 * special.ndtr(-float(np.quantile(largest, level)))
    return max(pairwise, two_sided_quantile(level_of_each, degrees_of_freedom))


def _unbeaten(at_least_as_good: Array) -> tuple[int, ...]:
    """The members of every group that nothing outside it beats; there is always such a group.

    A group is one candidate, identical candidates, or candidates that beat each other in a
    circle, which can happen when each pair has its own nuisances.
    """
    _, group = connected_components(at_least_as_good, connection="strong")
    better, worse = np.nonzero(at_least_as_good)
    beaten_groups = group[worse[group[better] != group[worse]]]
    return tuple(np.flatnonzero(~np.isin(group, beaten_groups)).tolist())


def _best_first(members: Sequence[int], estimates: Sequence[PairEstimate]) -> tuple[int, ...]:
    """By the sum of δ against the other members."""
    excess = dict.fromkeys(members, 0.0)
    for estimate in estimates:
        first, second = estimate.pair
        if first in excess and second in excess:
            excess[first] += estimate.delta
            excess[second] -= estimate.delta
    return tuple(sorted(members, key=excess.__getitem__))
