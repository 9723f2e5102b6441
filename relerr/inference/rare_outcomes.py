"""The variance that a rare outcome implies. Rows that drew no event would look certain."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample

RARE_SHARE = 1 / 3  # of rows whose outcome is not the usual one
MANY_EVENTS = 2_000  # in every arm: even a small group's own residuals then show its noise
_PRIOR_EVENTS = 30  # with this many, an arm's model and its overall rate count equally
_ROWS_PROBED = 10_000
_FAR = 2.0  # root mean squares, for an event where the usual outcome is not exact
_SLIGHT = 0.03  # the other rows' spread, as a part of the median event


def rare_events(treatment: Array, outcome: Array, arms: int) -> tuple[Array, Array] | None:
    """Each outcome less its arm's usual one, and the events; if they are rare and few in some arm.

    An outcome that is net of a cost, or adjusted for a covariate, is as rare as it was before. So
    the usual value may differ by arm, and vary by a little.
    """
    probed, codes = subsample(len(outcome), _ROWS_PROBED), treatment.astype(np.intp)
    usual = np.full(arms + 1, np.median(outcome[probed]))
    for arm in np.unique(codes[probed]):
        own = outcome[probed][codes[probed] == arm]
        if np.sum(own == usual[arm]) <= 1:
            usual[arm] = np.median(own)
    sizes, bar = np.abs(outcome[probed] - usual[codes[probed]]), 0.0
    if np.mean(sizes > 0) > 0.5:
        bar = _FAR * np.sqrt(np.mean(sizes**2))
        far = sizes > bar
        if not far.any() or np.sqrt(np.mean(sizes[~far] ** 2)) > _SLIGHT * np.median(sizes[far]):
            return None
    amounts = outcome - usual[codes]
    events = np.abs(amounts) > bar
    counts = np.bincount(codes[events], minlength=arms + 1)
    is_rare = 0 < counts.sum() <= RARE_SHARE * len(outcome) and counts.min() < MANY_EVENTS
    return (amounts, events) if is_rare else None


def variance_shortfall(
    treatment: Array, amounts: Array, events: Array, residuals: Array, shares: Array
) -> Array:
    """Each row's implied variance less its squared residual.

    An arm's observed noise, plus that of one more event, is spread over its rows by their chance
    of an event. That is the outcome model's, shrunk to the arm's rate where events are few.
    """
    events = events & (shares > 0)
    shortfall = -(residuals**2)
    if not events.any():
        return np.zeros_like(shortfall)
    mean, square = amounts[events].mean(), np.mean(amounts[events] ** 2)
    one_event = np.mean((shares[events] * amounts[events]) ** 2)
    for arm in np.unique(treatment):
        own = (treatment == arm) & (shares > 0)
        count, weights = events[own].sum(), shares[own]
        rate = (weights @ events[own] + shares[events].mean()) / (
            weights.sum() + 2 * shares[events].mean()
        )
        modelled = np.full(len(weights), rate)
        if mean:  # events on both sides can cancel
            modelled = np.clip((amounts[own] - residuals[own]) / mean, 0, 1)
        chance = (count * modelled + _PRIOR_EVENTS * rate) / (count + _PRIOR_EVENTS)
        variance = chance * (square - chance * mean**2)
        observed = weights**2 @ residuals[own] ** 2
        shortfall[own] += variance * (observed + one_event) / (weights**2 @ variance)
    return shortfall
