"""Every learner fitted without each fold in turn, and the leader on all the rows."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relerr.comparison.selection.fitting import FittedEffect, fit_learner, isolated
from relerr.comparison.selection.learners import Learner
from relerr.core.arrays import Array
from relerr.core.parallel import parallel_map
from relerr.core.sample import Sample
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
    learner: Learner
    arms: list[FittedEffect]
    reads_table: bool
    seed: int

    def effects(self, matrix: Array, table: pd.DataFrame | None) -> Array:
        """One row for each treated arm."""
        with isolated(self.learner, self.seed):
            return np.array(
                [arm.effect(table if self.reads_table else matrix) for arm in self.arms]
            )


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The learners that never failed, in the order given, and the others' causes by name.

    `out_of_fold` has the axes learner, treated arm and row. `probed` has the axes learner, fold
    model, treated arm and row, for the rows at `probe`, where every fold's model predicted.
    """

    learners: list[Learner]
    out_of_fold: Array
    probe: Array
    probed: Array
    failures: dict[str, str]


def cross_fit(
    learners: list[Learner],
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
    learner: Learner, rows: Sample, table: pd.DataFrame | None, seed: int
) -> FittedLearner | str:
    """The learner fitted on all the rows, or the cause of its failure."""
    everyone = np.ones(len(rows), dtype=bool)
    result = _fit_and_predict(learner, rows, table, everyone, np.flatnonzero(everyone)[:10], seed)
    return result if isinstance(result, str) else result[0]


def _fit_fold(
    learner: Learner,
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
    learner: Learner,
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
            with isolated(learner, seed):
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
    learner: Learner, rows: Sample, arm: int, fitting: Array, table: pd.DataFrame | None
) -> FittedEffect:
    positions = rows.in_contrast(arm)
    sample = rows.contrast(arm).take(fitting[positions])
    X: Any = sample.covariates if table is None else table.iloc[positions[fitting[positions]]]
    return fit_learner(learner, sample, X)


def cause_of(error: Exception) -> str:
    message = " ".join(str(error).split())[:_LONGEST_CAUSE].rstrip(".")
    return f"{type(error).__name__}: {message}."
