"""Candidates against one another and against a constant effect, under one criterion."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from relerr.comparison.evidence import MOST_EXAMINED_PAIRS
from relerr.comparison.options import MEASURE_OF, Options
from relerr.core.arrays import Array
from relerr.inference.best_set import best_set, simultaneous_quantile
from relerr.inference.criteria import MEASURES
from relerr.inference.criteria.candidate import Candidate
from relerr.inference.criteria.error import relative_error
from relerr.inference.pairs import PairEstimate, pair_estimate, rows_to_decide
from relerr.inference.scores import Scores
from relerr.inference.statistics import Statistic, covariance_root
from relerr.nuisance.protocol import Pair

_ROUNDING = 1e-12


class Contest:
    """A pair's gap is the difference of two measures, so the work grows with the candidates.

    `variance_factors` has a row and a column for each candidate, then for the constant.
    `own_scores` gives a pair's scores from nuisances adapted to it; only the `examined` pairs,
    those that the verdict turns on, get them.
    """

    def __init__(
        self,
        candidates: Sequence[Candidate],
        options: Options,
        variance_factors: Array,
        own_scores: Callable[[Pair], Scores] | None = None,
    ) -> None:
        self.candidates, self.variance_factors = candidates, variance_factors
        self.scores, self.level, self.jobs = (
            candidates[0].scores,
            float(options.level),
            options.jobs,
        )
        measure = MEASURES[MEASURE_OF[options.criterion]]
        constant = Candidate.constant(self.scores, candidates[0].decision)
        self.measures = [measure(each) for each in (*candidates, constant)]
        self._own: dict[Pair, Statistic] = {}

        pairs, seed = list(combinations(range(len(candidates)), 2)), int(options.seed)
        self._roots = covariance_root(self.measures, self.scores.units)
        self.examined = pairs if len(pairs) <= MOST_EXAMINED_PAIRS else self._closest_pairs()
        if own_scores is not None:
            for pair in self.examined:
                first, second = (candidates[index].effects for index in pair)
                self._own[pair] = relative_error(first, second, own_scores(pair))
            self._roots = covariance_root([*self.measures, *self._own.values()], self.scores.units)
        self.estimates = [self._estimate(pair) for pair in pairs]
        self.best = best_set(self.estimates, len(candidates), level=self.level, seed=seed)
        self.members = self._best_first(self.best.members)
        self.beat_constant = self._beat_constant(seed)

    @property
    def order(self) -> list[int]:
        """The best set, then the others; each best first."""
        rest = set(range(len(self.candidates))) - set(self.members)
        return self.members + sorted(rest, key=lambda index: (-self.measures[index].value, index))

    def gap(self, pair: Pair) -> Statistic:
        if pair in self._own:
            return self._own[pair]
        first, second = (self.measures[index] for index in pair)
        return Statistic(
            second.value - first.value,
            lambda rows: second.influence(rows) - first.influence(rows),
            lambda rows: second.loading(rows) - first.loading(rows),
        )

    def rows_for_a_winner(self) -> int | None:
        """The rows that the closest open pair needs to pass the simultaneous threshold.

        No number of rows parts the leader from a copy of it.
        """
        members = set(self.members)
        open_statistics = [
            abs(estimate.delta) / estimate.std_error
            for estimate, (low, high) in zip(self.estimates, self.best.intervals, strict=True)
            if self.members[0] in estimate.pair and set(estimate.pair) <= members and low < 0 < high
        ]
        has_copy = any(
            self.members[0] in each.pair and each.delta == each.std_error == 0
            for each in self.estimates
        )
        if has_copy or not open_statistics:
            return None
        return rows_to_decide(
            self.scores.units.rows, min(open_statistics), self.best.critical_value
        )

    def _estimate(self, pair: Pair) -> PairEstimate:
        if pair in self._own:
            delta = self._own[pair].value
            root = self._roots[len(self.measures) + list(self._own).index(pair)]
        else:
            values, roots = [self.measures[index].value for index in pair], self._roots[list(pair)]
            delta, root = values[1] - values[0], roots[1] - roots[0]
            # Two candidates that give the same order or the same policy differ by rounding.
            if np.abs(root).max() <= _ROUNDING * np.abs(roots).max():
                root = np.zeros_like(root)
                delta *= abs(delta) > _ROUNDING * max(map(abs, values))
        root = root * np.sqrt(self.variance_factors[pair])
        return pair_estimate(pair, float(delta), root, self.scores.units, self.level)

    def _closest_pairs(self) -> list[Pair]:
        count = len(self.candidates)
        leader = max(range(count), key=lambda index: self.measures[index].value)
        pairs = [(min(leader, each), max(leader, each)) for each in range(count) if each != leader]
        estimates = sorted(map(self._estimate, pairs), key=lambda each: -each.p_value)
        return sorted([each.pair for each in estimates if each.std_error][:MOST_EXAMINED_PAIRS])

    def _best_first(self, members: Sequence[int]) -> list[int]:
        """By the sum of δ against the other members."""
        excess, inside = np.zeros(len(self.candidates)), set(members)
        for estimate in self.estimates:
            if set(estimate.pair) <= inside:
                excess[list(estimate.pair)] += estimate.delta, -estimate.delta
        return sorted(members, key=lambda index: excess[index])

    def _beat_constant(self, seed: int) -> list[int]:
        """By simultaneous intervals, as among many candidates one would pass by luck."""
        constant = len(self.candidates)
        estimates = [self._estimate((index, constant)) for index in range(constant)]
        quantile = simultaneous_quantile(estimates, self.level, seed)
        return [each.pair[0] for each in estimates if each.delta + quantile * each.std_error < 0]
