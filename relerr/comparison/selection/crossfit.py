"""Every learner fitted without each fold in turn, and the leader on all the rows."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

from relerr.comparison.selection.learners import NamedLearner
from relerr.core.arrays import Array
from relerr.core.parallel import parallel_map
from relerr.core.sample import Sample
from relerr.estimators.adapter import FittedEffect, fit_effect, seeded_globals
from relerr.tables.schema import Schema

_MOST_PROBE_ROWS = 2000
_LONGEST_CAUSE = 300


def learner_inputs(schema: Schema, X: Any) -> tuple[Array, pd.DataFrame | None]:
    """Covariates as learners read them: a finite matrix, and the table itself if it has names."""
    if not schema.names:  # the libraries need at least one column
        return np.zeros((len(X), 1)), None
    return schema.encode(X), None if schema.labels is None else schema.table(X)


@dataclass(frozen=True, eq=False)
class FittedLearner:
    learner: NamedLearner
    arms: list[FittedEffect]
    reads_table: bool
    seed: int

    def effects(self, matrix: Array, table: pd.DataFrame | None) -> Array:
        """One row for each treated arm."""
        with _isolated(self.learner, self.seed):
            return np.array(
                [arm.effect(table if self.reads_table else matrix) for arm in self.arms]
            )


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The learners that never failed, in the order given, and the others' causes by name.

    `out_of_fold` has the axes learner, treated arm and row. `probed` has the axes learner, fold
    model, treated arm and row, for the rows at `probe`, where every fold's model predicted.
    """

    learners: list[NamedLearner]
    out_of_fold: Array
    probe: Array
    probed: Array
    failures: dict[str, str]


def cross_fit(
    learners: list[NamedLearner],
    rows: Sample,
    table: pd.DataFrame | None,
    folds: Array,
    seed: int,
    jobs: int | None,
) -> CrossFit:
    count, labels = len(folds), np.unique(folds)
    probe = np.sort(np.random.default_rng(seed).permutation(count)[:_MOST_PROBE_ROWS])
    out_of_fold = np.empty((len(learners), rows.arms - 1, count))
    probed = np.empty((len(learners), len(labels), rows.arms - 1, len(probe)))
    failures: dict[str, str] = {}
    # Apart, so that no thread of ours runs while a learner has the global random state.
    for ours in (False, True):
        places = [place for place, each in enumerate(learners) if each.shares_a_process == ours]
        fits = [(place, fold) for place in places for fold in range(len(labels))]
        given = None if ours else table
        calls = [
            (learners[at], rows, given, folds == labels[fold], probe, seed) for at, fold in fits
        ]
        prefer = "threads" if ours or jobs is None else "processes"
        # Our learners mute their libraries' warnings, which threads cannot do each for itself.
        with warnings.catch_warnings(action="ignore" if ours else None):
            results = list(
                parallel_map(_fit_fold, calls, jobs, label="Fitting", prefer=prefer, remote=True)
            )
        for (place, fold), result in zip(fits, results, strict=True):
            if isinstance(result, str):
                failures.setdefault(learners[place].name, result)
            else:
                out_of_fold[place][:, folds == labels[fold]], probed[place, fold] = result
    sound = np.array([each.name not in failures for each in learners])
    kept = [each for each in learners if each.name not in failures]
    return CrossFit(kept, out_of_fold[sound], probe, probed[sound], failures)


def refit(
    learner: NamedLearner, rows: Sample, table: pd.DataFrame | None, seed: int
) -> FittedLearner | str:
    """The learner fitted on all the rows, or the cause of its failure."""
    everyone = np.ones(len(rows), dtype=bool)
    result = _fit_and_predict(learner, rows, table, everyone, np.flatnonzero(everyone)[:10], seed)
    return result if isinstance(result, str) else result[0]


