"""Who benefits: the effect in groups of rows, and the covariates with which it varies.

A group's effect is its mean of the scores Γ (Semenova and Chernozhukov 2021). A covariate drives
the effect if the means of its groups differ by more than chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from relerr.core.arrays import Array
from relerr.inference.scores import Scores
from relerr.inference.statistics import (
    IndependentUnits,
    Interval,
    RowIndex,
    Statistic,
    two_sided_quantile,
)

FEWEST_UNITS = 10  # rows or clusters of each arm, for a group to get an interval
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Binned:
    """A column as each row's bin. The last bin holds the gaps, and labels that are too rare.

    `groups` numbers each bin's group, such as its quartile, before small groups are pooled.
    """

    codes: Array
    groups: Array
    ordered: bool

    @property
    def count(self) -> int:
        return len(self.groups)


class Subgroups:
    """A column's groups, each with enough treated and control rows for an interval.

    `members` has a row for each group, which marks its bins. `sizes` are the groups' effective
    numbers of rows or clusters in the thinner arm. `arms` has the two arms' row weights. A group
    whose rows have no `weights` is no part of the population, and is left out.
    """

    def __init__(
        self, column: Binned, arms: Array, weights: Array, units: IndependentUnits
    ) -> None:
        self.column, self._units = column, units
        totals = np.array([np.bincount(column.codes, each, column.count) for each in arms])
        grams = np.array([_gram(column, each, units) for each in arms])
        seen = np.bincount(column.codes, weights, column.count) > 0
        members = column.groups == np.unique(column.groups[seen])[:, None]
        while True:
            squares = np.sum(members @ grams * members, axis=2)
            sizes = np.min((totals @ members.T) ** 2 / np.maximum(squares, 1e-300), axis=0)
            small = sizes < FEWEST_UNITS - 1e-9
            if len(members) < 2 or not small.any():
                break
            pooled = _to_pool(members, sizes, small, column.ordered)
            members[pooled[-1]] = members[pooled].any(axis=0)
            members = np.delete(members, pooled[:-1], axis=0)
        self.members, self.sizes = members, sizes

    def p_value(self, values: Array, weights: Array) -> float:
        """Of the test that `values` have the same mean in all groups. The `weights` sum to 1.

        The variance is estimated under that hypothesis, in two ways, and the less significant
        result counts. Each group's own spread is too small where it drew no rare outcome, and the
        spread of all rows is too small for a noisy group and for clusters.
        """
        column = self.column
        if len(self.members) < 2 or np.ptp(values) <= _ROUNDING * np.abs(values[0]):
            return 1.0
        excess = weights * (values - np.einsum("i,i", weights, values))
        contrasts = (self.members - self._totals(weights)[:, None])[1:]
        found = self._totals(excess)[1:]
        squared_weights = np.bincount(column.codes, weights**2, column.count)
        pooled = np.diag(squared_weights * np.sum(excess**2) / squared_weights.sum())
        statistic = min(
            found @ np.linalg.pinv(contrasts @ gram @ contrasts.T, hermitian=True) @ found
            for gram in (_gram(column, excess, self._units), pooled)
        )
        return float(special.chdtrc(len(found), max(statistic, 0)))

    def means(self, values: Array, weights: Array) -> Array:
        return self._totals(weights * values) / self._totals(weights)

    def rows(self) -> Array:
        return self._totals(None).astype(int)

    def effects(self, scores: Scores, level: float) -> list[Interval]:
        """Each group's mean of Γ, for the scores of one treated arm."""
        weights, effects = scores.weights, scores.effects[0]

        def effect(members: Array, value: float, share: float, size: float) -> Interval:
            def loading(rows: RowIndex) -> Array:
                return members[self.column.codes[None, rows]] / share

            def influence(rows: RowIndex) -> Array:
                return weights[rows] * loading(rows)[0] * (effects[rows] - value)

            # A group's variance rests on its own units alone, above all the thinner arm's.
            quantile = two_sided_quantile(level, max(size - 1, 1))
            factor = 1 + 1 / max(2 * size - 1, 1)
            [error] = scores.std_errors([Statistic(value, influence, loading)], factor)
            return Interval.around(value, quantile * error)

        values, shares = self.means(effects, weights), self._totals(weights)
        return list(map(effect, self.members, values, shares, self.sizes))

    def _totals(self, values: Array | None) -> Array:
        return self.members @ np.bincount(self.column.codes, values, self.column.count)


def holm(p_values: Sequence[float]) -> Array:
    """Holm's (1979) adjustment. With no real driver, some value is below α with a chance of α."""
    order = np.argsort(p_values, kind="stable")
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def _to_pool(members: Array, sizes: Array, small: Array, ordered: bool) -> list[int]:
    """Small labels join one another, a range joins a neighbour, and gaps join the largest."""
    if not ordered:
        return sorted(np.argsort(sizes, kind="stable")[: max(small.sum(), 2)].tolist())
    ranges = np.flatnonzero(members[:, :-1].any(axis=1))
    group = int(np.argmin(sizes))
    if len(ranges) == 1 or group not in ranges:
        return [len(members) - 1, int(ranges[np.argmax(sizes[ranges])])]
    neighbours = ranges[np.abs(ranges - group) == 1]
    return [group, int(neighbours[np.argmin(sizes[neighbours])])]


def _gram(column: Binned, values: Array, units: IndependentUnits) -> Array:
    """The cross-products, over the units, of each bin's sum of `values`."""
    if units.unit_of_row is None:
        return np.diag(np.bincount(column.codes, values**2, column.count))
    shape = (units.count, column.count)
    sums = sparse.csr_array((values, (units.unit_of_row, column.codes)), shape)
    return (sums.T @ sums).toarray()
