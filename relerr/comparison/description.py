"""The records that say what was asked, of which rows, and how those came to their arms."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relerr import __version__
from relerr.inference.scores import unclipped_propensity
from relerr.inference.sensitivity import strongest_covariate
from relerr.results.records import Basis, Confounding, Settings
from relerr.scoring.options import Options
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows

_PROPENSITY_BINS = 40


def settings_of(rows: CheckedRows, options: Options) -> Settings:
    cost = np.zeros(1) if rows.cost is None else rows.cost
    endpoint = None if rows.follow_up is None else rows.follow_up.endpoint
    return Settings(
        level=float(options.level),
        population=options.population,
        nuisance=options.nuisance if isinstance(options.nuisance, str) else "your own",
        seed=int(options.seed),
        criterion=options.criterion,
        better=options.better,
        cost=None if np.ptp(cost) else float(cost.flat[0]),
        budget=None if options.budget is None else float(options.budget),
        target=None if endpoint is None else endpoint.target,
        horizon=None if endpoint is None else endpoint.horizon,
        release=__version__,
    )


def basis_of(
    rows: CheckedRows, train: CheckedRows | None, scored: ScoredRows, arm: int | None
) -> Basis:
    """For one treated `arm`, counted from 0, or for all of them."""
    is_treated = rows.treatment > 0 if arm is None else rows.treatment == arm + 1
    return Basis(
        rows=len(rows),
        treated_rows=int(is_treated.sum()),
        train_rows=0 if train is None else len(train),
        clusters=None if rows.clusters is None else scored.scores.units.count,
        weighted=rows.weights is not None,
        covariates=scored.schema.covariates,
        folds=None if rows.folds is None else len(np.unique(rows.folds)),
        control=str(rows.arms.control),
        treated=None if arm is None else str(rows.arms.treated[arm]),
        treatment_name=rows.treatment_name,
        outcome_name=rows.outcome_name,
        tested_share=rows.share,
        event_name=None if rows.follow_up is None else rows.follow_up.endpoint.event_name,
    )


def confounding_of(scored: ScoredRows, arm: int) -> Confounding:
    contrast, least, sources = scored.contrasts[arm], scored.scores.least, scored.schema.sources
    sample, clip = contrast.sample, None
    if sample.propensity is None and least is not None:
        clip = float(min(least[0], least[arm + 1]))
    propensity = unclipped_propensity(sample, contrast.fit.shared)

    def counts(treatment: int) -> list[int]:
        found, _ = np.histogram(propensity[sample.treatment == treatment], _PROPENSITY_BINS, (0, 1))
        return found.tolist()

    covariate, strength = strongest_covariate(sample, sources) if sources else (None, None)
    return Confounding(clip, counts(0), counts(1), covariate, strength)


def confounding_over(arms: Sequence[Confounding]) -> Confounding:
    """That of the most confounded arm. A histogram is of one arm alone."""
    strongest = max(arms, key=lambda each: each.covariate_strength or 0)
    return replace(strongest, control_counts=[], treated_counts=[])