def _fit_fold(
    learner: NamedLearner,
    rows: Sample,
    table: pd.DataFrame | None,
    held_out: Array,
    probe: Array,
    seed: int,
) -> tuple[Array, Array] | str:
    asked = np.union1d(np.flatnonzero(held_out), probe)
    result = _fit_and_predict(learner, rows, table, ~held_out, asked, seed)
    if isinstance(result, str):
        return result
    return result[1][:, held_out[asked]], result[1][:, np.searchsorted(asked, probe)]


def _fit_and_predict(
    learner: NamedLearner,
    rows: Sample,
    table: pd.DataFrame | None,
    fitting: Array,
    asked: Array,
    seed: int,
) -> tuple[FittedLearner, Array] | str:
    """On the matrix; or, for a pipeline that picks its columns by name, on the user's table."""
    part = None if table is None else table.iloc[asked]
    causes = []
    for reads_table in (False,) if table is None else (False, True):
        try:
            with _isolated(learner, seed):
                arms = [
                    _fit_contrast(learner, rows, arm, fitting, table if reads_table else None)
                    for arm in range(1, rows.arms)
                ]
            fitted = FittedLearner(learner, arms, reads_table, seed)
            return fitted, fitted.effects(rows.covariates[asked], part)
        except Exception as error:
            causes.append(cause_of(error))
    if len(set(causes)) == 1:
        return causes[0]
    return f"{causes[0]} With the covariates as given, and not encoded: {causes[1]}"


def _fit_contrast(
    learner: NamedLearner, rows: Sample, arm: int, fitting: Array, table: pd.DataFrame | None
) -> FittedEffect:
    positions = rows.in_contrast(arm)
    sample = rows.contrast(arm).take(fitting[positions])
    X: Any = sample.covariates if table is None else table.iloc[positions[fitting[positions]]]
    return fit_effect(learner.template, sample, X)


def cause_of(error: Exception) -> str:
    message = " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".")
    return f"{type(error).__name__}: {message}."


@contextmanager
def _isolated(learner: NamedLearner, seed: int) -> Iterator[None]:
    """Within this a learner computes on one thread, and its global random numbers are seeded."""
    with (
        parallel_config(backend="sequential"),
        nullcontext() if learner.shares_a_process else seeded_globals(seed),
    ):
        yield


def variance_factors(predictions: Array, weights: Array | None = None) -> Array:
    """1 + s for each two learners; the last row and column are for a constant effect.

    A row's prediction depends on the other folds' outcomes, so the folds' estimates are
    correlated. The variance of δ is multiplied by 1 + s, where s estimates the share of d², the
    squared difference of two learners, that is noise which the fits have in common. This is a
    heuristic: docs/select.md has the reasoning and the simulations.

    `predictions` has the axes learner, fold model, treated arm and row.
    """
    count = len(predictions)
    factors = np.ones((count + 1, count + 1))
    for first, second in combinations(range(count), 2):
        factors[first, second] += _shared_noise(predictions[first] - predictions[second], weights)
    for place, each in enumerate(predictions):
        varies = np.ptp(each, axis=-1).any()
        centred = each - each.mean(axis=-1, keepdims=True)
        factors[place, count] += _shared_noise(centred, weights) if varies else 1
    return np.maximum(factors, factors.T)


def _shared_noise(difference: Array, weights: Array | None) -> float:
    """s = min(1, (K − 1)·v, (1 − v)(K − 1)/(K − 2)), with v = mean variance of d ÷ mean d²."""
    if weights is not None:
        difference = difference * np.sqrt(weights)
    folds, size = len(difference), np.mean(difference**2)
    if size == 0:
        return 0.0
    spread = difference.var(axis=0, ddof=1).mean() / size
    share = min(1.0, (folds - 1) * spread)  # the jackknife
    if folds > 2:
        # The jackknife counts many times over the noise that is new in each fit, as a tree's is.
        # Two fits share (K − 2)/(K − 1) of their rows, so their agreement bounds the rest.
        share = min(share, max(0.0, 1 - spread) * (folds - 1) / (folds - 2))
    return float(share)
