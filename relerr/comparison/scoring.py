"""From checked rows to scores: fit the nuisances on a bounded sample, then score every row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from relerr.comparison.footprint import check_footprint
from relerr.comparison.options import Options
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.parallel import parallel_map, worker_count
from relerr.core.sample import Sample
from relerr.inference.pairs import MOST_EXAMINED_PAIRS
from relerr.inference.scores import Scores, doubly_robust_scores, least_chances
from relerr.nuisance.crossfit import Lookup, with_fold_keys
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Task
from relerr.nuisance.registry import nuisance_model
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.training import encode_together

MOST_FITTED_ROWS = 200_000
_CHUNK_ROWS = 100_000
_CHUNK_VALUES = 2**21
_MOST_SCORING_JOBS = 8  # more would wait for the reader, each with its chunks in memory
Predictor = Callable[[Array, Array | None], Nuisances]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One arm against the control, with nuisances fitted on the rows at `positions`."""

    positions: Array
    sample: Sample
    train: Sample | None
    fit: NuisanceFit


@dataclass(frozen=True, eq=False)
class ScoredRows:
    """`schema` encodes covariates as the nuisances read them. `adapts` to pairs, if it can."""

    schema: Schema
    contrasts: list[Contrast]
    scores: Scores
    adapts: bool
    train_rows: int
    warnings: list[str]
    notes: list[str]


def score_rows(rows: CheckedRows, train: CheckedRows | None, options: Options) -> ScoredRows:
    if options.population == "overlap" and len(rows.arms.treated) > 1:
        raise RelerrError(
            "population=overlap has no meaning with several arms, as each overlaps with the "
            "control on other rows. Add treated= to compare one of them."
        )
    count, arms = len(rows.outcome), len(rows.arms.treated)
    check_room(rows, train, len(rows.predictions), options)
    fitted = rows.draw(MOST_FITTED_ROWS, int(options.seed))
    drawn = rows.take(fitted)
    further = None if train is None else train.take(train.draw(MOST_FITTED_ROWS, int(options.seed)))
    schema, sample, train_sample = encode_together(drawn, further)
    if arms > 1:
        sample, train_sample = with_fold_keys(sample, train_sample, int(options.seed))
    # The paper's pair-specific nuisances are for squared errors, two arms and the fitted rows.
    adapts = options.criterion == "error" and arms == 1 and len(fitted) == count
    known = None if further is None else further.predictions
    contrasts = [
        _fit(arm, fitted, sample, drawn.predictions, train_sample, known, adapts, options)
        for arm in range(1, arms + 1)
    ]
    scores = doubly_robust_scores(
        rows.treatment,
        rows.outcome,
        _nuisances_by_chunk(rows, schema, fitted, sample, contrasts, options.jobs),
        arms=arms,
        propensity=rows.propensity,
        weights=rows.weights,
        clusters=None if rows.clusters is None else rows.clusters.codes,
        population=options.population,
    )
    return ScoredRows(
        schema,
        contrasts,
        scores,
        adapts,
        train_rows=0 if train is None else len(train.outcome),
        warnings=[*rows.warnings, *(train.warnings if train else [])],
        notes=rows.notes,
    )


def check_room(
    rows: CheckedRows, train: CheckedRows | None, candidates: int, options: Options
) -> None:
    """Refuse a comparison of so many `candidates` if the memory will not do. Nothing is fitted."""
    arms, count = len(rows.arms.treated), len(rows.outcome)
    fitted = sum(min(len(each.outcome), MOST_FITTED_ROWS) for each in (rows, train) if each)
    values = fitted * len((train or rows).schema.names)
    check_footprint(
        count,
        candidates,
        arms,
        values,
        options.jobs,
        clustered=rows.clusters is not None,
        unheld_columns=0 if rows.folds is None else candidates * arms,  # levelled across folds
    )


