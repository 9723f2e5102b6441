"""What each candidate is worth by itself: its measures and its curves, with intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.parallel import parallel_map, worker_count
from relerr.inference.best_set import simultaneous_quantile
from relerr.inference.criteria import MEASURES
from relerr.inference.criteria.candidate import Candidate, Ranking
from relerr.inference.criteria.policy import Policy, treat_everyone
from relerr.inference.pairs import Pairwise
from relerr.inference.statistics import BLOCK_ROWS, Interval, two_sided_quantile

_BINS = 20
_CALIBRATION_GROUPS = 5
_MOST_CURVES = 5
_MOST_WORKERS = 4
_MOST_PROBED_ROWS, _MOST_PROBED_VALUES = 20_000, 200_000
_DRAWS = 5_000
_OF_SIZES = ("gain", "slope")  # the other measures read only ranks and decisions
_MEASURE_OF_CURVE = {"value": "policy_value", "qini": "qini", "calibration": "slope"}


@dataclass(frozen=True)
class Band:
    """`margin` is half the width of each point's own interval."""

    x: list[float]
    y: list[float]
    margin: list[float]


@dataclass(frozen=True, eq=False)
class Curve:
    x: Array
    y: Array
    std_error: Array


@dataclass(frozen=True, eq=False)
class _Measured:
    """By measure: the estimate, its standard error, and its influence on some probed rows."""

    values: dict[str, float]
    std_errors: dict[str, float]
    influences: dict[str, Array]
    curves: dict[str, Curve]


def model_fields(names: Sequence[str], pairwise: Pairwise, jobs: int | None = 1) -> dict[str, Any]:
    """`models` and `curves`, best first; for one arm also `average_effect` and `treat_everyone`.

    The leader is picked from the best set by these very scores, so for each measure the members'
    intervals hold together. A clear winner's are not widened.
    """
    scores, level, members = pairwise.scores, pairwise.level, len(pairwise.best.members)
    decision, freedom = pairwise.candidates[0].decision, scores.units.degrees_of_freedom
    probed = probed_rows(pairwise)
    calls = [
        (
            pairwise.candidates[index],
            pairwise.variance_factors[index, -1],
            probed if place < members else probed[:0],
            place < _MOST_CURVES,
        )
        for place, index in enumerate(pairwise.order)
    ]
    # Each worker holds a few numbers per row for a moment, and a short table gains nothing.
    jobs = min(worker_count(jobs), _MOST_WORKERS) if scores.units.rows > BLOCK_ROWS else 1
    found = list(parallel_map(_measure, calls, jobs, label="Measuring the candidates"))
    alone = dict.fromkeys(MEASURES, two_sided_quantile(level, freedom))
    together = {
        name: leaders_quantile([each.influences[name] for each in found[:members]], pairwise)
        for name in MEASURES
    }
    everyone = [
        scores.interval(treat_everyone(scores, decision, arm), level)
        for arm in range(len(scores.effects))
    ]
    fields: dict[str, Any] = {"models": {}, "curves": {}}
    for place, (index, each) in enumerate(zip(pairwise.order, found, strict=True)):
        intervals, bands = _intervals(each, together if place < members else alone, everyone)
        fields["models"][names[index]] = intervals
        for kind, band in bands.items():
            fields["curves"].setdefault(kind, {})[names[index]] = band
    if len(everyone) == 1:
        fields["treat_everyone"] = everyone[0]
        is_same = decision.sign > 0 and decision.cost is None
        fields["average_effect"] = (
            everyone[0] if is_same else scores.interval(treat_everyone(scores), level)
        )
    return fields


