"""What acting on a candidate earns (Athey and Wager 2021; for budgets, Sverdrup et al. 2023)."""

import numpy as np

from relerr.core.arrays import Array
from relerr.decisions.allocation import ROUNDING, Allocation, best_offers
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.ranking import Ranking
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex, Statistic, mean_of, over_arms

# The benefit at a budget's threshold is a local mean. Its window narrows like n^(−1/5), as a
# kernel estimate's does.
_WINDOW, _WINDOW_RATE = 1.5, -0.2


class Policy:
    """Each row's best `arm`, whether that is predicted to pay, and the score of its net benefit."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate
        offers = best_offers(self._predicted(candidate.effects))
        self.arm, self.pays = offers.arm, offers.pays
        self.benefit = self.of_best_arm(candidate.decision.net_benefits(candidate.scores.effects))

    def ranking(self) -> Ranking:
        """By predicted net benefit."""
        candidate, cost = self.candidate, self.candidate.decision.cost
        is_levelled = candidate.levelled is not candidate.effects
        if len(candidate.effects) == 1 and not is_levelled and (cost is None or not np.ptp(cost)):
            return candidate.rankings[0]
        priority = self.of_best_arm(self._predicted(candidate.levelled))
        if is_levelled:  # levelling must not lift a row that does not pay
            priority = np.where(self.pays, priority, priority - (np.ptp(priority) + 1))
        return Ranking(priority, candidate.scores.weights)

    def of_best_arm(self, values: Array) -> Array:
        if len(values) == 1:
            return values[0]
        return np.take_along_axis(values, self.arm[None] - 1, 0)[0]

    def _predicted(self, effects: Array) -> Array:
        return effects if self.candidate.is_rule else self.candidate.decision.net_benefits(effects)


def policy_value(candidate: Candidate) -> Statistic:
    """The mean of π·(Γ − cost), against treating no one.

    π gives the best arm to the rows where it is predicted to pay, best first within the budget.
    The budget is a share of the rows in any population, and tied rows share what is left of it.
    """
    scores, decision, policy = candidate.scores, candidate.decision, Policy(candidate)
    pays, arm, shares, arms = policy.pays, policy.arm, scores.shares, len(scores.effects)
    group, served, marginal, budget = None, np.ones(1), 0.0, decision.budget or 1.0
    if decision.budget is not None and np.sum(shares, where=pays) > budget + ROUNDING:
        ranking = policy.ranking()
        group, spends = ranking.group, ranking.shares_by(scores.row_shares)
        served = Allocation(-np.arange(len(spends)), spends, budget).shares()
        marginal = _marginal_benefit(spends, ranking.totals(policy.benefit), budget, len(shares))

    def treated(rows: RowIndex) -> Array:
        share = pays[rows] * (1.0 if group is None else served.take(group[rows]))
        return share[None] if arms == 1 else share * (arm[rows] == np.c_[1 : arms + 1])

    def terms(rows: RowIndex, share: Array) -> Array:
        return over_arms(share * decision.net_benefits(scores.effects[:, rows], rows))

    def influence(rows: RowIndex) -> Array:
        share, weights = treated(rows), scores.weights[rows]
        # The budget's threshold is estimated: a row that takes a place costs the marginal one.
        displaced = marginal * shares[rows] * (share.sum(axis=0) - budget) if marginal else 0
        return weights * (terms(rows, share) - value) - displaced

    def loading(rows: RowIndex) -> Array:
        return decision.sign * treated(rows)

    value = mean_of(lambda rows: terms(rows, treated(rows)), loading, scores.weights).value
    return Statistic(value, influence, loading, candidate.artefact(policy_value, value))


def treat_everyone(scores: Scores, decision: Decision | None = None, arm: int = 0) -> Statistic:
    """The value of giving everyone one arm. Without a `decision`, that is the average effect."""
    sign, cost = (1.0, None) if decision is None else (decision.sign, decision.cost)
    is_given = np.c_[: len(scores.effects)] == arm
    return mean_of(
        lambda rows: sign * scores.effects[arm, rows] - (0 if cost is None else cost[arm, rows]),
        lambda rows: sign * is_given * np.ones_like(scores.effects[:, rows]),
        scores.weights,
    )


def lift_over(value: Statistic, scores: Scores, decision: Decision, simplest: int) -> Statistic:
    """A policy's value less that of giving arm `simplest` to all, or to a random budget's worth."""
    if simplest == 0:
        return value
    return value.minus(treat_everyone(scores, decision, simplest - 1), decision.budget or 1.0)


def _marginal_benefit(spends: Array, benefits: Array, budget: float, rows: int) -> float:
    """The mean net benefit at the threshold: in its tie, or else in a window around it."""
    edges = np.r_[0, np.cumsum(spends)]
    reach = min(budget, 1 - budget) * min(1, _WINDOW * rows**_WINDOW_RATE)
    after = min(int(np.searchsorted(edges, budget)), len(benefits))
    start, end = edges[after - 1], edges[after]
    if end - start < reach:
        start, end = budget - reach, budget + reach
    before, within = np.interp([start, end], edges, np.r_[0, np.cumsum(benefits)])
    return float((within - before) / (end - start))
