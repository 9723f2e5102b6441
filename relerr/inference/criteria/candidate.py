"""A candidate's predictions beside the scores, and the orders that they put the rows in."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.scores import Scores
from relerr.inference.statistics import row_blocks

_MOST_SORTED_ROWS = 200_000
_QUANTILE_BINS = 2**14


@dataclass(frozen=True, eq=False)
class Decision:
    """`sign` is −1 if a lower outcome is better. `cost` has a row per treated arm."""

    sign: float = 1.0
    cost: Array | None = None
    budget: float | None = None


class Ranking:
    """Rows in groups of equal priority, the highest first. Group g spans `edges[g : g + 2]` of
    the total weight.

    Very many rows are grouped by fine quantiles and not sorted, which moves no estimate by a
    noticeable part of its standard error.
    """

    def __init__(self, priority: Array, weights: Array) -> None:
        if len(priority) <= _MOST_SORTED_ROWS:
            self.group = np.unique(-priority, return_inverse=True)[1].astype(np.int32)
        else:
            drawn = np.sort(-priority[:: len(priority) // _MOST_SORTED_ROWS])
            cuts = np.unique(drawn[:: len(drawn) // _QUANTILE_BINS])
            self.group = np.empty(len(priority), dtype=np.uint16)
            for rows in row_blocks(len(priority)):
                self.group[rows] = _count_below(cuts, -priority[rows])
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


def _count_below(cuts: Array, values: Array) -> Array:
    """`np.searchsorted(cuts, values)`. Halving for all values at once is thrice as fast."""
    counts = np.zeros(len(values), dtype=np.intp)
    for power in reversed(range(len(cuts).bit_length())):
        counts += (cuts.take(counts + (2**power - 1), mode="clip") < values) * 2**power
    return np.minimum(counts, len(cuts))


@dataclass(frozen=True, eq=False)
class Candidate:
    """`effects` has a row per treated arm. `folds` marks predictions that were made out of fold."""

    effects: Array
    scores: Scores
    decision: Decision = Decision()
    folds: Array | None = None
    _rankings: list[Ranking] = field(default_factory=list, init=False)

    @classmethod
    def constant(cls, scores: Scores, decision: Decision) -> "Candidate":
        """The average effect, for everyone."""
        return cls(np.broadcast_to(scores.means[:, None], scores.effects.shape), scores, decision)

    @cached_property
    def levelled(self) -> Array:
        """The predictions with equal means in all folds.

        A fold whose outcomes run high lowers the other folds' share in its own model, so the
        folds' levels would rank the rows against their scores.
        """
        if self.folds is None:
            return self.effects
        levelled = np.empty(self.effects.shape)
        for fold in np.unique(self.folds):
            own = self.effects[:, self.folds == fold]
            shifted = own - own[:, :1]  # exactly 0 for a constant, which must stay one tie
            levelled[:, self.folds == fold] = shifted - shifted.mean(axis=1, keepdims=True)
        return levelled + self.effects.mean(axis=1, keepdims=True)

    @property
    def rankings(self) -> list[Ranking]:
        """For each arm, by predicted benefit."""
        if not self._rankings:  # Python 3.11's cached_property would make threads take turns
            sign, weights = self.decision.sign, self.scores.weights
            self._rankings.extend([Ranking(sign * each, weights) for each in self.levelled])
        return self._rankings
