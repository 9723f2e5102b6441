"""Simulated times to an event, in months, whose true effects are known.

The event time is Weibull: S(t) = exp(−(t / scale)^shape). Censoring is exponential, and its level
is set so that a given share of the rows is lost before the horizon.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, gamma, gammainc

HORIZON = 36
COLUMNS = 8
_CLUSTER_ROWS = 20


@dataclass(frozen=True)
class Design:
    """`censored` is the share lost before the horizon. If `informative`, that depends on the
    covariates that also set the risk, and on the arm. `crossing` hazards are not proportional.

    If `bent`, neither hazard is linear. `scale` is a typical time to the event.
    """

    censored: float = 0.4
    informative: bool = True
    confounded: bool = False
    crossing: bool = False
    whole_months: bool = False
    bent: bool = False
    scale: float = 40.0
    clustered: bool = False
    nuisance: str = "stacked"


def covariates(rows, rng):
    X = pd.DataFrame(rng.normal(size=(rows, COLUMNS))).add_prefix("x")
    return X.assign(stage=rng.integers(3, size=rows))


def _weibull(design, X, arm):
    risk = 0.5 * X["x0"] + 0.3 * X["x1"] + 0.25 * (X["stage"] - 1)
    benefit = 0.25 + 0.35 * X["x2"] + 0.2 * (X["stage"] - 1)
    if design.bent:
        risk = risk + 0.8 * (np.abs(X["x3"]) - 0.8) + 0.3 * X["x0"] * X["x1"]
        benefit = 0.8 * (X["x2"] > 0) * (X["x0"] > -0.5) + 0.2 * (X["stage"] - 1)
    shape = np.ones(len(X))
    if design.crossing:
        shape = np.where(arm, 0.7, 1.5) * np.exp(0.25 * np.tanh(X["x1"].to_numpy()))
    return design.scale * np.exp(arm * benefit - risk).to_numpy(), shape


def true_mean(design, X, arm, target):
    scale, shape = _weibull(design, X, arm)
    if target == "survival":
        return np.exp(-((HORIZON / scale) ** shape))
    if design.whole_months:
        return sum(np.exp(-((month / scale) ** shape)) for month in range(HORIZON))
    return scale * gamma(1 + 1 / shape) * gammainc(1 / shape, (HORIZON / scale) ** shape)


def true_effect(design, X, target):
    return true_mean(design, X, 1, target) - true_mean(design, X, 0, target)


def draw(design, rows, rng, level=None):
    """A frame of the covariates, `arm`, `months` and `event`, and perhaps `site`."""
    X, sites = covariates(rows, rng), np.arange(rows) // _CLUSTER_ROWS
    chance = expit(0.6 * X["x0"] - 0.5 * X["x2"]) if design.confounded else 0.5
    arm, luck = (rng.random(rows) < chance).astype(int), rng.exponential(size=rows)
    leaving = np.zeros(rows)
    if design.clustered:  # a site has one arm, and a third of its rows share their luck
        arm, shared = arm[sites * _CLUSTER_ROWS], rng.random(rows) < 1 / 3
        luck = np.where(shared, rng.exponential(size=rows)[sites], luck)
    if design.informative:
        leaving = (0.2 + 0.4 * arm) * X["x0"] - 0.3 * X["x2"] + 0.5 * arm
        leaving = leaving + design.bent * 0.7 * (np.minimum(np.abs(X["x3"]), 2) - 0.8)
    scale, shape = _weibull(design, X, arm)
    times = scale * luck ** (1 / shape)
    lost = rng.exponential(size=rows) / np.exp(leaving + (level or _level(design)))
    if design.whole_months:
        times, lost = np.ceil(times), np.ceil(lost)
    data = X.assign(arm=arm, months=np.minimum(times, lost), event=(times <= lost).astype(int))
    return data.assign(site=sites) if design.clustered else data


@cache
def _level(design):
    def excess(level):
        data = draw(design, 50_000, np.random.default_rng(0), level)
        return ((data["event"] == 0) & (data["months"] < HORIZON)).mean() - design.censored

    return brentq(excess, -9, -1, xtol=1e-3)
