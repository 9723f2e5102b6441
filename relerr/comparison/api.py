"""`relerr.compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from relerr.comparison.analysis import analyse
from relerr.comparison.inputs import checked_inputs, given_columns
from relerr.comparison.saved_terms import (
    messages_on_saved_terms,
    warnings_on_endpoints,
    with_saved_terms,
)
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.estimators.candidates import named_candidates
from relerr.results.comparison import Comparison
from relerr.scoring.folds import fold_labels
from relerr.scoring.options import Options
from relerr.scoring.rows import terms_of


@public_call()
def compare(
    X: ArrayLike | None,
    treatment: ArrayLike,
    outcome: ArrayLike,
    candidates: Mapping[str, Any] | pd.DataFrame,
    *,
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
    folds: Any = None,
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
) -> Comparison:
    """Which candidate predicts the treatment effect best on these rows, and how surely.

    For each pair it estimates δ, the first's loss minus the second's, with an interval. By default
    δ = E[(τ₁ − τ)² − (τ₂ − τ)²], where τ is the true effect (Gao 2025, arXiv 2412.18803; Guo, Li,
    Tian and Wu 2025, arXiv 2510.16419). It assumes no hidden confounding, and that no candidate was
    fitted or tuned on these rows.

    Parameters
    ----------
    X : DataFrame or array-like
        Covariates measured before treatment. They may be categorical, constant or partly missing.
    treatment : array-like
        0 and 1, booleans or yes/no words; or any labels, with `treated` or `control`.
    outcome : array-like
        Numbers, booleans or yes/no words. With `event`, the time for which each row was observed.
    candidates : dict or DataFrame
        By name: predicted effects for these rows, a number, a function of X, a fitted EconML or
        CausalML model, or a `Rule`. With several arms, predictions are a table with a column for
        each arm other than the control.
    covariates : list of str, optional
        The columns of X to adjust for. The default is all but those that look like IDs.
    categories : list of str, optional
        The columns whose numbers are codes, and not amounts. Those of an array go by position.
    by : list of str, Series or DataFrame, optional
        The columns to give `subgroups` for: names of columns of X, or other values.
    event : array-like, optional
        1 where the time ended in the event, and 0 where the row was censored. Censoring may depend
        on X and on the arm.
    horizon : float, optional
        The time up to which the effect is measured. `event` needs it.
    target : {"rmst", "survival"}, default "rmst"
        With `event`, what candidates predict an effect on: the mean time without the event up to
        the horizon, or the chance of passing the horizon without it.
    criterion : {"error", "qini", "autoc", "policy"}, default "error"
        What decides: the squared error, the quality of the ranking, or the value of treating
        where the predicted benefit exceeds `cost`.
    cost : float, array-like or dict, optional
        The expected cost of treating a row. A dict gives it by arm. It is in the outcome's unit,
        or with `outcome_value` in money.
    outcome_value : float or array-like, optional
        What one unit of the outcome is worth, as known before treatment. Costs and the policies'
        values are then in money.
    budget, max_spend, max_treated : optional
        One limit for a list: the largest share of its rows that may be treated, the most money
        that may be spent on it, or the most rows.
    audience : int, optional
        The length of the list that the limit and the totals are for. By default it has as many rows
        as were given.
    better : {"higher", "lower"}, default "higher"
        "lower" is for outcomes such as death or churn. Candidates still predict treated minus
        control. With `event`, "lower" means that the event should come sooner.
    train : tuple, optional
        Further rows (X, treatment, outcome) for the nuisances, such as those the candidates were
        fitted on. A fourth item may map "event", "propensity", "weights" and "clusters" to theirs.
    propensity : float, array-like or dict, optional
        The design's known chance of treatment, used as given. A dict gives it by arm. Rows where
        it is 0 or 1 were not tested: they are set aside, and no advice treats their kind.
    weights : array-like, optional
        Sampling weights.
    clusters : array-like, optional
        Labels of groups of related rows. Errors become cluster-robust.
    folds : array-like, splitter or list of splits, optional
        Each row's fold, if the predictions were made out of fold on these very rows.
    nuisance : str or dict, default "stacked"
        How outcomes and propensity are modelled: "stacked", "constrained" (the paper's network),
        "linear", "boosting", or ``{"outcome": regressor, "propensity": classifier}``.
    population : {"all", "overlap"}, default "all"
        "overlap" weights each row by e(1 − e), where e is its propensity.
    level : float, default 0.9
        The confidence level.
    treated : optional
        The label of the treated arm. With `control`, rows of other arms are set aside.
    control : optional
        The label of the control arm. Every other arm is then compared with it.
    missing : {"error", "drop"}, default "error"
        "drop" removes, and reports, rows that lack anything other than a covariate.
    seed : int, default 0
        The same seed gives the same result.
    jobs : int, optional
        How many cores to use; by default all that are allowed. No result depends on it.
    cluster : str, optional
        The address of a Dask scheduler, which then scores the rows of a long table.
    **columns
        For a [column role](architecture.md#a-column-role) that has been added to relerr. Any other
        keyword is a TypeError.

    Returns
    -------
    Comparison
        The verdict, each pair's interval, what each candidate is worth, who benefits, and the
        advice.

    Raises
    ------
    RelerrError
        For input that cannot be used. The message names the cause and the fix.

    Examples
    --------
    >>> import numpy as np, relerr
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(500, 2)), rng.integers(2, size=500)
    >>> outcome = treated * 2 * X[:, 0] + rng.normal(size=500)
    >>> models = {"good": 1.8 * X[:, 0], "poor": X[:, 1]}
    >>> relerr.compare(X, treated, outcome, models, propensity=0.5).winner
    'good'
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
    named = named_candidates(candidates, fewest=1)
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
    options, given, adopted = with_saved_terms(named, options, given)
    given["folds"] = fold_labels(folds, given, fits=False)
    rows, train_rows = checked_inputs(
        X,
        given,
        named,
        train,
        treated=treated,
        control=control,
        missing=missing,
        covariates=covariates,
        categories=categories,
        by=by,
    )
    with on_cluster(cluster):
        warnings, notes = messages_on_saved_terms(named, terms_of(rows, options), options, adopted)
        warnings += warnings_on_endpoints(named, options)
        rows = replace(rows, warnings=[*rows.warnings, *warnings])
        return Comparison(analyse(list(named), rows, train_rows, options, notes), named)
