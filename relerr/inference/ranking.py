"""Rows in the order of a priority, with ties kept together."""

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.statistics import row_blocks

_MOST_SORTED_ROWS = 200_000
_QUANTILE_BINS = 2**14
_GRID_CELLS = 2**16
_CUTS_PER_TAIL_CUT = 8000  # the grid leaves out the farthest cuts, which would stretch it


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

    def shares_by(self, row_shares: Array | None) -> Array:
        """The groups' `shares` of the rows, where those are not the weights."""
        if row_shares is None:
            return self.shares
        return np.bincount(self.group, row_shares, self._count)


def _count_below(cuts: Array, values: Array, sign: float = 1.0) -> Array:
    """`np.searchsorted(cuts, sign * values)`, many times as fast.

    An even grid tells how many cuts lie in lower cells, and halving finds those in the own cell.
    """
    in_tail = len(cuts) // _CUTS_PER_TAIL_CUT
    low, high = cuts[in_tail], cuts[-1 - in_tail]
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
