"""Rank-weighted average treatment effects (Yadlowsky et al. 2021), summed over the arms.

With rows sorted by predicted benefit and ties averaged, TOCᵢ is the mean score of the top i less
the mean of all. AUTOC is the mean of TOCᵢ, and Qini that of (i/n)·TOCᵢ. Each is Σ w·(Γ − mean Γ)·W,
where W falls with the share u of rows ranked higher: like −log u for AUTOC, and 1 − u for Qini.
"""

from collections.abc import Callable

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.candidate import Candidate
from relerr.inference.ranking import Ranking
from relerr.inference.statistics import RowIndex, Statistic, over_arms

# W at the groups' edges, and its mean within each group.
RankWeights = Callable[[Ranking], tuple[Array, Array]]


def rank_weighted_effect(candidate: Candidate, rank_weights: RankWeights) -> Statistic:
    scores, sign = candidate.scores, candidate.decision.sign
    groups, loadings, offsets, value = [], [], [], 0.0
    for ranking, effects, mean in zip(
        candidate.rankings, scores.effects, scores.means, strict=True
    ):
        at_edges, within = rank_weights(ranking)
        varies = np.count_nonzero(ranking.shares) > 1
        excess = sign * (ranking.totals(effects) - mean * ranking.shares) * varies
        loading = (within - within @ ranking.shares) * varies
        # The ranks are estimated too: a row pushes every lower group down, and stretches its own.
        height = per_share(excess, ranking.shares)
        pushed = sums_from(np.r_[height[1:] * np.diff(at_edges)[1:], 0])
        shift = pushed + height * (at_edges[1:] - within)
        own_value = float(excess @ loading)
        value += own_value
        groups.append(ranking.group)
        loadings.append(sign * loading)
        offsets.append(shift - shift @ ranking.shares - own_value - sign * loading * mean)

    def by_row(tables: list[Array], rows: RowIndex) -> Array:
        found = [table.take(group[rows]) for table, group in zip(tables, groups, strict=True)]
        return found[0][None] if len(found) == 1 else np.array(found)

    def influence(rows: RowIndex) -> Array:
        terms = by_row(loadings, rows) * scores.effects[:, rows] + by_row(offsets, rows)
        return scores.weights[rows] * over_arms(terms)

    return Statistic(value, influence, lambda rows: by_row(loadings, rows))


def sums_from(values: Array) -> Array:
    """Each value plus all that follow it."""
    return np.cumsum(values[::-1])[::-1]


def per_share(values: Array, shares: Array) -> Array:
    return np.divide(values, shares, out=np.zeros(len(shares)), where=shares > 0)
