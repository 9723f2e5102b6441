"""What acting on a candidate earns (Athey and Wager 2021; for budgets, Sverdrup et al. 2023)."""

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.criteria.candidate import Candidate, Ranking
from relerr.inference.statistics import RowIndex, Statistic, mean_of


class Policy:
    """Each row's best `arm`, whether that is predicted to pay, and the score of its net benefit."""

    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        predicted = self._net(candidate.effects)
        self.pays = predicted.max(axis=0) > 0
        self.arm = None if len(predicted) == 1 else predicted.argmax(axis=0).astype(np.int8)
        self.benefit = self._of_best_arm(self._net(candidate.scores.effects))

    def ranking(self) -> Ranking:
        """By predicted net benefit."""
        candidate, cost = self._candidate, self._candidate.decision.cost
        if self.arm is None and candidate.folds is None and (cost is None or not np.ptp(cost)):
            return candidate.rankings[0]
        priority = self._of_best_arm(self._net(candidate.levelled))
        if candidate.folds is not None:  # levelling must not lift a row that does not pay
            priority = priority - ~self.pays * (np.ptp(priority) + 1)
        return Ranking(priority, candidate.scores.weights)

    def _net(self, effects: Array) -> Array:
        decision = self._candidate.decision
        benefits = effects if decision.sign > 0 else -effects
        return benefits if decision.cost is None else benefits - decision.cost

    def _of_best_arm(self, values: Array) -> Array:
        return values[0] if self.arm is None else np.take_along_axis(values, self.arm[None], 0)[0]


def policy_value(candidate: Candidate) -> Statistic:
    """The mean of π·(Γ − cost), against treating no one.

    π gives the best arm to the rows where it is predicted to pay, best first within the budget.
    Tied rows share what is left of the budget.
    """
    scores, decision, policy = candidate.scores, candidate.decision, Policy(candidate)
    pays, arm, effects, cost = policy.pays, policy.arm, scores.effects, decision.cost
    group, covered, marginal = None, np.ones(1), 0.0
    if decision.budget is not None and np.sum(scores.weights, where=pays) > decision.budget + 1e-12:
        ranking = policy.ranking()
        left, group = decision.budget - ranking.edges[:-1], ranking.group
        covered = np.clip(left / np.maximum(ranking.shares, 1e-300), 0, 1)
        marginal = _marginal_benefit(ranking, policy.benefit, decision.budget)

    def treated(rows: RowIndex) -> Array:
        share = pays[rows] * (1.0 if group is None else covered[group[rows]])
        return share[None] if arm is None else share * (arm[rows] == np.c_[: len(effects)])

    def terms(rows: RowIndex) -> Array:
        net = decision.sign * effects[:, rows] - (0 if cost is None else cost[:, rows])
        # The budget's threshold is estimated: a row that takes a place costs the marginal one.
        return np.sum(treated(rows) * (net - marginal), axis=0) + marginal * (decision.budget or 0)

    return mean_of(terms, lambda rows: decision.sign * treated(rows), scores.weights)


def _marginal_benefit(ranking: Ranking, benefit: Array, budget: float) -> float:
    """The mean net benefit at the threshold: in its tie, or in a window that narrows with n."""
    reach = min(budget, 1 - budget) * min(1, 1.5 * len(benefit) ** -0.2)
    after = min(int(np.searchsorted(ranking.edges, budget)), len(ranking.shares))
    window = ranking.edges[after - 1 : after + 1]
    if window[1] - window[0] < reach:
        window = np.array([budget - reach, budget + reach])
    earned = np.interp(window, ranking.edges, np.r_[0, np.cumsum(ranking.totals(benefit))])
    return float(np.diff(earned)[0] / np.diff(window)[0])
