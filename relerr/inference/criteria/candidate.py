"""A candidate's predictions beside the scores, and the orders that they put the rows in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.inference.scores import Scores
from relerr.inference.statistics import Statistic, row_blocks

_MOST_SORTED_ROWS = 200_000
_QUANTILE_BINS = 2**14
_GRID_CELLS = 2**16
_MOST_PROBED_VALUES = 1_000_000
_FEWEST_FOLD_ROWS = 30
_FALSE_ALARMS = 1e-3


@dataclass(frozen=True, eq=False)
class Decision:
    """`sign` is −1 if a lower outcome is better. `cost` has a row per treated arm."""

    sign: float = 1.0
    cost: Array | None = None
    budget: float | None = None


class Ranking:
    """Rows in groups of equal priority, the highest first. Group g spans `edges[g : g + 2]` of
    the total weight.

    Very many rows are grouped by fine quantiles, which moves no estimate by a
    noticeable part of its standard error.
    """

    def __init__(self, priority: Array, weights: Array) -> None:
        if len(priority) <= _MOST_SORTED_ROWS:
            self.group = np.unique(-priority, return_inverse=True)[1].astype(np.int32)
        else:
            cuts = np.unique(-np.sort(priority)[:: -(len(priority) // _QUANTILE_BINS)])
            self.group = _count_below(cuts, priority, sign=-1.0)
        self._weights = weights
        self._count = int(self.group.max()) + 1
        self.shares = self.totals(np.broadcast_to(1.0, len(weights)))
        self.edges = np.r_[0, np.cumsum(self.shares)]

    def totals(self, values: Array) -> Array:
        """The weighted sum of `values` in each group."""
        totals = np.zeros(self._count)
        for rows in row_blocks(len(values), _MOST_SORTED_ROWS):
            totals += np.bincount(self.group[rows], self._weights[rows] * values[rows], self._count)
        return totals

    def edges_by(self, row_shares: Array | None) -> Array:
        """The `edges` as shares of the rows, where those are not the weights."""
        if row_shares is None:
            return self.edges
        return np.r_[0, np.cumsum(np.bincount(self.group, row_shares, self._count))]


def _count_below(cuts: Array, values: Array, sign: float = 1.0) -> Array:
    """`np.searchsorted(cuts, sign * values)`, many times as fast.

    An even grid tells how many cuts lie in lower cells, and halving finds those in the own cell.
    """
    low, high = cuts[len(cuts) // 8000], cuts[-1 - len(cuts) // 8000]
    density = _GRID_CELLS / max(float(high) - float(low), 1e-300)

    def cells(of: Array) -> Array:
        return ((np.clip(of, low, high) - low) * np.float64(density)).astype(np.intp)

    # The tails beyond the grid hold few cuts, so they cost few halvings.
    in_cell = np.bincount(cells(cuts))
    below = np.cumsum(in_cell) - in_cell
    found = np.empty(len(values), dtype=np.uint16)
    for rows in row_blocks(len(values)):
        some = sign * values[rows]
        counts = below[cells(some)]
        for power in reversed(range(int(in_cell.max()).bit_length())):
            counts += (cuts.take(counts + (2**power - 1), mode="clip") < some) * 2**power
        found[rows] = np.minimum(counts, len(cuts))
    return found


def out_of_fold_factor(folds: Array | None) -> float:
    """Folds share their training rows, which can about double a variance."""
    return 1.0 if folds is None else 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """`effects` has a row per treated arm.

    `folds` marks predictions that were made out of fold, and `folds_differ` says that the folds'
    covariates do. One that `is_rule` has no effects, but 1 for the arm that it gives and else −1.
    """

    effects: Array
    scores: Scores
    decision: Decision = Decision()
    folds: Array | None = None
    folds_differ: bool = False
    is_rule: bool = False
    _rankings: list[Ranking] = field(default_factory=list, init=False)

    @property
    def variance_factor(self) -> float:
        """For its ranks and its policy, which can be unstable where its squared error is not."""
        return out_of_fold_factor(self.folds)

    @classmethod
    def constant(cls, scores: Scores, decision: Decision) -> "Candidate":
        """The average effect, for everyone."""
        return cls(np.broadcast_to(scores.means[:, None], scores.effects.shape), scores, decision)

    @cached_property
    def levelled(self) -> Array:
        """The predictions with equal means in all folds, unless the differences are real.

        A fold whose outcomes run high is missing from its own model and present in the others', so
        the folds' levels would rank the rows against their scores.
        """
        if self.folds is None or self.is_rule:
            return self.effects
        folds, weights = _Folds(self.folds, self.scores.weights), self.scores.weights
        levelled = self.effects
        for arm, (own, scores) in enumerate(zip(self.effects, self.scores.effects, strict=True)):
            within = folds.within(own)
            if folds.are_artefacts(own, within, scores, self.folds_differ):
                if levelled is self.effects:
                    levelled = self.effects.astype(np.float64)
                levelled[arm] = within + np.einsum("i,i", own, weights)
        return levelled

    def artefact(self, measure: Callable[["Candidate"], Statistic], value: float) -> float:
        """The part of a measure's `value` that the folds' levels cause."""
        if self.levelled is self.effects:
            return 0.0
        return value - measure(Candidate(self.levelled, self.scores, self.decision)).value

    @property
    def rankings(self) -> list[Ranking]:
        """For each arm, by predicted benefit."""
        if not self._rankings:  # Python 3.11's cached_property would make threads take turns
            sign, weights = 1 if self.is_rule else self.decision.sign, self.scores.weights
            self._rankings.extend(
                [Ranking(each if sign > 0 else -each, weights) for each in self.levelled]
            )
        return self._rankings


def folds_differ(folds: Array, covariates: Array) -> bool:
    """Whether some covariate's mean differs between the folds by more than chance."""
    columns = covariates.shape[1]
    rows = subsample(len(folds), max(_MOST_PROBED_VALUES // max(columns, 1), 2_000))
    parts = _Folds(folds[rows], np.full(len(rows), 1 / len(rows)))
    return any(parts.differ(each, _FALSE_ALARMS / columns) for each in covariates[rows].T)


class _Folds:
    """Variation between and within folds. Clusters are ignored: folds of sites do differ."""

    def __init__(self, folds: Array, weights: Array) -> None:
        self._folds, self._weights = folds, weights
        self._shares = np.bincount(folds, weights)
        self._freedom = max(int(np.count_nonzero(self._shares)) - 1, 1)

    def within(self, values: Array) -> Array:
        """The values less their fold's mean: exactly 0 for a constant, which must stay one tie."""
        anchors = np.zeros(len(self._shares))
        anchors[self._folds] = values
        shifted = values - anchors[self._folds]
        return shifted - self._means(shifted)[self._folds]

    def differ(self, values: Array, false_alarms: float) -> bool:
        centred = values - values[0]
        centred = centred - np.einsum("i,i", centred, self._weights)
        between = self._shares @ self._means(centred) ** 2
        return bool(between > chdtri(self._freedom, false_alarms) * self._variance(centred))

    def are_artefacts(self, predictions: Array, within: Array, scores: Array, differ: bool) -> bool:
        """Whether the folds' levels come from leaving each fold out, and not from their rows."""
        shares, centred = self._shares, scores - np.einsum("i,i", scores, self._weights)
        levels, effects = self._means(predictions), self._means(centred)
        levels -= shares @ levels
        spread, agreement = shares @ levels**2, shares @ (levels * effects)
        variance = self._variance(centred)
        chance = variance / self._freedom + self._variance(within) * self._freedom
        are_small = len(scores) < _FEWEST_FOLD_ROWS * self._freedom
        if differ or are_small or self.differ(scores, _FALSE_ALARMS):
            # A model that knows nothing of the folds predicts the other folds' mean effect.
            left_out = -effects * shares / np.maximum(1 - shares, 1e-12)
            leeway = shares @ left_out**2 / 4 + 9 * chance
            return bool(agreement < 0 and shares @ (levels - left_out) ** 2 <= leeway)
        is_informed = agreement > 3 * np.sqrt(spread * variance)
        return bool(not is_informed and (spread <= 25 * chance or not within.any()))

    def _means(self, values: Array) -> Array:
        totals = np.bincount(self._folds, self._weights * values)
        return totals / np.where(self._shares > 0, self._shares, 1)

    def _variance(self, centred: Array) -> float:
        """That of the mean over all rows."""
        return float(np.sum((self._weights * centred) ** 2))