def probed_rows(pairwise: Pairwise) -> Array:
    """Enough rows to tell how the estimates of the best set's members are correlated."""
    most = min(_MOST_PROBED_ROWS, _MOST_PROBED_VALUES // len(pairwise.best.members))
    return subsample(pairwise.scores.units.rows, most)


def leaders_quantile(influences: Sequence[Array], pairwise: Pairwise) -> float:
    """For a statistic of each member of the best set, from its influence on the `probed_rows`."""
    roots = np.transpose(np.linalg.qr(np.nan_to_num(np.array(influences)).T, mode="r"))
    roots *= np.where(np.diag(roots) < 0, -1, 1)  # whatever the order of the rows
    freedom = pairwise.scores.units.degrees_of_freedom
    return simultaneous_quantile(roots, pairwise.level, freedom, pairwise.seed, _DRAWS)


def _measure(candidate: Candidate, factor: float, probed: Array, is_drawn: bool) -> _Measured:
    found = {name: measure(candidate) for name, measure in MEASURES.items()}
    lacking = _OF_SIZES if candidate.is_rule else ()
    factors = np.array(
        [factor if name in _OF_SIZES else candidate.variance_factor for name in found]
    )
    return _Measured(
        {name: math.nan if name in lacking else each.value for name, each in found.items()},
        dict(zip(found, candidate.scores.std_errors([*found.values()], factors), strict=True)),
        {name: each.influence(probed) * (name not in lacking) for name, each in found.items()},
        candidate_curves(candidate) if is_drawn else {},
    )


def _intervals(
    found: _Measured, quantiles: dict[str, float], everyone: Sequence[Interval]
) -> tuple[dict[str, Interval | None], dict[str, Band]]:
    intervals: dict[str, Interval | None] = dict.fromkeys(MEASURES)
    for name, value in found.values.items():
        if not math.isnan(value):
            intervals[name] = Interval.around(value, quantiles[name] * found.std_errors[name])
    bands = {}
    for kind, curve in found.curves.items():
        margins = quantiles[_MEASURE_OF_CURVE[kind]] * curve.std_error
        bands[kind] = Band(curve.x.tolist(), curve.y.tolist(), margins.tolist())
    # Treating everyone has one interval, whichever candidate advises it.
    for each in everyone:
        if each.estimate and math.isclose(found.values["policy_value"], each.estimate):
            intervals["policy_value"] = each
        if bands and math.isclose(bands["value"].y[-1], each.estimate):
            bands["value"].margin[-1] = each.high - each.estimate
    return intervals, bands


def candidate_curves(candidate: Candidate) -> dict[str, Curve]:
    """Value against the share treated; for one treated arm, also the Qini curve and calibration."""
    scores, policy, sign = candidate.scores, Policy(candidate), candidate.decision.sign
    priority = policy.ranking()
    by_net_benefit = _RankBins(priority, policy.benefit, policy, scores.row_shares)
    curves = {"value": by_net_benefit.cumulative(less_random=False)}
    if len(candidate.effects) == 1:
        bins, ranking = by_net_benefit, candidate.rankings[0]
        is_same = candidate.decision.cost is None and scores.row_shares is None
        if not is_same or priority is not ranking:
            bins = _RankBins(ranking, sign * scores.effects[0], policy)
        groups = bins.group_means(ranking.totals(candidate.effects[0]))
        curves["qini"] = bins.cumulative(less_random=True)
        if not candidate.is_rule:
            curves["calibration"] = Curve(groups.x, sign * groups.y, groups.std_error)
    return curves


class _RankBins:
    """Every point is a combination of two sums in each bin: of weight × value, and of weight.

    The `values` are the scores of the `policy`'s arms. Given `row_shares`, bins are cut by those.
    """

    def __init__(
        self,
        ranking: Ranking,
        values: Array,
        policy: Policy,
        row_shares: Array | None = None,
    ) -> None:
        scores, edges = policy.candidate.scores, ranking.edges_by(row_shares)
        middles, self._variance_factor = (
            (edges[:-1] + edges[1:]) / 2,
            policy.candidate.variance_factor,
        )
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
        if scores.representer is not None:
            noise = scores.weights * policy.of_best_arm(scores.representer) ** 2 * scores.shortfall
            self._shortfalls = np.bincount(self._bin_of_group, ranking.totals(noise), _BINS)
        if scores.bias is not None:
            by_group = ranking.totals(policy.of_best_arm(scores.bias))
            self._biases = np.bincount(self._bin_of_group, by_group, _BINS)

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
