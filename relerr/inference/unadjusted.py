"""What the arms show with no model: their means, the difference, and whether that varies by group.

A cell is the rows of one arm, or of one arm in one group. Its mean is the weighted mean of the
outcome, or Kaplan and Meier's if that is a time to an event.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.inference.kaplan_meier import KaplanMeier
from relerr.inference.statistics import IndependentUnits, Interval, two_sided_quantile

_ENOUGH_RESIDUALS = 20  # about a rare outcome's events, from which a cell's own variance is trusted
_FEWEST_EVENTS = 5  # in each arm, for the textbook interval
_PRIOR_ROWS = 20  # with this many, a group's own variance and that of all groups count equally
_MOST_DENSE = 10**6  # cells times clusters; up to here, a dense product is several times as fast
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Cell:
    """The counts other than `rows` and `events` are effective ones, by Kish's formula.

    Attributes
    ----------
    events
        None unless the outcome is 0 or 1, or a time to an event.
    row_variance, effective_rows
        The mean's variance if the rows were independent, and their number.
    variance, units
        The same for the clusters, if there are any. Otherwise the units are the uncensored rows.
    residuals
        The number of rows that carry the variance. Of a rare outcome, those are its events.
    by_cluster
        The clusters that bear on the mean, and the influence of each.
    """

    rows: int
    events: int | None
    mean: float
    row_variance: float = 0.0
    effective_rows: float = 0.0
    variance: float = 0.0
    units: float = 0.0
    residuals: float = 0.0
    by_cluster: tuple[Array, Array] | None = None

    @property
    def degrees_of_freedom(self) -> float:
        return max(self.units - 1, 1.0)

    @property
    def small_sample_factor(self) -> float:
        """n/(n − 1) for its n units."""
        return 1 + 1 / self.degrees_of_freedom


class Outcomes:
    """Rows as they were observed. Arm 0 is the control."""

    def __init__(
        self,
        treatment: Array,
        outcome: Array | FollowUp,
        weights: Array | None,
        units: IndependentUnits,
    ) -> None:
        self._treatment, self._outcome, self._weights = treatment, outcome, weights
        self.clusters, self.units = units.unit_of_row, units
        self._time_order, self._is_event, self._is_censored = None, None, None
        if isinstance(outcome, FollowUp):
            self._time_order, self._is_event = np.argsort(outcome.times), outcome.failed
            self._is_censored = outcome.censored
        elif np.all((outcome == 0) | (outcome == 1)):
            self._is_event = outcome == 1

    def rows_of(self, arm: int) -> Array:
        """Their positions. Times to an event come in rising order, as a curve needs them."""
        if self._time_order is None:
            return np.flatnonzero(self._treatment == arm)
        return np.asarray(self._time_order[(self._treatment == arm)[self._time_order]])

    def cells(self, rows: Array, group_of_row: Array, count: int) -> list[Cell]:
        """The `rows` of an arm, in each of `count` groups. Rows of later groups are left out."""
        groups = group_of_row[rows]
        in_order = rows[np.argsort(groups, kind="stable")]
        ends = np.cumsum(np.bincount(groups, minlength=count))[:count]
        return [self.cell(each) for each in np.split(in_order, ends)[:count]]

    def cell(self, rows: Array) -> Cell:
        events = None if self._is_event is None else int(np.count_nonzero(self._is_event[rows]))
        shares = self._shares(rows)
        if not shares.any():
            return Cell(len(rows), events, math.nan)
        if isinstance(self._outcome, FollowUp):
            mean, influence = self.curve(rows).measure(self._outcome.endpoint)
        else:
            influence = self._outcome[rows].astype(float, copy=False)
            mean = _dot(shares, influence)
            influence -= mean
            influence *= shares
        row_variance, effective_rows = _dot(influence, influence), 1 / _dot(shares, shares)
        variance, units, by_cluster = row_variance, effective_rows, None
        if self.clusters is not None:
            clusters = self.clusters[rows]
            totals = np.bincount(clusters, influence)
            sizes = np.bincount(clusters, shares)
            variance, units = _dot(totals, totals), 1 / _dot(sizes, sizes)
            held = np.flatnonzero(totals != 0)
            by_cluster = held, totals[held]
        elif self._is_censored is not None:
            units *= 1 - _dot(shares, self._is_censored[rows])
        parts = influence**2 / (row_variance or 1)
        residuals = 1 / _dot(parts, parts) if row_variance else 0.0
        return Cell(
            rows=len(rows),
            events=events,
            mean=mean,
            row_variance=row_variance,
            effective_rows=effective_rows,
            variance=variance,
            units=units,
            residuals=residuals,
            by_cluster=by_cluster,
        )

    def curve(self, rows: Array) -> KaplanMeier:
        assert isinstance(self._outcome, FollowUp)
        times, events = self._outcome.times[rows], self._outcome.events[rows]
        return KaplanMeier(times, events, self._shares(rows))

    def difference(self, control: Cell, treated: Cell, level: float) -> Interval:
        """Welch's interval. Times without clusters get Greenwood's, as in a trial's report."""
        if isinstance(self._outcome, FollowUp) and self.clusters is None:
            variance, freedom = control.variance + treated.variance, math.inf
        else:
            variance = float(_covariance([control], [treated])[0, 0])
            freedom = min(_freedom(control, treated), self.units.degrees_of_freedom)
        cells = control, treated
        if control.events is not None and min(each.residuals for each in cells) < _FEWEST_EVENTS:
            # An arm that drew hardly any event would look certain.
            rows = np.array([each.effective_rows for each in cells])
            pooled = rows**2 @ [each.row_variance for each in cells] / rows.sum()
            variance = max(variance, pooled * np.sum(1 / rows))
        margin = two_sided_quantile(level, freedom) * math.sqrt(max(variance, 0))
        return Interval.around(treated.mean - control.mean, margin)

    def interaction_p_value(self, controls: Sequence[Cell], treated: Sequence[Cell]) -> float:
        """Of Wald's test that the difference between the arms is the same in every group.

        With large groups, it is Cochran's Q against χ². Small ones would make that too ready to
        reject. So Q is referred to Welch's (1951) F, and a group with few events or rows has at
        least the variance that the hypothesis implies.
        """
        count = len(controls)
        gaps = np.array([b.mean - a.mean for a, b in zip(controls, treated, strict=True)])
        largest = max(abs(each.mean) for each in (*controls, *treated))
        if count < 2 or not np.ptp(gaps) > _ROUNDING * largest:
            return 1.0
        covariance = _covariance(controls, treated)
        covariance += np.diag(_shortfalls(controls, treated))
        # An outcome without noise must not divide by 0.
        covariance += np.eye(count) * (_ROUNDING * largest) ** 2
        contrasts = np.diff(np.eye(count), axis=0)
        found, tested = contrasts @ gaps, count - 1
        wald = found @ np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True) @ found
        wald = max(float(wald), 0.0)

        precisions = 1 / np.diag(covariance)
        freedoms = np.array(list(map(_freedom, controls, treated)))
        noise = np.sum((1 - precisions / precisions.sum()) ** 2 / freedoms) / (count**2 - 1)
        p_value = special.fdtrc(
            tested, 1 / (3 * noise), wald / tested / (1 + 2 * (count - 2) * noise)
        )
        if self.clusters is None:
            return float(p_value)
        # Groups that share clusters have their covariances estimated too, as in Hotelling's T².
        freedom = self.units.degrees_of_freedom
        spare = freedom - tested + 1
        if spare < 1:
            return 1.0
        return float(max(p_value, special.fdtrc(tested, spare, wald / tested * spare / freedom)))

    def _shares(self, rows: Array) -> Array:
        """The rows' weights, scaled to add up to 1."""
        if self._weights is None:
            return np.broadcast_to(1 / max(len(rows), 1), len(rows))
        weights = self._weights[rows]
        return np.asarray(weights / (weights.sum() or 1))


