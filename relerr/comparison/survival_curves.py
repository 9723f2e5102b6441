"""Each arm's Kaplan–Meier curve on a grid of round times, so that a result holds no row's own."""

import math

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.inference.kaplan_meier import log_log_band
from relerr.inference.statistics import two_sided_quantile
from relerr.inference.unadjusted import Outcomes
from relerr.results.records import SurvivalCurve

_MOST_TICKS = 8
_STEPS_PER_TICK = 20
_SHOWN_QUANTILE = 0.95  # of the times; the rest make a long and noisy tail
_MOST_HORIZONS = 2
_DECIMALS = 6


def survival_curves(
    outcomes: Outcomes, follow_up: FollowUp, arms: int, level: float
) -> list[SurvivalCurve]:
    """For so many `arms`, the control first. They share their ticks."""
    grid, ticks = _grid(follow_up)
    quantile, curves = two_sided_quantile(level, outcomes.units.degrees_of_freedom), []
    for arm in range(arms):
        rows = outcomes.rows_of(arm)
        own_times, curve = follow_up.times[rows], outcomes.curve(rows)
        # It ends with the step in which the arm's last row was seen.
        times = grid[: np.searchsorted(grid, own_times[-1]) + 1]
        clusters = None if outcomes.clusters is None else outcomes.clusters[rows]
        survival = curve.at(times)
        low, high = log_log_band(survival, curve.std_errors(times, clusters), quantile)
        curves.append(
            SurvivalCurve(
                times=times.tolist(),
                survival=survival.round(_DECIMALS).tolist(),
                low=low.round(_DECIMALS).tolist(),
                high=high.round(_DECIMALS).tolist(),
                ticks=ticks.tolist(),
                at_risk=(len(rows) - np.searchsorted(own_times, ticks)).tolist(),
            )
        )
    return curves


def _grid(follow_up: FollowUp) -> tuple[Array, Array]:
    """Round times from 0, with the horizon among them; and the few that an axis shows."""
    horizon = follow_up.endpoint.horizon
    end = np.clip(np.quantile(follow_up.times, _SHOWN_QUANTILE), horizon, _MOST_HORIZONS * horizon)
    power = 10.0 ** math.floor(math.log10(end / _MOST_TICKS))
    tick = next(k * power for k in (1, 2, 5, 10, 20) if end / (k * power) <= _MOST_TICKS)
    step = tick / _STEPS_PER_TICK
    # Without the rounding, a time such as 0.3 could fall just beyond the grid's own 0.3.
    grid = np.array([float(f"{k * step:.12g}") for k in range(math.ceil(end / step - 1e-9) + 1)])
    return np.union1d(grid, [horizon]), grid[::_STEPS_PER_TICK]