def _fit(
    arm: int,
    positions: Array,
    sample: Sample,
    predictions: Array,
    further: Sample | None,
    known: Array | None,
    adapts: bool,
    options: Options,
) -> Contrast:
    """`predictions` and `known` are the candidates' for `sample` and for the `further` rows."""
    chosen, sample = sample.in_contrast(arm), sample.contrast(arm)
    clip = float(least_chances(sample.treatment, sample.weights).min())
    train = train_predictions = None
    if further is not None and {0, arm} <= set(np.unique(further.treatment)):
        train = further.contrast(arm)
        if known is not None and len(known):
            train_predictions = known[:, arm - 1, further.in_contrast(arm)]
    pairs = tuple(combinations(range(len(predictions)), 2))
    if len(pairs) > MOST_EXAMINED_PAIRS or not adapts:
        pairs = ()
    predictions = predictions[:, arm - 1, chosen]
    task = Task(
        sample,
        predictions,
        pairs,
        int(options.seed),
        train,
        train_predictions,
        clip,
        jobs=options.jobs,
    )
    return Contrast(positions[chosen], sample, train, nuisance_model(options.nuisance).fit(task))


def _nuisances_by_chunk(
    rows: CheckedRows,
    schema: Schema,
    fitted: Array,
    sample: Sample,
    contrasts: Sequence[Contrast],
    jobs: int | None,
) -> Iterator[tuple[Array, Array]]:
    """Positions of rows, and there each contrast's μ₀, μ₁ and e."""
    yield fitted, np.array([_on_fitted_rows(fitted, sample, each) for each in contrasts])
    if len(fitted) == len(rows.outcome):
        return
    unseen = np.ones(len(rows.outcome), dtype=bool)
    unseen[fitted] = False
    size = min(_CHUNK_ROWS, _CHUNK_VALUES // max(1, len(rows.schema.names)))
    starts = range(0, len(unseen), size)
    frames = rows.chunks(size)
    score = partial(_predict_chunk, schema, list(map(_predictor, contrasts)))

    group_of = None
    if sample.clusters is not None and sample.fold_keys is not None:
        group_of = Lookup(sample.clusters, sample.fold_keys)

    def calls() -> Iterator[tuple[Array, pd.DataFrame, Array | None]]:
        for start, frame in zip(starts, frames, strict=True):
            within = np.flatnonzero(unseen[start : start + size])
            if len(within):
                groups = None if rows.clusters is None else rows.clusters.codes[start + within]
                if groups is not None and group_of is not None:
                    groups = group_of(groups)
                yield start + within, frame.take(within), groups

    jobs = min(worker_count(jobs), _MOST_SCORING_JOBS)
    yield from parallel_map(score, calls(), jobs, label="Scoring", total=len(starts), remote=True)


def _on_fitted_rows(fitted: Array, sample: Sample, contrast: Contrast) -> Array:
    own = np.isin(fitted, contrast.positions, assume_unique=True)
    values = np.empty((3, len(own)))
    values[:, own] = contrast.fit.shared.as_rows()
    if sample.fold_keys is not None:  # the rows of other arms
        others = _predictor(contrast)(sample.covariates[~own], sample.fold_keys[~own])
        values[:, ~own] = others.as_rows()
    return values


def _predictor(contrast: Contrast) -> Predictor:
    if contrast.fit.predict is None:
        raise RelerrError(
            "This nuisance model scores only the rows that it is fitted on, so it serves for two "
            f"arms and at most {MOST_FITTED_ROWS:,} rows. Choose another, such as stacked."
        )
    return contrast.fit.predict


def _predict_chunk(
    schema: Schema,
    predictors: Sequence[Predictor],
    positions: Array,
    frame: pd.DataFrame,
    groups: Array | None,
) -> tuple[Array, Array]:
    covariates = schema.encode(frame)
    return positions, np.array([predict(covariates, groups).as_rows() for predict in predictors])
