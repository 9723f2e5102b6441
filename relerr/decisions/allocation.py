"""Who gets which arm: each row's best offer, taken up best first until a limit is reached.

A policy's value, `treat`, and the value of a rule all allocate here, so they cannot disagree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relerr.core.arrays import Array

ROUNDING = 1e-12  # by which a sum of spends may pass a limit that it meets


class Offers(NamedTuple):
    """Each row's best `arm`, counted from 1, and that arm's net `benefit`."""

    arm: Array
    benefit: Array

    @property
    def pays(self) -> Array:
        return self.benefit > 0


def best_offers(net_benefits: Array) -> Offers:
    """`net_benefits` has a row for each treated arm."""
    if len(net_benefits) == 1:
        return Offers(np.broadcast_to(np.int8(1), net_benefits.shape[1]), net_benefits[0])
    return Offers(net_benefits.argmax(axis=0).astype(np.int8) + 1, net_benefits.max(axis=0))


@dataclass(frozen=True, eq=False)
class Allocation:
    """Rows, or groups of rows, are served by falling `priority` until the `limit` is spent.

    Each takes its `spend` of the limit, or 1 if that is None. Together they must exceed it. Those
    that tie where it runs out have the same chance: a valuation takes their `shares`, and a list
    of whole rows is `drawn`.
    """

    priority: Array
    spend: Array | None
    limit: float

    def shares(self) -> Array:
        """The part of each that is served."""
        served, tied, spent, needed = self._cut()
        return np.where(tied, (self.limit - spent) / (needed - spent), served)

    def drawn(self) -> Array:
        """Marks those that are served. A fixed lottery picks among the tied."""
        served, tied, spent, _ = self._cut()
        queue = np.flatnonzero(tied)
        np.random.default_rng(0).shuffle(queue)
        spends = np.ones(len(queue)) if self.spend is None else self.spend[queue]
        served[queue[np.cumsum(spends) <= self.limit - spent]] = True
        return served

    def _cut(self) -> tuple[Array, Array, float, float]:
        """Who is served in full and who ties; and the total spend without and with the tied."""
        priority = self.priority
        if self.spend is None:  # a count needs no sorting
            place = -int(self.limit) - 1
            threshold = np.partition(priority, place)[place]
            served, tied = priority > threshold, priority == threshold
            return served, tied, served.sum(), served.sum() + tied.sum()
        order = np.argsort(-priority)
        totals = np.r_[0, np.cumsum(self.spend[order])]
        first_cut = np.searchsorted(totals[1:-1], self.limit, "right")
        threshold = priority[order[first_cut]]
        served, tied = priority > threshold, priority == threshold
        return served, tied, totals[served.sum()], totals[served.sum() + tied.sum()]


def arms_within(
    offers: Offers,
    budget: float | None,
    weights: Array | None = None,
    priority: Array | None = None,
) -> Array:
    """Each row's arm, or 0 if its offer does not pay or the `budget` does not reach it.

    The budget is a share of the rows, or of their `weights`. The best offers go first, unless
    another `priority` is given.
    """
    pays = offers.pays
    limit = (budget or 1) * (len(pays) if weights is None else weights.sum()) * (1 + ROUNDING)
    if np.sum(pays if weights is None else weights[pays]) <= limit:
        return np.where(pays, offers.arm, np.int8(0))
    priority = offers.benefit if priority is None else np.where(pays, priority, -np.inf)
    # In single precision, so that rounding errors break no tie between like rows.
    served = Allocation(priority.astype(np.float32, copy=False), weights, limit).drawn()
    return np.where(served, offers.arm, np.int8(0))
