"""Designs in which a warning must name the cause, each with a sound twin that resembles it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import relerr
from relerr.core.arrays import Array
from scripts.studies.calibration_data import booster

ROWS = 3_000
Arguments = dict[str, Any]


@dataclass(frozen=True)
class Cause:
    """`draw(rng, is_faulty)` gives the arguments of `compare`. Only a fault should get `code`."""

    code: str
    fault: str
    twin: str
    draw: Callable[[Generator, bool], Arguments]


def _covariates(rng: Generator, rows: int = ROWS) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(rows, 3)), columns=list("abc"))


def _arguments(X: pd.DataFrame, arm: Any, outcome: Any, **options: Any) -> Arguments:
    usual = {"candidates": {"flat": 0.5}, "nuisance": "linear"}
    return {"X": X, "treatment": arm, "outcome": outcome} | usual | options


def _t_learner(X: pd.DataFrame, arm: Array, outcome: Any, new: pd.DataFrame) -> Array:
    x, y = X.to_numpy(), np.asarray(outcome)
    control, treated = (booster(x[arm == each], y[arm == each], 50) for each in (0, 1))
    return np.asarray(treated(new.to_numpy()) - control(new.to_numpy()))


def targeted_by_a_score(rng: Generator, is_faulty: bool) -> Arguments:
    X, hidden = _covariates(rng), rng.normal(size=ROWS)
    old, arm = 0.5 + 0.5 * hidden, rng.random(ROWS) < np.where(hidden > 0, 0.7, 0.3)
    outcome = rng.normal(hidden + X["a"] + 0.5 * arm)
    return _arguments(X if is_faulty else X.assign(old=old), arm, outcome, candidates={"old": old})


def targeted_by_a_rule(rng: Generator, is_faulty: bool) -> Arguments:
    X, hidden = _covariates(rng), rng.normal(size=ROWS)
    picks = hidden + X["a"] > 1
    chance = np.where(picks, 0.7, 0.45)
    arm = rng.random(ROWS) < chance
    options = {"criterion": "policy", "propensity": 0.5 if is_faulty else chance}
    outcome = rng.normal(hidden + 0.5 * arm)
    return _arguments(X, arm, outcome, candidates={"old": relerr.Rule(picks)}, **options)


def lost_outcomes(rng: Generator, is_faulty: bool, is_trial: bool) -> Arguments:
    """In the twin, rows drop out by a covariate, which outside a trial also drives the arm."""
    X, noise = _covariates(rng), rng.normal(size=ROWS)
    arm = rng.random(ROWS) < (0.5 if is_trial else expit(X["a"]))
    leaves = (X["a"] > 0) & (noise < 0) & (arm | (not is_faulty))
    outcome = (X["b"] + noise).where(rng.random(ROWS) > np.where(leaves, 0.6, 0.05))
    return _arguments(X, arm, outcome, missing="drop", propensity=0.5 if is_trial else None)


def lost_kinds(rng: Generator, is_faulty: bool) -> Arguments:
    X, arm = _covariates(rng), rng.random(ROWS) < 0.5
    leaves = (X["b"] > 0) == (arm | (not is_faulty))
    outcome = (X["b"] + rng.normal(size=ROWS)).where(rng.random(ROWS) > 0.3 * leaves)
    return _arguments(X, arm, outcome, missing="drop", propensity=0.5)


def value_per_order(rng: Generator, is_faulty: bool) -> Arguments:
    X, arm = _covariates(rng), rng.random(ROWS) < 0.5
    usual, extra = 1 + rng.poisson(2, ROWS), rng.poisson(0.5, ROWS) * arm
    value = (usual * rng.normal(50 + 5 * X["b"], 5) + 20 * extra) / (usual + extra)
    return _arguments(X, arm, value, weights=usual + extra * is_faulty, propensity=0.5)


def weights_by_outcome(rng: Generator, is_faulty: bool) -> Arguments:
    """The twin keeps every buyer and a fifth of the others, and its weights undo that."""
    rows = ROWS if is_faulty else 3 * ROWS
    X, arm = _covariates(rng, rows), rng.random(rows) < 0.5
    bought = rng.random(rows) < expit(X["b"] - 2 + 0.7 * arm)
    if is_faulty:
        basket = bought * rng.normal(50, 10, rows)
        return _arguments(X, arm, basket, weights=1 * bought, propensity=0.5)
    kept = bought | (rng.random(rows) < 0.2)
    weights = np.where(bought, 1, 5)[kept]
    return _arguments(X[kept], arm[kept], bought[kept], weights=weights, propensity=0.5)


def staggered_start(rng: Generator, is_faulty: bool, has_clusters: bool) -> Arguments:
    people, months = ROWS // 8, 8
    person, month = np.repeat(np.arange(people), months), np.tile(np.arange(months), people)
    X = _covariates(rng, people).iloc[person].reset_index(drop=True)
    arm = month >= rng.integers(1, months + 2, people)[person]
    outcome = rng.normal(rng.normal(size=people)[person] + 0.3 * month + X["b"])
    X = X if is_faulty else X.assign(month=month)
    return _arguments(X, arm, outcome, clusters=person if has_clusters else None)


def fitted_column(rng: Generator, is_faulty: bool, is_covariate: bool) -> Arguments:
    def trial() -> tuple[pd.DataFrame, Array, Array]:
        X, arm = _covariates(rng), rng.random(ROWS) < 0.5
        return X, arm, rng.normal(X["b"] + arm * (0.5 + 0.3 * X["a"]))

    X, arm, outcome = rows = trial()
    score = pd.Series(_t_learner(*(rows if is_faulty else trial()), X), name="score")
    if is_covariate:
        return _arguments(X.assign(score=score), arm, outcome, propensity=0.5)
    return _arguments(X, arm, outcome, by=score, propensity=0.5)


def fitted_on_a_skewed_outcome(rng: Generator, is_faulty: bool) -> Arguments:
    def trial() -> tuple[pd.DataFrame, Array, Array]:
        X, arm = _covariates(rng), rng.random(ROWS) < 0.5
        return X, arm, rng.lognormal(2 + 0.6 * X["a"], 1.3) + 8 * arm

    X, arm, outcome = rows = trial()
    candidates = {"booster": _t_learner(*(rows if is_faulty else trial()), X)}
    return _arguments(X, arm, outcome, candidates=candidates, propensity=0.5)


CAUSES = (
    Cause(
        "candidate_predicts_treatment",
        "a score chose who was treated",
        "the score that chose who was treated is a covariate too",
        targeted_by_a_score,
    ),
    Cause(
        "candidate_predicts_treatment",
        "a rule raised the chance of treatment, and one propensity is stated",
        "a rule raised the chance of treatment, and each row's own is stated",
        targeted_by_a_rule,
    ),
    Cause(
        "unequal_losses",
        "a trial loses more treated outcomes",
        "a trial loses as many outcomes in both arms",
        partial(lost_outcomes, is_trial=True),
    ),
    Cause(
        "unequal_losses",
        "a confounded study loses more treated outcomes",
        "the losses follow a confounder",
        partial(lost_outcomes, is_trial=False),
    ),
    Cause(
        "unequal_losses",
        "the arms lose as many rows, of opposite kinds",
        "both arms lose the same kind of rows",
        lost_kinds,
    ),
    Cause(
        "imbalanced_weights",
        "a value per order, weighted by orders that the treatment raises",
        "a value per order, weighted by earlier orders",
        value_per_order,
    ),
    Cause(
        "imbalanced_weights",
        "only buyers have weight",
        "weights undo a sampling by outcome",
        weights_by_outcome,
    ),
    Cause(
        "confounding_time",
        "a staggered start and a trend, with clusters",
        "the month is a covariate, with clusters",
        partial(staggered_start, has_clusters=True),
    ),
    Cause(
        "confounding_time",
        "a staggered start and a trend, without clusters",
        "the month is a covariate, without clusters",
        partial(staggered_start, has_clusters=False),
    ),
    Cause(
        "fitted_in_sample",
        "a `by` column fitted on these rows",
        "a `by` column fitted on other rows",
        partial(fitted_column, is_covariate=False),
    ),
    Cause(
        "fitted_in_sample",
        "a covariate fitted on these rows",
        "a covariate fitted on other rows",
        partial(fitted_column, is_covariate=True),
    ),
    Cause(
        "fitted_in_sample",
        "a booster fitted on these rows' skewed outcome",
        "a booster fitted on other rows' skewed outcome",
        fitted_on_a_skewed_outcome,
    ),
)
