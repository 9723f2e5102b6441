"""The curve of Kaplan and Meier (1958), with an influence value for each row.

At a time s, let R be the weight at risk and D that of the events. On a tie the event comes first.

    S(t) = Π (1 − D/R)  over s ≤ t

Each row's influence is its weight w times the estimate's derivative in that weight:

    −w·Σ A(s)·(1{its event is at s} − 1{it is at risk at s}·D/R) / (R − D)

For S(t), A(s) is S(t) up to t and then 0. For the mean time up to a horizon, it is the area under S
from s to the horizon. Without weights, the squares of these values add up to Greenwood's variance.
"""

from itertools import pairwise

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import Endpoint

_WIDEST_SPREAD = 50.0  # the band is then all of 0 to 1, and more would overflow


class KaplanMeier:
    """Of rows that are sorted by their `times`. After the last of those, the curve stays level."""

    def __init__(self, times: Array, events: Array, weights: Array) -> None:
        self._events, self._weights = events, weights
        is_first = np.r_[True, times[1:] != times[:-1]]
        self._times, self._step_of_row = times[is_first], np.cumsum(is_first) - 1
        failed = np.bincount(self._step_of_row, weights * events)
        lost = np.bincount(self._step_of_row, weights * ~events)
        # R − D is summed and not subtracted, so that it is exactly 0 where no one is left.
        left = lost + _tail_sums(failed + lost)[1:]
        self._hazards = _ratio(failed, failed + left)
        self._per_left = _ratio(1.0, left)
        self._survival = np.cumprod(1 - self._hazards)

    def at(self, times: Array | float) -> Array:
        """The chance of passing each of these times."""
        return np.asarray(np.r_[1.0, self._survival][np.searchsorted(self._times, times, "right")])

    def measure(self, endpoint: Endpoint) -> tuple[float, Array]:
        """The estimate, and each row's influence on it."""
        if endpoint.target == "survival":
            value = float(self.at(endpoint.horizon))
            return value, self._influence(value * (self._times <= endpoint.horizon))
        edges = np.minimum(np.r_[self._times, np.inf], endpoint.horizon)
        areas = _tail_sums(self._survival * np.diff(edges))[:-1]
        return float(edges[0] + areas[0]), self._influence(areas)

    def std_errors(self, times: Array, clusters: Array | None = None) -> Array:
        """Of the curve at rising `times`. The `clusters` are numbered from 0.

        As a part of S(t), a row's influence is final once its own time has come. Until then, it
        is the row's weight times a factor that all such rows share. So one pass serves all times.
        """
        steps = np.searchsorted(self._times, times, "right")
        ended = np.searchsorted(self._step_of_row, steps)
        final = self._influence(np.ones(len(self._times)))
        shared = np.r_[0.0, np.cumsum(self._hazards * self._per_left)][steps]
        if clusters is None:
            squares = np.r_[0.0, np.cumsum(final**2)][ended]
            squares += shared**2 * _tail_sums(self._weights**2)[ended]
            return np.asarray(self.at(times) * np.sqrt(squares))
        waiting = np.bincount(clusters, self._weights)
        settled, squares = np.zeros(len(waiting)), np.empty(len(times))
        for place, (start, stop) in enumerate(pairwise([0, *ended])):
            np.add.at(settled, clusters[start:stop], final[start:stop])
            np.subtract.at(waiting, clusters[start:stop], self._weights[start:stop])
            squares[place] = np.sum((settled + shared[place] * waiting) ** 2)
        return np.asarray(self.at(times) * np.sqrt(squares))

    def _influence(self, reach: Array) -> Array:
        """`reach` is A at each of the curve's times."""
        per_event = reach * self._per_left
        expected = np.cumsum(per_event * self._hazards)[self._step_of_row]
        return np.asarray(self._weights * (expected - self._events * per_event[self._step_of_row]))


def log_log_band(survival: Array, std_errors: Array, quantile: float) -> tuple[Array, Array]:
    """Intervals that are symmetric in log(−log S), and so stay between 0 and 1."""
    is_inside = (survival > 0) & (survival < 1)
    inside = np.where(is_inside, survival, 0.5)
    spread = quantile * std_errors / (inside * -np.log(inside))
    power = np.exp(np.minimum(spread, _WIDEST_SPREAD) * is_inside)
    return survival**power, survival ** (1 / power)


def _tail_sums(values: Array) -> Array:
    """The sum from each place to the end, and then 0."""
    return np.asarray(np.r_[np.cumsum(values[::-1])[::-1], 0.0])


def _ratio(top: Array | float, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(bottom)), where=bottom > 0))
