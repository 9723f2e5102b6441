"""Time as a confounder, in a table that has several rows for each person or store."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtri

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.regressions import learnt_part, residuals, slopes, tamed
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association, unit_totals
from relerr.core.sample import Sample
from relerr.inference.statistics import sampling_weights

_SHAPES = 4  # a trend, and seasons of up to two cycles
_SHARE_ALARMS = 0.001
_ERRORS = 4.0
_COLLINEAR = 0.1  # of the variance of A − e is left, if all rows switch at one time
_UNEXPLAINED = 0.1  # of the variance of the treated share's course
_SORTED = 0.98
_ROWS_PROBED = 200
_MOST_ROWS = 20_000


def places_in_clusters(clusters: Array, positions: Array) -> Array:
    """For the rows at `positions`: how many of its cluster's rows precede each, and its size."""
    is_wanted = np.zeros(int(clusters.max()) + 1, dtype=bool)
    is_wanted[clusters[positions]] = True
    rows = np.flatnonzero(is_wanted[clusters])
    own, at = clusters[rows], np.searchsorted(rows, positions)
    earlier = pd.Series(own).groupby(own, sort=False).cumcount().to_numpy()
    return np.array([earlier[at], np.bincount(own)[own[at]]])


def check_periods(
    sample: Sample, propensity: Array, noise: Array, places: Array | None = None
) -> Iterator[Diagnostic]:
    """A cluster's rows usually stand in the order of time. `noise` is Y − μ_A.

    A − e must change along that order, and the noise must follow that change. `places` are those
    of `places_in_clusters` in the whole table, if `sample` is a part of it.
    """
    units = _runs(sample.covariates) if sample.clusters is None else sample.clusters
    if units is None:
        return
    if places is None:
        places = places_in_clusters(np.unique(units, return_inverse=True)[1], np.arange(len(units)))
    weights, unexpected = sampling_weights(sample), sample.treatment - propensity
    # The part of A − e that changes with a row's place in its cluster.
    course = residuals(sample, unexpected) - residuals(sample, unexpected, _shapes(*places))
    [evidence] = association(sample, sample.treatment, propensity, course[:, None])
    if evidence**2 <= chdtri(_SHAPES, _SHARE_ALARMS):
        return
    within = residuals(sample, unexpected - course)
    size = weights @ within**2
    if size <= _COLLINEAR * weights @ unexpected**2:
        return
    # A few extreme outcomes would hide the trend, so the tests read the tamed noise.
    columns = np.column_stack([noise, tamed(noise), course])
    left, usual, apart = residuals(sample, columns, unexpected[:, None]).T
    [slope], [slope_error] = slopes(sample, usual, apart[:, None])
    terms = weights * within * usual
    # Time is harmless if comparing rows of one period moves the effect by under a standard error.
    is_harmless = abs(terms.sum()) <= np.linalg.norm(unit_totals(sample, terms))
    if abs(slope) <= _ERRORS * slope_error or is_harmless:
        return
    shift = (weights * within) @ left / size
    if _is_sorted(sample, units) or _is_known(sample, course):
        return
    whose = "that share their covariates" if sample.clusters is None else "of each cluster"
    fix = "Add the period, such as the month, as a covariate."
    if sample.propensity is not None:
        fix += " Leave the propensity out, unless it is each row's chance in its own period."
    yield Diagnostic(
        "confounding_time",
        f"The treated share and the outcome change together along the rows {whose}, as when "
        "treatment starts at different times and the outcome has a trend. Time then passes for an "
        f"effect: allowing for it would move the average effect by roughly {shift:+.2g}. {fix}",
    )


def _runs(covariates: Array) -> Array | None:
    """Without clusters, a person's rows show as a run of equal covariates. None if few do."""
    if np.array_equal(covariates[0], covariates[-1]):  # as where there are none
        return None
    probed = subsample(len(covariates) - 1, _ROWS_PROBED)
    if np.mean((covariates[probed] == covariates[probed + 1]).all(axis=1)) < 1 / 3:
        return None
    return np.cumsum(np.r_[False, (covariates[1:] != covariates[:-1]).any(axis=1)])


def _shapes(earlier: Array, sizes: Array) -> Array:
    """Cosines that add up to 0 in each cluster, so that no difference between clusters counts."""
    waves = np.arange(1, _SHAPES + 1)
    return np.cos(np.pi * np.outer((earlier + 0.5) / sizes, waves)) * (waves < sizes[:, None])


def _is_sorted(sample: Sample, units: Array) -> bool:
    """Whether the outcome set the order within the clusters. The arms then follow it too."""
    order = np.lexsort([sample.treatment, units])
    together = (np.diff(units[order]) == 0) & (np.diff(sample.treatment[order]) == 0)
    steps = np.sign(np.diff(sample.outcome[order]))[together]
    return bool(abs(steps.sum()) > _SORTED * np.abs(steps).sum())


def _is_known(sample: Sample, course: Array) -> bool:
    """Whether the covariates tell the time already, so that adding it would not help."""
    if sample.covariates.shape[1] == 0:
        return False
    rows = subsample(len(sample), _MOST_ROWS)
    rest = course[rows] - learnt_part(sample.take(rows), course[rows])
    return bool(rest.var() < _UNEXPLAINED * course.var())
