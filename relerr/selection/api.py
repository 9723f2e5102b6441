"""`relerr.select`."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from relerr.comparison.inputs import checked_inputs, given_columns
from relerr.core.errors import unknown_name
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.scoring.folds import check_fold_count, fold_labels
from relerr.scoring.options import Options
from relerr.selection.choosing import choose, learner_seed
from relerr.selection.learners import named_learners
from relerr.selection.result import Selection

DEFAULT_FOLDS = 5
USES = ("leader", "blend")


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
    categories: Sequence[str | int] | None = None,
    by: Any = None,
    event: ArrayLike | None = None,
    horizon: float | None = Options.horizon,
    target: str = Options.target,
    criterion: str = Options.criterion,
    cost: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    outcome_value: ArrayLike | None = None,
    budget: float | None = Options.budget,
    max_spend: float | None = Options.max_spend,
    max_treated: int | None = Options.max_treated,
    audience: int | None = Options.audience,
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
    **columns: ArrayLike,
) -> Selection:
    """Fit each learner fold by fold, compare them on all the rows, and refit the one that leads.

    Arguments that are not listed are those of `relerr.compare`.

    Parameters
    ----------
    learners : dict or list, optional
        Built-in names such as "x_learner", and unfitted EconML, CausalML, scikit-uplift or
        metalearners estimators, which are copied. A plain regressor or classifier is fitted to each
        arm. The default is "constant", "r_lasso", "r_boosting" and "ensemble", with "hazard"
        if some times are censored. One that fails is named in `warnings`, and the rest go on.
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
    options = Options(
        criterion,
        better,
        budget,
        nuisance,
        population,
        level,
        missing,
        seed,
        jobs,
        max_spend,
        max_treated,
        audience,
        horizon,
        target,
    )
    check_use(use)
    is_count = folds is None or isinstance(folds, Number)
    if is_count:
        check_fold_count(folds)
    named = named_learners(learners, learner_seed(options))
    given = given_columns(
        columns,
        treatment=treatment,
        outcome=outcome,
        event=event,
        propensity=propensity,
        weights=weights,
        clusters=clusters,
        cost=cost,
        outcome_value=outcome_value,
    )
    given["folds"] = None if is_count else fold_labels(folds, given, fits=True)
    rows, train_rows = checked_inputs(
        X,
        given,
        {},
        train,
        treated=treated,
        control=control,
        missing=missing,
        covariates=covariates,
        categories=categories,
        by=by,
    )
    indexed = (
        each for each in (X, treatment, outcome) if isinstance(each, pd.DataFrame | pd.Series)
    )
    index = next((each.index for each in indexed), pd.RangeIndex(len(rows.kept)))
    with on_cluster(cluster):
        return choose(named, rows, index, train_rows, folds if is_count else 0, options, use)


def check_use(use: object) -> None:
    if use not in USES:
        raise unknown_name("value of use", use, USES)
