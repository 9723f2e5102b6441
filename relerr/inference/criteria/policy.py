"""What acting on a candidate earns (Athey and Wager 2021; for budgets, Sverdrup et al. 2023)."""

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.criteria.candidate import Candidate, Decision, Ranking
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex, Statistic, mean_of, over_arms


class Policy:
    """Each row's best `arm`, whether that is predicted to pay, and the score of its net benefit."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate
        predicted = self._predicted(candidate.effects)
        self.pays = predicted.max(axis=0) > 0
        self.arm = None if len(predicted) == 1 else predicted.argmax(axis=0).astype(np.int8)
        self.benefit = self.of_best_arm(self._net(candidate.scores.effects))

    def ranking(self) -> Ranking:
        """By predicted net benefit."""
        candidate, cost = self.candidate, self.candidate.decision.cost
        is_levelled = candidate.levelled is not candidate.effects
        if self.arm is None and not is_levelled and (cost is None or not np.ptp(cost)):
            return candidate.rankings[0]
        priority = self.of_best_arm(self._predicted(candidate.levelled))
        if is_levelled:  # levelling must not lift a row that does not pay
            priority = priority - ~self.pays * (np.ptp(priority) + 1)
        return Ranking(priority, candidate.scores.weights)

    def _predicted(self, effects: Array) -> Array:
        return effects if self.candidate.is_rule else self._net(effects)

    def _net(self, effects: Array) -> Array:
        decision = self.candidate.decision
        benefits = effects if decision.sign > 0 else -effects
        return benefits if decision.cost is None else benefits - decision.cost

    def of_best_arm(self, values: Array) -> Array:
        return values[0] if self.arm is None else np.take_along_axis(values, self.arm[None], 0)[0]


def policy_value(candidate: Candidate) -> Statistic:
    """The mean of π·(Γ − cost), against treating no one.

    π gives the best arm to the rows where it is predicted to pay, best first within the budget.
    The budget is a share of the rows in any population, and tied rows share what is left of it.
    """
    scores, decision, policy = candidate.scores, candidate.decision, Policy(candidate)
    pays, arm, effects, cost = policy.pays, policy.arm, scores.effects, decision.cost
    shares = scores.weights if scores.row_shares is None else scores.row_shares
    group, covered, marginal, budget = None, np.ones(1), 0.0, decision.budget or 1.0
    if decision.budget is not None and np.sum(shares, where=pays) > budget + 1e-12:
        ranking = policy.ranking()
        edges, group = ranking.edges_by(scores.row_shares), ranking.group
        covered = np.clip((budget - edges[:-1]) / np.maximum(np.diff(edges), 1e-300), 0, 1)
        marginal = _marginal_benefit(edges, ranking.totals(policy.benefit), budget, len(shares))

    def treated(rows: RowIndex) -> Array:
        share = pays[rows] * (1.0 if group is None else covered.take(group[rows]))
        return share[None] if arm is None else share * (arm[rows] == np.c_[: len(effects)])

    def terms(rows: RowIndex, share: Array) -> Array:
        net = decision.sign * effects[:, rows] - (0 if cost is None else cost[:, rows])
        return over_arms(share * net)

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


def _marginal_benefit(edges: Array, benefits: Array, budget: float, rows: int) -> float:
    """The mean net benefit at the threshold: in its tie, or in a window that narrows with n."""
    reach = min(budget, 1 - budget) * min(1, 1.5 * rows**-0.2)
    after = min(int(np.searchsorted(edges, budget)), len(benefits))
    window = edges[after - 1 : after + 1]
    if window[1] - window[0] < reach:
        window = np.array([budget - reach, budget + reach])
    earned = np.interp(window, edges, np.r_[0, np.cumsum(benefits)])
    return float(np.diff(earned)[0] / np.diff(window)[0])
