"""What the advice promises for a list, and the holdout that it takes to show that."""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from relerr.campaigns.design import Design
from relerr.campaigns.records import count_units
from relerr.core.arrays import Array
from relerr.decisions.records import LIKE, Recommendation
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval, two_sided_quantile
from relerr.render.numbers import share_text

POWER, MOST_HOLDOUT = 0.8, 0.5
_USUAL_HOLDOUT = 0.1
_HOLDOUTS = [
    share
    for digits in range(6, 1, -1)
    for count in range(10, 100)
    if (share := round(count / 10**digits, digits)) <= MOST_HOLDOUT
]
# Fewer held out could not show how much the outcome varies, however large the promise.
_FEWEST_ROWS, _FEWEST_CLUSTERS = 50, 10


def promise_of(
    advice: Recommendation | None, decision: Decision, listed: int, rows: int
) -> tuple[Interval | None, str | None]:
    """What a list of so many of the `rows` should earn per row, and any doubt about that."""
    if not listed:
        return None, None
    if advice is None or not advice.advised.share:
        return None, "The model was saved without advice, so it promises nothing."
    if not advice.has_like_prices(decision):
        return None, "The advice was valued with other costs or values, so it promises nothing."
    expected = advice.advised.share * rows
    scale, doubt = listed / expected, None
    if abs(listed - expected) > LIKE * expected + 3 * math.sqrt(expected):
        # The best rows come first: a part earns at least its share, and further rows little.
        scale = min(scale, 1)
        taken = "is cut in proportion" if scale < 1 else "counts nothing for the further rows"
        doubt = (
            f"The advice was valued for treating {share_text(advice.advised.share)} of the rows, "
            f"and this list has {share_text(listed / rows)}. The promise {taken}, and is rough."
        )
    return Interval(*(scale * each for each in advice.advised.value)), doubt


def usual_holdout(listed: Array, clusters: Array | None) -> float:
    """Where nothing is known to size it by."""
    fewest = _FEWEST_ROWS if clusters is None else _FEWEST_CLUSTERS
    needed = math.ceil(100 * fewest / count_units(listed, clusters)) / 100
    return min(max(needed, _USUAL_HOLDOUT), MOST_HOLDOUT)


@dataclass(frozen=True, eq=False)
class Forecast:
    """How well a review will measure a list that truly earns the promised `total`.

    `counts` has the rows of each of a design's pairs. `noise` is a listed row's standard deviation,
    raised for its cluster. The list has so many independent `units`.
    """

    total: float
    noise: float
    counts: Array
    units: int
    is_clustered: bool
    level: float

    @classmethod
    def of(
        cls, advice: Recommendation, total: float, counts: Array, cluster_sizes: Array | None
    ) -> "Forecast | None":
        """None if the noise is not known. `cluster_sizes` count the listed rows."""
        noise, units = advice.noise, int(counts[len(advice.arms.treated) + 1 :].sum())
        if noise is None or total <= 0:
            return None
        if cluster_sizes is not None:
            size = np.sum(cluster_sizes**2) / units
            if advice.cluster_correlation is None and size > 1:
                return None
            noise *= math.sqrt(1 + (size - 1) * (advice.cluster_correlation or 0))
            units = int(np.count_nonzero(cluster_sizes))
        return cls(total, noise, counts, units, cluster_sizes is not None, advice.level)

    def margin(self, design: Design) -> float:
        """Half the width of the interval of the list's total."""
        pairs = np.flatnonzero(self.counts * design.advised)
        chances = design.chances[pairs, 0], design.chances[pairs, design.advised[pairs]]
        if not np.all(chances):
            return math.inf
        rows = self.counts[pairs] @ np.sum(1 / np.array(chances), axis=0)
        return self._quantile * self.noise * math.sqrt(rows)

    def power(self, design: Design) -> float:
        """The chance that this interval lies above 0."""
        return float(ndtr(self._quantile * (self.total / self.margin(design) - 1)))

    @property
    def _quantile(self) -> float:
        freedom = max(self.units - 1, 1) if self.is_clustered else math.inf
        return two_sided_quantile(self.level, freedom)

    def least_holdout(self, design: Design) -> float | None:
        """That gives the `POWER`. None if even the most does not."""
        fewest = _FEWEST_CLUSTERS if self.is_clustered else _FEWEST_ROWS

        def is_enough(holdout: float) -> bool:
            has_units = holdout * self.units >= fewest or holdout == MOST_HOLDOUT
            return has_units and self.power(replace(design, holdout=holdout)) >= POWER

        place = bisect_left(_HOLDOUTS, True, key=is_enough)
        return _HOLDOUTS[place] if place < len(_HOLDOUTS) else None
