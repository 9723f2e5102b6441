"""The least fitted chance that the scores divide by. It follows the design."""

from collections.abc import Iterable, Iterator

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import unit_codes
from relerr.inference.statistics import RowIndex, effective_count
from relerr.nuisance.protocol import DEFAULT_CLIP

CLIP_OF_SHARE = 0.2  # an arm's least chance, as a part of its share of the rows
OF_MEASURED_SHARE = 0.5  # the same, among the rows below that bound
FEWEST_BELOW_BOUND = 20  # rows or clusters of an arm; fewer cannot carry an interval
_EDGE = 1e-9


def least_chances(
    treatment: Array, weights: Array | None = None, arms: int = 1, clip: float | None = None
) -> Array:
    """The least fitted chance of each arm that is divided by, the control's first.

    A chance of 0.01 is no failure of overlap where 1% are treated, so the bound follows the arm's
    share. An explicit `clip` does not.
    """
    fixed = np.full(arms + 1, 2 * (DEFAULT_CLIP if clip is None else clip) / (arms + 1))
    if clip is not None:
        return fixed
    sizes = np.bincount(treatment.astype(np.intp), weights, arms + 1)
    return np.clip(CLIP_OF_SHARE * sizes / sizes.sum(), _EDGE, fixed)


def with_bounds(
    chunks: Iterable[tuple[RowIndex, Array]],
    least: Array,
    treatment: Array,
    shares: Array,
    clusters: Array | None,
) -> Iterator[tuple[RowIndex, Array, Array]]:
    """The chunks, each with its least chances. Rows below `least` come last, with their own."""
    count, held = len(treatment), []
    for rows, nuisances in chunks:
        below = arm_chances(nuisances[:, 2]) < least[:, None]
        if (is_low := below.any(axis=0)).any():
            at = np.arange(*rows.indices(count)) if isinstance(rows, slice) else rows
            held.append((at[is_low], nuisances[..., is_low], below[:, is_low]))
            rows, nuisances = at[~is_low], nuisances[..., ~is_low]
        yield rows, nuisances, least
    if held:
        at = np.concatenate([each[0] for each in held])
        below = np.hstack([each[2] for each in held])
        clusters = None if clusters is None else clusters[at]
        least = measured_bounds(least, below, treatment[at], shares[at], clusters)
        yield from ((rows, nuisances, least) for rows, nuisances, _ in held)


def measured_bounds(
    least: Array, below: Array, treatment: Array, weights: Array, clusters: Array | None
) -> Array:
    """Lowers an arm's bound where enough of its rows lie `below` it to show their true chance.

    A holdout can be small in one segment alone. Raising its chance there would hide the noise of
    its few rows, on which the outcome model rests too.
    """
    least = least.copy()
    for arm, scarce in enumerate(below):
        seen = weights * (scarce & (treatment == arm))
        if clusters is not None:
            seen = np.bincount(unit_codes(clusters, len(seen)), seen)
        if effective_count(seen) > FEWEST_BELOW_BOUND - 0.5:
            least[arm] = min(least[arm], OF_MEASURED_SHARE * seen.sum() / weights[scarce].sum())
    return least


def arm_chances(propensities: Array) -> Array:
    """Every arm's chance, the control's first."""
    if len(propensities) == 1:
        return np.vstack([1 - propensities, propensities])
    # A contrast's propensity gives its arm's odds against the control, whatever the other arms.
    among_two = np.clip(propensities, _EDGE, 1 - _EDGE)
    odds = np.vstack([np.ones(among_two.shape[1]), among_two / (1 - among_two)])
    return np.asarray(odds / odds.sum(axis=0))


def clipped_chances(propensities: Array, least: Array) -> tuple[Array, Array]:
    """The `arm_chances`, raised to the `least`; and for each contrast, where one was raised."""
    if len(propensities) == 1:
        chance = np.clip(propensities, least[1], 1 - least[0])
        return arm_chances(chance), chance != propensities
    chances = arm_chances(propensities)
    raised = chances < least[:, None]
    return np.maximum(chances, least[:, None]), raised[1:] | raised[0]
