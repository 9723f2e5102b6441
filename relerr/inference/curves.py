"""A candidate's curves for the page, with the standard error of each point."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relerr.core.arrays import Array
from relerr.inference.criteria.candidate import Candidate, Ranking
from relerr.inference.criteria.policy import Policy
from relerr.inference.scores import Scores

_BINS = 20
_CALIBRATION_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Curve:
    x: Array
    y: Array
    std_error: Array


def candidate_curves(candidate: Candidate) -> dict[str, Curve]:
    """Value against the share treated; for one treated arm, also the Qini curve and calibration."""
    scores, policy, sign = candidate.scores, Policy(candidate), candidate.decision.sign
    priority = policy.ranking()
    by_net_benefit = _RankBins(priority, policy.benefit, scores)
    curves = {"value": by_net_benefit.cumulative(less_random=False)}
    if len(candidate.effects) == 1:
        bins, ranking = by_net_benefit, candidate.rankings[0]
        if candidate.decision.cost is not None or priority is not ranking:
            bins = _RankBins(ranking, sign * scores.effects[0], scores)
        groups = bins.group_means(ranking.totals(candidate.effects[0]))
        curves["qini"] = bins.cumulative(less_random=True)
        curves["calibration"] = Curve(groups.x, sign * groups.y, groups.std_error)
    return curves


class _RankBins:
    """Every point is a combination of two sums in each bin: of weight × value, and of weight."""

    def __init__(self, ranking: Ranking, values: Array, scores: Scores) -> None:
        middles = (ranking.edges[:-1] + ranking.edges[1:]) / 2
        self._bin_of_group = np.minimum(middles * _BINS, _BINS - 1).astype(np.int8)
        self._shares = np.bincount(self._bin_of_group, ranking.shares, _BINS)
        self._totals = np.bincount(self._bin_of_group, ranking.totals(values), _BINS)
        self._gram = np.zeros((2 * _BINS, 2 * _BINS))
        for rows, starts in scores.units.blocks():
            weights, bins = scores.weights[rows], self._bin_of_group[ranking.group[rows]]
            self._gram += _gram(bins, weights * values[rows], weights, starts)
        self._gram *= scores.units.small_sample_factor

    def cumulative(self, less_random: bool) -> Curve:
        """The total of the top share; `less_random` takes off that of as many random rows."""
        filled = np.flatnonzero(self._shares > 0)
        top = np.arange(_BINS) <= filled[:, None]
        share, means = top @ self._shares, self._totals[filled] / self._shares[filled]
        marginal = (means + np.r_[means[1:], means[-1]]) / 2
        of_values = top - less_random * share[:, None]
        total = of_values @ self._totals
        of_weights = marginal[:, None] * (share[:, None] - top) - total[:, None]
        errors = self._std_errors(of_values, of_weights)
        return Curve(np.r_[0, share], np.r_[0, total], np.r_[0, errors])

    def group_means(self, predicted_totals: Array) -> Curve:
        """The mean value against the mean prediction, in a few groups of rows."""
        member = np.arange(_BINS) * _CALIBRATION_GROUPS // _BINS == np.c_[:_CALIBRATION_GROUPS]
        member = member[member @ self._shares > 0]
        averaging = member / (member @ self._shares)[:, None]
        means = averaging @ self._totals
        predicted = averaging @ np.bincount(self._bin_of_group, predicted_totals, _BINS)
        return Curve(predicted, means, self._std_errors(averaging, -averaging * means[:, None]))

    def _std_errors(self, of_values: Array, of_weights: Array) -> Array:
        combination = np.hstack([of_values, of_weights])
        return np.sqrt(np.maximum(np.sum(combination @ self._gram * combination, axis=1), 0))


def _gram(bins: Array, first: Array, second: Array, starts: Array | None) -> Array:
    """The cross-products, over units, of the sums of `first` and of `second` in each bin."""
    if starts is None:
        parts = (first, second)
        return np.block([[np.diag(np.bincount(bins, a * b, _BINS)) for a in parts] for b in parts])
    layout = (bins, np.r_[starts, len(bins)])
    sums = sparse.hstack(
        [sparse.csr_array((each, *layout), shape=(len(starts), _BINS)) for each in (first, second)]
    )
    return (sums.T @ sums).toarray()
