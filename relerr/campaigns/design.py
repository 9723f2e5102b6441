"""Each row's chance of each arm, and the draw that follows those chances.

Arms count from 1, and 0 is the control. A row's chances depend only on its `pair`: the arm that is
advised, and the rival's. Each row, or each cluster, draws a ticket, which with the pair gives the
arm. So the rows of a cluster are held out together, and go to the rival together.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.seeds import derive_seed

AUTO = "auto"
EVEN = 0.5
FEWEST_UNITS = 2  # rows or clusters on each side, for an interval
_DIGITS = 12


@dataclass(frozen=True)
class Design:
    """For so many treated `arms`. `rival_chance` is that of a row which only the rival treats."""

    arms: int
    holdout: float
    explore: float = 0.0
    rival_chance: float = EVEN

    def pairs(self, advised: Array, rival: Array | None) -> Array:
        """Each row's place in the tables below. Without a rival, nothing disagrees."""
        return advised.astype(np.int16) * (self.arms + 1) + (advised if rival is None else rival)

    @property
    def advised(self) -> Array:
        """For each pair, its advised arm."""
        return np.repeat(np.arange(self.arms + 1), self.arms + 1)

    @property
    def rival(self) -> Array:
        return np.tile(np.arange(self.arms + 1), self.arms + 1)

    @cached_property
    def chances(self) -> Array:
        """Its axes are the pair and the arm."""
        pairs = product(range(self.arms + 1), repeat=2)
        return np.array([self._chances(*pair) for pair in pairs]).round(_DIGITS)

    @property
    def is_drawn(self) -> Array:
        """Marks the pairs whose arm is left to chance. Only their rows can tell anything."""
        return np.asarray(self.chances.max(axis=1) < 1)

    @cached_property
    def tickets(self) -> tuple[Array, Array]:
        """Each ticket's chance; and for each pair, the arm that each ticket gives."""
        orders = np.array(list(map(self._order, self.advised, self.rival)))
        ends = np.take_along_axis(self.chances, orders, 1).cumsum(axis=1)
        edges = np.unique(np.r_[0, ends.ravel().round(_DIGITS - 2)])
        middles = (edges[:-1] + edges[1:]) / 2
        places = np.array([np.searchsorted(each, middles) for each in ends])
        return np.diff(edges), np.take_along_axis(orders, places, 1).astype(np.int8)

    def draw(self, pairs: Array, clusters: Array | None, seed: int) -> Array:
        """Each row's arm. The shares come out as planned, but for rounding."""
        chances, arms = self.tickets
        strata = pairs
        if clusters is not None:
            strata = np.zeros(clusters.max() + 1, dtype=np.int16)
            strata[clusters[self.advised.astype(bool)[pairs]]] = 1
        rng = np.random.default_rng(derive_seed(seed, "plan"))
        tickets = np.empty(len(strata), dtype=np.int16)
        for stratum in np.unique(strata):
            units = strata == stratum
            # Rounding up or down at random keeps each ticket's chance exact.
            ends = np.floor(chances.cumsum()[:-1] * units.sum() + rng.random()).astype(int)
            counts = np.diff(ends, prepend=0, append=units.sum())
            tickets[units] = rng.permutation(np.arange(len(counts), dtype=np.int16).repeat(counts))
        return np.asarray(arms[pairs, tickets if clusters is None else tickets[clusters]])

    def _chances(self, advised: int, rival: int) -> Array:
        chances = np.zeros(self.arms + 1)
        if advised and rival:
            np.add.at(chances, [advised, rival], (1 - self.holdout) / 2)
        elif advised:
            chances[advised] = EVEN
        elif rival:
            chances[rival] = self.rival_chance
        # The next model can weigh a row's arms only if the row could have had each of them.
        explored = self.explore * (chances.sum() if advised or rival else 1)
        chances[1:] = (1 - self.explore) * chances[1:] + explored / self.arms
        chances[0] = max(1 - chances.sum(), 0)
        return chances

    def _order(self, advised: int, rival: int) -> list[int]:
        """Low tickets are held out, the next go to the rival, and the highest to the advice."""
        if not advised:
            return sorted(range(self.arms + 1), key=lambda arm: (arm != rival, arm == 0))
        return sorted(range(self.arms + 1), key=lambda arm: (arm > 0, arm == advised, arm != rival))


def check_shares(holdout: Any, explore: Any) -> None:
    def is_share(value: Any) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < 1

    is_auto = isinstance(holdout, str) and holdout == AUTO
    rule = "a share of the list from 0 to below 1, such as 0.1, or auto"
    require(is_auto or is_share(holdout), "holdout", holdout, rule)
    rule = "a share of the rows off the list, from 0 to below 1, such as 0.05"
    require(is_share(explore), "explore", explore, rule)
