"""`relerr.select`: deal the folds, fit and compare the learners, and refit the chosen one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relerr.comparison.analysis import analyse, covariates_differ_by_fold
from relerr.comparison.folds import check_fold_count, fold_labels, folds_of
from relerr.comparison.inputs import checked_inputs
from relerr.comparison.options import Options
from relerr.comparison.scoring import check_setup, score_rows
from relerr.comparison.selection.crossfit import LearnerRows, cross_fit, refit, variance_factors
from relerr.comparison.selection.learners import NamedLearner, named_learners, shortcomings
from relerr.comparison.selection.result import OutOfFold, Selection
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.folds import unit_codes
from relerr.core.parallel import on_cluster
from relerr.core.seeds import derive_seed
from relerr.core.threads import public_call
from relerr.inference.criteria.candidate import Candidate
from relerr.inference.scores import Scores
from relerr.learners.aggregation import blend_weights
from relerr.learners.ensemble import Ensemble
from relerr.learners.model import Member, Model, Terms
from relerr.tables.rows import CheckedRows

DEFAULT_FOLDS = 5
USES = ("leader", "blend")
_ENSEMBLE_COUNTS = 3  # in a blend: it is already a mean of several models


@public_call()
def select(
    X: ArrayLike | None,
    treatment: ArrayLike,
    outcome: ArrayLike,
    learners: Mapping[str, Any] | Sequence[Any] | None = None,
    *,
    folds: Any = DEFAULT_FOLDS,
    use: str = USES[0],
    covariates: Sequence[str] | None = None,
    by: Any = None,
    criterion: str = Options.criterion,
    cost: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    budget: float | None = Options.budget,
    better: str = Options.better,
    train: tuple[Any, ...] | None = None,
    propensity: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    weights: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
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

    Arguments that are not listed are those of `relerr.compare`.

    Parameters
    ----------
    learners : dict or list, optional
        Built-in names such as "x_learner", and unfitted EconML, CausalML, scikit-uplift or
        metalearners estimators, which are copied. A plain regressor or classifier is fitted to each
        arm. The default is "constant", "r_lasso", "r_boosting" and "ensemble". One that fails is
        named in `warnings`, and the rest go on.
    folds : int, array-like, splitter or list of splits, default 5
        How many, stratified by arm and with whole clusters; each row's fold; or a scikit-learn
        splitter or its splits, whose test sets must cover each row once.
    use : {"leader", "blend"}, default "leader"
        What predicts for new rows: the leader, or a weighted mean of the learners that cannot be
        told from it.
    train : tuple, optional
        Further rows for the nuisances. No learner sees them.
    jobs : int, optional
        How many fits run at once. Left out, the default learners use all cores, and others take
        turns in this process. No result depends on it.
    cluster : str, optional
        The address of a Dask scheduler, which then runs the fits.

    Returns
    -------
    Selection
        All that `compare` gives, with intervals widened for the folds' dependence; and `leader`,
        `weights`, `effect(X)`, `treat(X)`, `save_model(folder)`, `out_of_fold` and `folds`.

    Raises
    ------
    RelerrError
        For input that cannot be used, or if every learner fails.

    Examples
    --------
    >>> import numpy as np, relerr
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 400))
    >>> treated = np.arange(400) % 2
    >>> outcome = 3 * x * treated + noise
    >>> chosen = relerr.select(x[:, None], treated, outcome, ["constant", "r_lasso"])
    >>> chosen.winner, chosen.effect([[-1], [1]]).round()
    ('r_lasso', array([-3.,  3.]))
    """
    options = Options(criterion, better, budget, nuisance, population, level, missing, seed, jobs)
    check_use(use)
    is_count = folds is None or isinstance(folds, Number)
    if is_count:
        check_fold_count(folds)
    named = named_learners(learners, learner_seed(options))
    columns = {"treatment": treatment, "outcome": outcome, "propensity": propensity}
    columns |= {"weights": weights, "clusters": clusters, "cost": cost}
    columns["folds"] = None if is_count else fold_labels(folds, columns, fits=True)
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
        return choose(named, rows, index, train_rows, folds if is_count else 0, options, use)


def learner_seed(options: Options) -> int:
    """One for every learner and fold, so that no result depends on names or their order."""
    return derive_seed(options.seed, "learners")


def check_use(use: object) -> None:
    if use not in USES:
        raise unknown_name("value of use", use, USES)


