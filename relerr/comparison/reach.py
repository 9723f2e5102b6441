"""Whether a candidate's picks keep to the tested rows, and so have a value that can be known."""

from dataclasses import replace

import numpy as np

from relerr.core.arrays import Array
from relerr.decisions.allocation import arms_within, offers_of
from relerr.inference.candidate import Decision
from relerr.scoring.options import Options
from relerr.scoring.rows import terms_of
from relerr.tables.rows import CheckedRows


def cuts_of(rows: CheckedRows, options: Options) -> list[float | None]:
    """For each given candidate, the highest priority of an untested row. None if it picks one.

    The picks are made among all the rows, as the limit is for the whole list.
    """
    untested = rows.untested
    if untested is None or not rows.has_given_predictions:
        return []
    terms = terms_of(rows, options)
    prices = _joined(rows.cost, untested.cost), _joined(rows.outcome_value, untested.outcome_value)
    decision = terms.decision(*prices, terms.audience or len(rows))
    own = np.ones(len(rows)) if rows.weights is None else rows.weights
    others = untested.weights / (untested.weights.sum() or 1)
    weights = np.r_[rows.share * own / own.sum(), (1 - rows.share) * others]
    return [
        _cut(np.hstack(effects), at in rows.rules, decision, weights, len(rows))
        for at, effects in enumerate(zip(rows.predictions, untested.predictions, strict=True))
    ]


def mean_prices(rows: CheckedRows, decision: Decision, shares: Array) -> list[float]:
    """Of the outcome's value and of each arm's cost. Those that vary are averaged over all rows."""
    arms, untested = len(rows.arms.treated), rows.untested
    prices = decision.prices(arms)
    means = [float(np.sum(each * shares)) for each in prices]
    if untested is None:
        return means
    others = replace(decision, cost=untested.cost, outcome_value=untested.outcome_value)
    for at, (own, other) in enumerate(zip(prices, others.prices(arms), strict=True)):
        if np.ptp(own) and (known := other[np.isfinite(other)]).size:
            means[at] += (1 - rows.share) * (float(known.mean()) - means[at])
    return means


def _cut(
    effects: Array, is_rule: bool, decision: Decision, weights: Array, tested: int
) -> float | None:
    """The `tested` rows come first. A row that lacks a prediction or a price might be picked."""
    if not np.isfinite(decision.net_benefits(effects)).all():
        return None
    offers = offers_of(effects, decision, is_rule)
    if arms_within(offers, decision.budget, weights)[tested:].any():
        return None
    return float(offers.priority[0, tested:].max())


def _joined(tested: Array | None, untested: Array | None) -> Array | None:
    return None if tested is None or untested is None else np.hstack([tested, untested])