def _covariance(controls: Sequence[Cell], treated: Sequence[Cell]) -> Array:
    """Of the groups' differences between the arms."""
    cells = [*controls, *treated]
    scales = np.sqrt([each.small_sample_factor for each in cells])
    clustered = [each.by_cluster for each in cells if each.by_cluster is not None]
    is_clustered = len(clustered) == len(cells)
    of_cells = _products(clustered) if is_clustered else np.diag([each.variance for each in cells])
    signs = np.hstack([-np.eye(len(controls)), np.eye(len(treated))]) * scales
    return np.asarray(signs @ of_cells @ signs.T)


def _products(influences: Sequence[tuple[Array, Array]]) -> Array:
    """Of each two cells' influences, summed over the clusters."""
    clusters, values = map(np.concatenate, zip(*influences, strict=True))
    starts = np.cumsum([0, *(len(held) for held, _ in influences)])
    shape = (len(influences), clusters.max(initial=0) + 1)
    table = sparse.csr_array((values, clusters, starts), shape)
    if math.prod(shape) > _MOST_DENSE:
        return np.asarray((table @ table.T).toarray())
    dense = table.toarray()
    return np.asarray(dense @ dense.T)


def _shortfalls(controls: Sequence[Cell], treated: Sequence[Cell]) -> Array:
    """What each group's variance lacks of that under the hypothesis, if it can't tell its own.

    A cell that drew no event would look certain. A rare outcome's variance goes with its mean, so
    under the hypothesis the variance per row is a term for the group plus one for the arm.
    """
    arms = (controls, treated)
    rows = np.array([[each.effective_rows for each in arm] for arm in arms])
    own = np.array([[each.row_variance for each in arm] for arm in arms])
    residuals = np.array([[each.residuals for each in arm] for arm in arms])
    per_row = own * rows
    of_arm = np.average(per_row[1] - per_row[0], weights=1 / np.sum(1 / rows, axis=0))
    of_arms = np.array([[max(-of_arm, 0)], [max(of_arm, 0)]])
    of_groups = np.maximum(np.average(per_row - of_arms, axis=0, weights=rows), 0)
    # A small group whose rows happen to be alike is drawn towards the others.
    sizes = rows.sum(axis=0)
    below = np.maximum(np.average(of_groups, weights=sizes) - of_groups, 0)
    of_groups += below * _PRIOR_ROWS / (sizes + _PRIOR_ROWS)
    lacking = np.sum((of_groups + of_arms) / rows - own, axis=0)
    return np.asarray(np.maximum(lacking, 0) * (residuals.min(axis=0) < _ENOUGH_RESIDUALS))


def _freedom(control: Cell, treated: Cell) -> float:
    """Satterthwaite's degrees of freedom, for the difference of two means."""
    variances = np.array([each.variance * each.small_sample_factor for each in (control, treated)])
    freedoms = np.array([control.degrees_of_freedom, treated.degrees_of_freedom])
    if not variances.any():
        return float(freedoms.min())
    return float(1 / np.sum((variances / variances.sum()) ** 2 / freedoms))


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("i,i", first, second))