def choose(
    learners: list[NamedLearner],
    rows: CheckedRows,
    index: pd.Index,
    train: CheckedRows | None,
    fold_count: int,
    options: Options,
    use: str,
    notes: Sequence[str] = (),
) -> Selection:
    """`index` labels all the rows given, kept or not."""
    folds, seed = folds_of(rows, fold_count, options.seed), learner_seed(options)
    rows = replace(rows, folds=folds)
    check_setup(rows, train, len(learners), options)
    given = LearnerRows.of(rows)
    fits = cross_fit(learners, given, folds, seed, options.jobs)
    failures = [f"Learner {name!r} failed. {cause}" for name, cause in fits.failures.items()]
    if not fits.learners:
        raise RelerrError(" ".join(["No learner could be fitted.", *failures]))
    warnings, lacking = shortcomings(fits.lacks, given.sample, rows.schema)
    warnings = [f"{failure} It takes no part in the verdict." for failure in failures] + warnings

    names, factors = [each.name for each in fits.learners], None
    if options.criterion == "error":  # ranks and policies are as unstable as analyse assumes
        weights = None if rows.weights is None else rows.weights[fits.probe]
        factors = variance_factors(fits.probed, weights)
    rows = replace(rows, predictions=fits.out_of_fold)
    scored = score_rows(rows, train, options)
    estimates = analyse(names, rows, train, options, [*notes, *lacking], factors, scored)
    blend = _blend(fits.learners, estimates.best_set, rows, scored.scores, options.criterion)
    estimates = replace(estimates, fitted_here=True, use=use, blend=blend)

    model = _refitted(fits.learners, estimates.weights_in_use, given, rows, options)
    warnings += [model] if isinstance(model, str) else []
    estimates = replace(estimates, warnings=[*warnings, *estimates.warnings])
    held_out = OutOfFold(fits.out_of_fold, folds, rows.kept, index, rows.arms.treated)
    if options.budget is not None:
        differ, used = covariates_differ_by_fold(rows, scored), estimates.weights_in_use.values()
        levelled: Any = sum(
            weight * Candidate(each, scored.scores, folds=folds, folds_differ=differ).levelled
            for weight, each in zip(used, fits.out_of_fold, strict=True)
            if weight
        )
        held_out = replace(held_out, levelled=levelled)
    return Selection(estimates, held_out, model)


def terms_of(rows: CheckedRows, options: Options) -> Terms:
    cost = np.zeros((len(rows.arms.treated), 1)) if rows.cost is None else rows.cost
    by_arm = None if np.ptp(cost, axis=1).any() else cost[:, 0].tolist()
    return Terms(options.better, by_arm, options.budget and float(options.budget))


def _blend(
    fitted: list[NamedLearner],
    best_set: list[str],
    rows: CheckedRows,
    scores: Scores,
    criterion: str,
) -> dict[str, float]:
    """Weights for the learners of the best set, by their squared errors over all the arms."""
    names, (arms, count) = [each.name for each in fitted], scores.effects.shape
    best = [names.index(name) for name in best_set]
    effects = rows.predictions[best].reshape(len(best), -1)
    units = unit_codes(None if rows.clusters is None else rows.clusters.codes, count)
    target, row_weights = scores.effects.ravel(), np.tile(scores.weights, arms)
    if criterion in ("qini", "autoc"):  # only the order counts, so a wrong scale must cost nothing
        effects = np.array([_calibrated(each, target, row_weights) for each in effects])
    weights = blend_weights(effects, target, row_weights, np.tile(units, arms))
    weights[[isinstance(fitted[index].template, Ensemble) for index in best]] *= _ENSEMBLE_COUNTS
    weights /= weights.sum()
    return dict.fromkeys(names, 0.0) | dict(zip(best_set, weights.tolist(), strict=True))


def _calibrated(effects: Array, target: Array, weights: Array) -> Array:
    """The rising line in `effects` that fits the target best."""
    centred = effects - np.average(effects, weights=weights)
    slope = max((weights * centred) @ target, 0) / (weights @ centred**2) if np.ptp(effects) else 0
    return np.asarray(np.average(target, weights=weights) + slope * centred)


def _refitted(
    learners: list[NamedLearner],
    weights: Mapping[str, float],
    given: LearnerRows,
    rows: CheckedRows,
    options: Options,
) -> Model | str:
    """The learners that have weight, fitted on all the rows; or why that failed."""
    members = []
    for learner in (each for each in learners if weights[each.name]):
        fitted = refit(learner, given, learner_seed(options))
        if isinstance(fitted, str):
            return (
                f"Learner {learner.name!r} failed on all the rows, so it cannot predict. {fitted}"
            )
        members.append(Member(learner.name, weights[learner.name], fitted))
    return Model(rows.schema, rows.arms, members, terms_of(rows, options))
