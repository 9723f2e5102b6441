"""What acting on a candidate earns (Athey and Wager 2021; for limits, Sverdrup et al. 2023)."""

from dataclasses import replace

import numpy as np

from relerr.core.arrays import Array
from relerr.decisions.allocation import ROUNDING, Allocation, Offers, offers_of, votes_for
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.ranking import Ranking
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex, Statistic, mean_of, over_arms, row_blocks

# The benefit at a budget's threshold is a local mean. Its window narrows like n^(−1/5), as a
# kernel estimate's does.
_WINDOW, _WINDOW_RATE = 1.5, -0.2
_LEAST_REACH = 25  # rows; the mean of only those few that are treated would cancel their noise


class Policy:
    """π, a candidate's picks: where it predicts that an arm pays, best first within the budget.

    The budget counts rows or money in any population, and tied rows share what is left of it.
    """

    def __init__(self, candidate: Candidate) -> None:
        self.candidate = candidate
        scores, decision, offers = candidate.scores, candidate.decision, ranked_offers(candidate)
        self._arm, self._pays = offers.arm, offers.pays
        self._group: Array | None = None
        self._served, self._marginal = np.ones(1), 0.0
        if decision.budget is None:
            return
        spends = scores.shares * (np.ones((1, 1)) if offers.spend is None else offers.spend)
        if np.sum(spends, where=offers.pays) <= decision.budget * (1 + ROUNDING):
            return
        ranking = ranking_of(candidate, offers.priority)
        by_group = np.bincount(ranking.group, spends.ravel())
        benefits = ranking.totals(offers.gains(decision.net_benefits(scores.effects)).ravel())
        self._group = ranking.group.reshape(spends.shape)
        self._served = Allocation(-np.arange(len(by_group)), by_group, decision.budget).shares()
        self._marginal = _marginal_benefit(by_group, benefits, decision.budget, spends.shape[1])

    def treated(self, rows: RowIndex) -> Array:
        """For each treated arm, each row's chance of getting it."""
        arms = len(self.candidate.effects)
        served = 1.0 if self._group is None else self._served.take(self._group[:, rows])
        reached = self._pays[:, rows] * served
        if arms == 1:
            return reached
        reached[:-1] -= reached[1:]  # a row that takes the next step leaves this one's arm
        steps = zip(reached, self._arm[:, rows], strict=True)
        return np.sum([share * (arm == np.c_[1 : arms + 1]) for share, arm in steps], axis=0)

    def value(self) -> Statistic:
        """The mean of π·(v·Γ − cost), against treating no one."""
        scores, decision = self.candidate.scores, self.candidate.decision

        def terms(rows: RowIndex, share: Array) -> Array:
            return over_arms(share * decision.net_benefits(scores.effects[:, rows], rows))

        def influence(rows: RowIndex) -> Array:
            share = self.treated(rows)
            own = scores.weights[rows] * (terms(rows, share) - value)
            if not self._marginal:
                return own
            # The threshold is estimated: what a row spends is taken from the marginal one.
            spends = decision.spends(rows)
            excess = over_arms(share if spends is None else share * spends) - decision.budget
            return own - self._marginal * scores.shares[rows] * excess

        def loading(rows: RowIndex) -> Array:
            return decision.worth(rows) * self.treated(rows)

        value = mean_of(lambda at: terms(at, self.treated(at)), loading, scores.weights).value
        found = Statistic(value, influence, loading).times(decision.share)
        return replace(found, artefact=self.candidate.artefact(policy_value, found.value))

    def uptake(self) -> tuple[list[float], float]:
        """The share of the rows that get each treated arm, and the mean cost over all rows."""
        shares, cost = self.candidate.scores.shares, self.candidate.decision.cost
        by_arm, spent = np.zeros(len(self.candidate.effects)), 0.0
        for rows in row_blocks(len(shares)):
            treated = self.treated(rows) * shares[rows]
            by_arm += treated.sum(axis=1)
            spent += 0.0 if cost is None else float(np.sum(treated * cost[:, rows]))
        part = self.candidate.decision.share
        return (part * by_arm).round(12).tolist(), part * spent

    def noise(self) -> float:
        """The residual standard deviation of what a row that it treats brings in."""
        scores, decision = self.candidate.scores, self.candidate.decision
        squares, share = 0.0, 0.0
        for rows in row_blocks(len(scores.shares)):
            treated = over_arms(self.treated(rows))
            squares += np.sum(treated * decision.worth(rows) ** 2 * scores.squared_residuals[rows])
            share += np.sum(treated * scores.shares[rows])
        return float(np.sqrt(squares / share)) if share else 0.0

    def cluster_correlation(self) -> float | None:
        """Between the residuals of two rows of one cluster that it treats."""
        scores = self.candidate.scores
        if scores.residuals is None:
            return None
        treated = np.hstack([over_arms(self.treated(at)) for at in row_blocks(len(scores.shares))])
        return scores.units.correlation_within(scores.residuals, treated)


def policy_value(candidate: Candidate) -> Statistic:
    return Policy(candidate).value()


def ranked_offers(candidate: Candidate) -> Offers:
    offers = offers_of(candidate.effects, candidate.decision, candidate.is_rule)
    if candidate.levelled is candidate.effects:
        return offers
    return offers.ranked_by(candidate.decision.net_benefits(candidate.levelled))


def ranking_of(candidate: Candidate, priority: Array) -> Ranking:
    """Of some steps of the candidate's offers, one after the other."""
    is_plain = candidate.levelled is candidate.effects and not candidate.decision.varies
    if len(candidate.effects) == 1 and is_plain:
        return candidate.rankings[0]
    weights = candidate.scores.weights
    return Ranking(
        priority.ravel(), np.tile(weights, len(priority)) if priority[1:].size else weights
    )


def giving(arms: Array | int, scores: Scores, decision: Decision) -> Candidate:
    """The rule that gives each row that arm, counted from 1."""
    votes = votes_for(np.atleast_1d(arms), len(scores.effects))
    return Candidate(np.broadcast_to(votes, scores.effects.shape), scores, decision, is_rule=True)


def treat_everyone(scores: Scores, decision: Decision | None = None, arm: int = 0) -> Statistic:
    """The value of giving everyone one arm. Without a `decision`, that is the average effect."""
    terms = (decision or Decision()).take(slice(None), slice(arm, arm + 1))
    is_given = np.c_[: len(scores.effects)] == arm
    return mean_of(
        lambda rows: terms.net_benefits(scores.effects[arm : arm + 1, rows], rows)[0],
        lambda rows: terms.worth(rows) * is_given * np.ones_like(scores.effects[:, rows]),
        scores.weights,
    ).times(terms.share)


def _marginal_benefit(spends: Array, benefits: Array, budget: float, rows: int) -> float:
    """The net benefit per unit spent at the threshold: in its tie, or in a window around it."""
    edges = np.r_[0, np.cumsum(spends)]
    reach = min(budget, edges[-1] - budget) * min(1, _WINDOW * rows**_WINDOW_RATE)
    reach = max(reach, _LEAST_REACH * edges[-1] / rows)
    after = min(int(np.searchsorted(edges, budget)), len(benefits))
    if spends[after - 1] >= reach:
        return float(benefits[after - 1] / spends[after - 1])
    ends = [max(budget - reach, 0), min(budget + reach, edges[-1])]
    before, within = np.interp(ends, edges, np.r_[0, np.cumsum(benefits)])
    return float((within - before) / (ends[1] - ends[0]))
