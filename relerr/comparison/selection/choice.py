"""From checked rows and learners to a `Selection`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from relerr.comparison.analysis import analyse
from relerr.comparison.options import Options
from relerr.comparison.selection.crossfit import (
    CrossFit,
    FittedLearner,
    cross_fit,
    learner_inputs,
    refit,
)
from relerr.comparison.selection.fitting import takes_weights
from relerr.comparison.selection.folds import folds_of
from relerr.comparison.selection.instability import variance_factors
from relerr.comparison.selection.learners import Learner
from relerr.comparison.selection.result import OutOfFold, Selection
from relerr.core.errors import RelerrError
from relerr.core.seeds import derive_seed
from relerr.nuisance.registry import nuisance_model
from relerr.tables.cells import listing
from relerr.tables.rows import CheckedRows


def learner_seed(options: Options) -> int:
    """One for every learner and fold, so that no result depends on names or their order."""
    return derive_seed(options.seed, "learners")


def choose(
    learners: list[Learner],
    rows: CheckedRows,
    index: pd.Index,
    train: CheckedRows | None,
    fold_count: int,
    options: Options,
    notes: Sequence[str] = (),
    *,
    refits: bool = True,
) -> Selection:
    """`index` labels all the rows given, kept or not."""
    nuisance_model(options.nuisance)  # a mistyped name should not cost the fits
    folds, seed = folds_of(rows, fold_count, options.seed), learner_seed(options)
    matrix, table = learner_inputs(rows.schema, rows.covariates)
    sample = rows.sample(matrix)
    fits = cross_fit(learners, sample, table, folds, seed, options.jobs)
    failures = [f"Learner {name!r} failed. {cause}" for name, cause in fits.failures.items()]
    if not fits.learners:
        raise RelerrError(" ".join(["No learner could be fitted.", *failures]))
    warnings = [f"{failure} It takes no part in the verdict." for failure in failures]

    names, factors = [each.name for each in fits.learners], None
    if options.criterion == "error":  # ranks and policies are as unstable as analyse assumes
        weights = None if rows.weights is None else rows.weights[fits.probe]
        factors = variance_factors(fits.probed, weights)
    predicted = replace(rows, predictions=fits.out_of_fold, folds=folds)
    notes = [*notes, *_weight_notes(fits, rows)]
    estimates = analyse(names, predicted, train, options, notes, factors)

    model: FittedLearner | str = "The leader was not refitted."
    if refits:
        leader = estimates.leader
        model = refit(fits.learners[names.index(leader)], sample, table, seed)
        if isinstance(model, str):
            model = f"Learner {leader!r} failed on all the rows, so it cannot predict. {model}"
            warnings.append(model)
    estimates = replace(estimates, fitted_here=True, warnings=[*warnings, *estimates.warnings])
    held_out = OutOfFold(fits.out_of_fold, folds, rows.kept, index, rows.arms.treated)
    return Selection(estimates, held_out, rows.schema, model)


def _weight_notes(fits: CrossFit, rows: CheckedRows) -> list[str]:
    unweighted = [each.name for each in fits.learners if not takes_weights(each)]
    if rows.weights is None or not np.ptp(rows.weights) or not unweighted:
        return []
    return [
        f"Fitted without the weights, for lack of a sample_weight: {listing(unweighted, 10)}. "
        "All learners are judged with them."
    ]
