"""A candidate's curves, with standard errors: its value, its Qini curve and its calibration."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from relerr.core.arrays import Array
from relerr.decisions.policy import ranked_offers, ranking_of
from relerr.inference.candidate import Candidate
from relerr.inference.ranking import Ranking

_BINS = 20
_CALIBRATION_GROUPS = 5


@dataclass(frozen=True, eq=False)
class Curve:
    x: Array
    y: Array
    std_error: Array


def candidate_curves(candidate: Candidate) -> dict[str, Curve]:
    """Value against the share treated; for one treated arm, also the Qini curve and calibration."""
    scores, decision, sign = candidate.scores, candidate.decision, candidate.decision.sign
    offers = ranked_offers(candidate)
    arm, priority = offers.arm[0], ranking_of(candidate, offers.priority[:1])
    del offers
    benefits = _of_arm(decision.net_benefits(scores.effects), arm)
    by_net_benefit = _RankBins(
        priority, benefits, candidate, arm, decision.worth(), scores.row_shares
    )
    value, share = by_net_benefit.cumulative(less_random=False), decision.share
    curves = {"value": Curve(share * value.x, share * value.y, share * value.std_error)}
    if len(candidate.effects) == 1:
        bins, ranking = by_net_benefit, candidate.rankings[0]
        if not decision.is_free or scores.row_shares is not None or priority is not ranking:
            bins = _RankBins(ranking, sign * scores.effects[0], candidate, arm)
        groups = bins.group_means(ranking.totals(candidate.effects[0]))
        curves["qini"] = bins.cumulative(less_random=True)
        if not candidate.is_rule:
            curves["calibration"] = Curve(groups.x, sign * groups.y, groups.std_error)
    return curves


class _RankBins:
    """Every point is a combination of two sums in each bin: of weight × value, and of weight.

    The `values` come from the scores of each row's `arm`, times its `worth`. Given `row_shares`,
    bins are cut by those.
    """

    def __init__(
        self,
        ranking: Ranking,
        values: Array,
        candidate: Candidate,
        arm: Array,
        worth: Array | float = 1.0,
        row_shares: Array | None = None,
    ) -> None:
        scores, edges = candidate.scores, np.r_[0, np.cumsum(ranking.shares_by(row_shares))]
        middles = (edges[:-1] + edges[1:]) / 2
        self._variance_factor = candidate.variance_factor
        self._bin_of_group = np.minimum(middles * _BINS, _BINS - 1).astype(np.int8)
        self._shares = np.bincount(self._bin_of_group, ranking.shares, _BINS)
        self._totals = np.bincount(self._bin_of_group, ranking.totals(values), _BINS)
        self._gram = np.zeros((2 * _BINS, 2 * _BINS))
        for rows, starts in scores.units.blocks():
            weights, bins = scores.weights[rows], self._bin_of_group.take(ranking.group[rows])
            self._gram += _gram(bins, weights * values[rows], weights, starts)
        self._gram *= scores.units.small_sample_factor
        self._widths = np.bincount(self._bin_of_group, np.diff(edges), _BINS)
        self._shortfalls: Array = np.zeros(_BINS)
        self._biases: Array = np.zeros(_BINS)
        if scores.representer is not None and scores.shortfall is not None:
            reach = worth * _of_arm(scores.representer, arm)
            noise = scores.weights * reach**2 * scores.shortfall
            self._shortfalls = np.bincount(self._bin_of_group, ranking.totals(noise), _BINS)
        if scores.bias is not None:
            by_group = ranking.totals(worth * _of_arm(scores.bias, arm))
            self._biases = np.bincount(self._bin_of_group, by_group, _BINS)

    def cumulative(self, less_random: bool) -> Curve:
        """The total of the top share; `less_random` takes off that of as many random rows."""
        filled = np.flatnonzero(self._shares > 0)
        top = np.arange(_BINS) <= filled[:, None]
        share, means = top @ self._shares, self._totals[filled] / self._shares[filled]
        marginal = (means + np.r_[means[1:], means[-1]]) / 2
        of_values = top - share[:, None] if less_random else top.astype(float)
        total = of_values @ self._totals
        of_weights = marginal[:, None] * (share[:, None] - top) - total[:, None]
        errors = self._std_errors(of_values, of_weights)
        return Curve(np.r_[0, top @ self._widths], np.r_[0, total], np.r_[0, errors])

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
        variances = np.maximum(np.sum(combination @ self._gram * combination, axis=1), 0)
        variances += np.maximum(of_values**2 @ self._shortfalls, 0)
        return np.sqrt(self._variance_factor * variances + (of_values @ self._biases) ** 2)


def _of_arm(values: Array, arm: Array) -> Array:
    return values[0] if len(values) == 1 else np.take_along_axis(values, arm[None] - 1, 0)[0]


def _gram(bins: Array, first: Array, second: Array, starts: Array | None) -> Array:
    """The cross-products, over units, of the sums of `first` and of `second` in each bin."""
    if starts is None:
        products, bins = (first**2, first * second, second**2), bins.astype(np.intp)
        upper, cross, lower = (np.diag(np.bincount(bins, each, _BINS)) for each in products)
        return np.vstack([np.hstack([upper, cross]), np.hstack([cross, lower])])
    layout = (bins, np.r_[starts, len(bins)])
    sums = sparse.hstack(
        [sparse.csr_array((each, *layout), shape=(len(starts), _BINS)) for each in (first, second)]
    )
    return (sums.T @ sums).toarray()
