"""`relerr.select`: deal the folds, fit and compare the learners, and refit the chosen one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd

from relerr.comparison.analysis import analyse
from relerr.comparison.inputs import checked_inputs
from relerr.comparison.options import Options
from relerr.comparison.selection.crossfit import (
    CrossFit,
    FittedLearner,
    cross_fit,
    learner_inputs,
    refit,
    variance_factors,
)
from relerr.comparison.selection.learners import NamedLearner, named_learners
from relerr.comparison.selection.result import OutOfFold, Selection
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require
from relerr.core.folds import deal_folds, unit_codes
from relerr.core.parallel import on_cluster
from relerr.core.seeds import derive_seed
from relerr.core.threads import public_call
from relerr.estimators.routing import takes_weights
from relerr.nuisance.registry import nuisance_model
from relerr.tables.cells import listing
from relerr.tables.rows import CheckedRows

DEFAULT_FOLDS = 5
_MOST_FOLDS = 100


@public_call()
def select(
    X: Any,
    treatment: Any,
    outcome: Any,
    learners: Mapping[str, Any] | Sequence[Any] | None = None,
    *,
    folds: Any = DEFAULT_FOLDS,
    covariates: Sequence[str] | None = None,
    by: Any = None,
    criterion: str = Options.criterion,
    cost: Any = None,
    budget: float | None = Options.budget,
    better: str = Options.better,
    train: tuple[Any, ...] | None = None,
    propensity: Any = None,
    weights: Any = None,
    clusters: Any = None,
    nuisance: str | Mapping[str, Any] = Options.nuisance,
    population: str = Options.population,
    level: float = Options.level,
    treated: object = None,
    control: object = None,
    missing: str = Options.missing,
    seed: int = Options.seed,
    jobs: int | None = Options.jobs,
    cluster: Any = None,
) -> Selection:
    """Fit each learner fold by fold, compare them on all the rows, and refit the one that leads.

    The result has all that `compare` gives, with intervals widened for the folds' dependence, and
    `leader`, `effect(X_new)`, `out_of_fold` and `folds`. Arguments not listed are `compare`'s.

    Args:
        learners: A dict by name, or a list, of built-in names such as "x_learner" and of unfitted
            EconML, CausalML or scikit-learn-style estimators, which are copied. A plain regressor
            or classifier is fitted to each arm. The default is "constant", "r_lasso", "r_boosting"
            and "ensemble". One that fails is named in `warnings`, and the rest go on.
        folds: How many, stratified by arm and with whole clusters; or each row's fold.
        train: Further rows for the nuisances. No learner sees them.
        jobs: How many fits run at once. Left out, the default learners use all cores, and others
            take turns in this process. No result depends on it.
        cluster: The address of a Dask scheduler, which then runs the fits.

    Raises:
        RelerrError: For input that cannot be used, or if every learner fails.
    """
    options = Options(criterion, better, budget, nuisance, population, level, missing, seed, jobs)
    is_count = folds is None or isinstance(folds, Number)
    if is_count:
        check_fold_count(folds)
    named = named_learners(learners, learner_seed(options))
    columns = {"treatment": treatment, "outcome": outcome, "propensity": propensity}
    columns |= {"weights": weights, "clusters": clusters, "cost": cost}
    columns["folds"] = None if is_count else folds
    rows, train_rows = checked_inputs(
        X,
        columns,
        {},
        train,
        treated=treated,
        control=control,
        missing=missing,
        covariates=covariates,
        by=by,
    )
    indexed = (
        each for each in (X, treatment, outcome) if isinstance(each, pd.DataFrame | pd.Series)
    )
    index = next((each.index for each in indexed), pd.RangeIndex(len(rows.kept)))
    with on_cluster(cluster):
        return choose(named, rows, index, train_rows, folds if is_count else 0, options)


def learner_seed(options: Options) -> int:
    """One for every learner and fold, so that no result depends on names or their order."""
    return derive_seed(options.seed, "learners")


def choose(
    learners: list[NamedLearner],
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
    unweighted = [each.name for each in fits.learners if not takes_weights(each.template)]
    if rows.weights is None or not np.ptp(rows.weights) or not unweighted:
        return []
    return [
        f"Fitted without the weights, for lack of a sample_weight: {listing(unweighted, 10)}. "
        "All learners are judged with them."
    ]


def check_fold_count(count: object) -> None:
    valid = isinstance(count, Integral) and 2 <= int(count) <= _MOST_FOLDS
    require(valid, "folds", count, f"a whole number from 2 to {_MOST_FOLDS}")


def folds_of(rows: CheckedRows, count: int, seed: int) -> Array:
    """Each row's fold, from 0: the rows' own, or else `count` that keep clusters whole."""
    units = unit_codes(None if rows.clusters is None else rows.clusters.codes, len(rows.outcome))
    if rows.folds is None:
        kind = "rows" if rows.clusters is None else "clusters"
        require(count <= units.max() + 1, "folds", count, f"at most the {units.max() + 1} {kind}")
        folds = deal_folds(rows.treatment, units, count, derive_seed(seed, "select"))
    else:
        folds = np.unique(rows.folds, return_inverse=True)[1]
        check_fold_count(folds.max() + 1)
        if np.unique(np.column_stack([units, folds]), axis=0).shape[0] > units.max() + 1:
            raise RelerrError(
                "A cluster lies in several of the folds given. Keep each cluster whole, or give "
                "the number of folds."
            )
    for number, label in enumerate([rows.arms.control, *rows.arms.treated]):
        if np.ptp(folds[rows.treatment == number]) == 0:
            raise RelerrError(
                f"The arm {label!r} lies in a single fold, so no learner can be fitted without "
                "that fold. Add rows or clusters from that arm."
            )
    return folds
