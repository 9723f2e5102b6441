"""The least fitted chance that the scores divide by. It follows the design."""

from collections.abc import Iterable, Iterator

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import unit_codes
from relerr.inference.statistics import RowIndex, effective_count, row_blocks
from relerr.nuisance.protocol import DEFAULT_CLIP

CLIP_OF_SHARE = 0.2  # an arm's least chance, as a part of its share of the rows
OF_MEASURED_SHARE = 0.5  # the same, among the rows below that bound
FEWEST_BELOW_BOUND = 20  # rows or clusters of an arm; fewer cannot carry an interval
_MOST_STILL_BELOW = 0.15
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
        is_low = np.any(_chances(nuisances[:, 2]) < least[:, None], axis=0)
        if is_low.any():
            at = np.arange(*rows.indices(count)) if isinstance(rows, slice) else rows
            held.append((at[is_low], nuisances[..., is_low]))
            rows, nuisances = at[~is_low], nuisances[..., ~is_low]
        yield rows, nuisances, least
    if held:
        at, nuisances = (np.concatenate(each, axis=-1) for each in zip(*held, strict=True))
        held.clear()
        clusters = None if clusters is None else clusters[at]
        nuisances[:, 2], least = measured_chances(
            nuisances[:, 2], least, treatment[at], shares[at], clusters
        )
        yield from ((at[rows], nuisances[..., rows], least) for rows in row_blocks(len(at)))


def measured_chances(
    propensities: Array, least: Array, treatment: Array, weights: Array, clusters: Array | None
) -> tuple[Array, Array]:
    """The propensities and bounds, lowered where enough rows below a bound show an arm's share.

    A holdout can be small in one segment alone. Too high a chance there, from the bound or from a
    model's shrinkage, would hide the noise of its few rows, on which the outcome model rests too.
    Chances that trail off towards 0 are a failure of overlap instead, and keep their bound.
    """
    chances, least = _chances(propensities), least.copy()
    is_lowered = np.zeros(len(weights), dtype=bool)
    for arm, own in enumerate(chances):
        scarce = own < least[arm]
        seen = weights * (scarce & (treatment == arm))
        if clusters is not None:
            seen = np.bincount(unit_codes(clusters, len(seen)), seen)
        if effective_count(seen) < FEWEST_BELOW_BOUND - 0.5:
            continue
        shares = weights[scarce] / weights[scarce].sum()
        measured, fitted = seen.sum() / weights[scarce].sum(), shares @ own[scarce]
        scaled = own[scarce] * (measured / fitted if fitted > measured else 1)
        bound = min(least[arm], OF_MEASURED_SHARE * measured)
        if shares @ (scaled < bound) <= _MOST_STILL_BELOW:
            own[scarce], least[arm] = scaled, bound
            is_lowered |= scarce & (fitted > measured)
    return np.where(is_lowered, chances[1:] / (chances[1:] + chances[0]), propensities), least


def _chances(propensities: Array) -> Array:
    """Every arm's chance, the control's first."""
    if len(propensities) == 1:
        return np.vstack([1 - propensities, propensities])
    # A contrast's propensity gives its arm's odds against the control, whatever the other arms.
    among_two = np.clip(propensities, _EDGE, 1 - _EDGE)
    odds = np.vstack([np.ones(among_two.shape[1]), among_two / (1 - among_two)])
    return np.asarray(odds / odds.sum(axis=0))


def clipped_chances(propensities: Array, least: Array) -> tuple[Array, Array]:
    """The `_chances`, raised to the `least`; and for each contrast, where one was raised."""
    if len(propensities) == 1:
        chance = np.clip(propensities, least[1], 1 - least[0])
        return _chances(chance), chance != propensities
    chances = _chances(propensities)
    raised = chances < least[:, None]
    return np.maximum(chances, least[:, None]), raised[1:] | raised[0]
