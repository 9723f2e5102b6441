"""Who gets which arm: each row's offers, taken up best first until a limit is reached.

Under a limit on money, a row's arms are steps along the convex hull of their spends and benefits,
and all rows' steps are taken by their benefit per unit spent (Sverdrup, Wu, Athey and Wager 2023).
Under a limit on rows every arm spends 1, so the best arm is the only step.

A policy's value, a rule's value and every list allocate here, so they cannot disagree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.candidate import Decision

ROUNDING = 1e-10  # by which a sum of spends may pass a limit that it meets
_FREE = 1e30  # the benefit per unit spent of a step that spends nothing


class Offers(NamedTuple):
    """Each has the axes step and row. A step leads to an `arm`, counted from 1.

    A first step that does not pay still has its place in the order. A later one is empty.
    `spend` is None where each step takes one place.
    """

    arm: Array
    pays: Array
    priority: Array
    spend: Array | None = None

    def gains(self, by_arm: Array) -> Array:
        """What each step adds to a quantity that has a row for each treated arm."""
        if len(by_arm) == 1:
            return by_arm
        reached = np.take_along_axis(by_arm, self.arm - 1, 0)
        return reached if len(reached) == 1 else np.diff(reached, axis=0, prepend=0)

    def only(self, rows: Array) -> "Offers":
        """The rows that a mask leaves out get nothing, and take nothing of a limit."""
        return self._replace(pays=self.pays & rows, priority=np.where(rows, self.priority, -_FREE))

    def ranked_by(self, net_benefits: Array) -> "Offers":
        """The same steps, in the order of other benefits. None that does not pay is lifted."""
        priority = _per_spend(self.gains(net_benefits), self.spend)
        least = np.min(priority, where=self.pays, initial=0)
        most = np.max(priority, where=~self.pays & (priority < _FREE), initial=0)
        lowered = np.minimum(priority, most) - (most - least + 1)
        priority = np.minimum.accumulate(np.where(self.pays, priority, lowered))
        return self._replace(priority=priority)


def offers_of(effects: Array, decision: Decision, is_rule: bool = False) -> Offers:
    """From a row of predictions for each treated arm. All that a rule treats are tied."""
    if is_rule:
        offers, spends = _best_arms(effects), decision.spends()
        return offers if spends is None else offers._replace(spend=offers.gains(spends))
    net_benefits, spends = decision.net_benefits(effects), decision.spends()
    if decision.outcome_value is not None and decision.cost is not None:
        # Breaking even must not turn into a gain with the currency.
        net_benefits[np.abs(net_benefits) <= ROUNDING * np.abs(decision.cost)] = 0
    return _best_arms(net_benefits) if spends is None else _hull(net_benefits, spends)


def _best_arms(net_benefits: Array) -> Offers:
    if len(net_benefits) == 1:
        arm, best = np.broadcast_to(np.int8(1), net_benefits.shape), net_benefits
    else:
        arm = net_benefits.argmax(axis=0, keepdims=True).astype(np.int8) + 1
        best = net_benefits.max(axis=0, keepdims=True)
    return Offers(arm, best > 0, best)


def _hull(net_benefits: Array, spends: Array) -> Offers:
    """Each step goes on to the arm that adds most for each further unit spent."""
    steps: list[tuple[Array, ...]] = []
    earned, spent = np.zeros((2, 1, net_benefits.shape[1]))
    for _ in net_benefits:
        further = np.maximum(spends - spent, 0)
        arm, pays, priority, _ = best = _best_arms(_per_spend(net_benefits - earned, further))
        spend = np.take_along_axis(further, arm - 1, 0)
        if steps:
            last_arm, _, last_priority, _ = steps[-1]
            arm, spend = np.where(pays, arm, last_arm), spend * pays
            priority = np.where(pays, np.minimum(priority, last_priority), -_FREE)
        steps.append((arm, pays, priority, spend))
        earned = np.where(pays, best.gains(net_benefits), earned)
        spent = np.where(pays, best.gains(spends), spent)
    return Offers(*map(np.vstack, zip(*steps, strict=True)))


def _per_spend(gains: Array, spends: Array | None) -> Array:
    if spends is None:
        return gains
    return np.divide(gains, spends, out=np.where(gains > 0, _FREE, -_FREE), where=spends > 0)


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


def arms_within(offers: Offers, budget: float | None, weights: Array | None = None) -> Array:
    """Each row's arm, or 0 if no step of its pays or the `budget` does not reach one.

    The budget is the limit for each row, or for each unit of their `weights`.
    """
    served, spend = offers.pays, offers.spend
    if weights is not None:
        spend = weights[None] if spend is None else spend * weights
    if budget is not None:
        limit = budget * (served.shape[1] if weights is None else weights.sum()) * (1 + ROUNDING)
        if np.sum(served if spend is None else spend[served]) > limit:
            # In single precision, so that rounding errors break no tie between like rows.
            priority = offers.priority.astype(np.float32).ravel()
            drawn = Allocation(priority, None if spend is None else spend.ravel(), limit).drawn()
            served = np.logical_and.accumulate(served & drawn.reshape(served.shape))
    arms = np.zeros(served.shape[1], np.int8)
    for arm, is_served in zip(offers.arm, served, strict=True):
        np.copyto(arms, arm, where=is_served)
    return arms


def votes_for(given: Array, arms: int) -> Array:
    """Each row's arm as a rule's predictions: 1 for that treated arm, and −1 for the others."""
    return np.where(given == np.c_[1 : arms + 1], np.int8(1), np.int8(-1))
