"""`relerr.compare`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from relerr.comparison.analysis import analyse
from relerr.comparison.folds import fold_labels
from relerr.comparison.inputs import checked_inputs
from relerr.comparison.options import Options
from relerr.comparison.result import Comparison
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.estimators.candidates import named_candidates


@public_call()
def compare(
    X: Any,
    treatment: Any,
    outcome: Any,
    candidates: Mapping[str, Any] | pd.DataFrame,
    *,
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
) -> Comparison:
    """Which candidate predicts the treatment effect best on these rows, and how surely.

    For each pair it estimates δ, the first's loss minus the second's, with an interval. By default
    δ = E[(τ₁ − τ)² − (τ₂ − τ)²], where τ is the true effect (Gao 2025, arXiv 2412.18803; Guo, Li,
    Tian and Wu 2025, arXiv 2510.16419). It assumes no hidden confounding, and that no candidate was
    fitted or tuned on these rows.

    Args:
        X: Covariates measured before treatment, as a DataFrame, an array or a list of rows. They
            may be categorical, constant or partly missing.
        treatment: 0/1, booleans or yes/no words; any labels with `treated` or `control`.
        outcome: Numbers, booleans or yes/no words.
        candidates: By name: predicted effects for these rows, a number, a function of X, or a
            fitted EconML or CausalML model. With several arms, predictions are a table with a
            column for each arm other than the control.
        covariates: The names of the columns of X to adjust for. The default is all but those
            that look like IDs.
        by: Columns to give the effect by: names of columns of X, or a Series or table of values.
        criterion: What decides: "error", the ranking's "qini" or "autoc", or the value of the
            "policy" that treats where the predicted benefit exceeds `cost`.
        cost: Of treating a row, in the outcome's unit: a number, one per row, or either by arm.
        budget: The largest share of the rows that a policy may treat.
        better: "lower" for outcomes such as death or churn. Candidates still predict treated
            minus control.
        train: Further rows (X, treatment, outcome) for the nuisances, such as those the candidates
            were fitted on. A fourth item may map "propensity", "weights" and "clusters" to theirs.
        propensity: The design's known chance of treatment: a number, one per row, or either by
            arm. Used as given.
        weights: Sampling weights.
        clusters: Labels of groups of related rows. Errors become cluster-robust.
        folds: Each row's fold, if the predictions were made out of fold on these very rows;
            or the scikit-learn splitter, or list of splits, that was used.
        nuisance: How outcomes and propensity are modelled: "stacked", "constrained" (the paper's
            network), "linear", "boosting", or {"outcome": regressor, "propensity": classifier}.
        population: "all", or "overlap" to weight each row by e(1 − e).
        level: The confidence level.
        treated: The label of the treated arm. With `control`, rows of other arms are set aside.
        control: The label of the control arm. Every other arm is then compared with it.
        missing: "drop" removes, and reports, rows that lack anything other than a covariate.
        seed: The same seed gives the same result.
        jobs: How many cores to use; by default all that are allowed. No result depends on it.
        cluster: The address of a Dask scheduler, which then scores the rows of a long table.

    Raises:
        RelerrError: For input that cannot be used. The message names the cause and the fix.
    """
    options = Options(criterion, better, budget, nuisance, population, level, missing, seed, jobs)
    named = named_candidates(candidates, fewest=1)
    columns = {"treatment": treatment, "outcome": outcome, "propensity": propensity}
    columns |= {"weights": weights, "clusters": clusters, "cost": cost}
    columns["folds"] = fold_labels(folds, columns, fits=False)
    rows, train_rows = checked_inputs(
        X,
        columns,
        named,
        train,
        treated=treated,
        control=control,
        missing=missing,
        covariates=covariates,
        by=by,
    )
    with on_cluster(cluster):
        return Comparison(analyse(list(named), rows, train_rows, options))
