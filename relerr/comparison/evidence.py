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
from relerr.inference.scores import Scores, as_scores, doubly_robust_terms, overlap_terms
from relerr.inference.statistics import IndependentUnits
from relerr.nuisance.protocol import DEFAULT_CLIP, NuisanceFit, Nuisances, Task
from relerr.nuisance.registry import nuisance_model
from relerr.tables.pooling import EncodedRows, Encoding, PooledRows, encode_rows
from relerr.tables.rows import CheckedRows
from relerr.tables.streaming import chunks_of

MOST_FITTED_ROWS = 200_000
MOST_EXAMINED_PAIRS = 15
_CHUNK_ROWS = 100_000
_CHUNK_VALUES = 2**21
_MOST_SCORING_JOBS = 8  # more would wait for the reader, each with its chunks in memory
_EDGE = 1e-9
Predictor = Callable[[Array, Array | None], Nuisances]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One arm against the control, with nuisances fitted on the rows at `positions`."""

    positions: Array
    sample: Sample
    train: Sample | None
    fit: NuisanceFit


@dataclass(frozen=True, eq=False)
class Evidence:
    pooled: PooledRows
    contrasts: list[Contrast]
    scores: Scores


def gather_evidence(rows: CheckedRows, train: CheckedRows | None, options: Options) -> Evidence:
    if options.population == "overlap" and len(rows.arms.treated) > 1:
        raise RelerrError(
            "population=overlap has no meaning with several arms, as each overlaps with the "
            "control on other rows. Add treated= to compare one of them."
        )
    pooled = encode_rows(rows, train, MOST_FITTED_ROWS, int(options.seed))
    _check_room(pooled, options)
    contrasts = [_fit(pooled, arm, options) for arm in range(1, len(rows.arms.treated) + 1)]
    count, arms = len(rows.outcome), len(contrasts)
    overlap = options.population == "overlap"
    terms = np.empty((arms, count)), np.empty(count), np.empty(count if overlap else (arms, count))
    for positions, nuisances in _nuisances_by_chunk(pooled, contrasts, options.jobs):
        chunk = _terms(rows, positions, nuisances, overlap)
        for whole, part in zip(terms, chunk, strict=True):
            whole[..., positions] = part
    weights = np.broadcast_to(1.0, count) if rows.weights is None else rows.weights
    units = IndependentUnits(weights, None if rows.clusters is None else rows.clusters.codes)
    return Evidence(pooled, contrasts, as_scores(terms, rows.weights, units, options.population))


def _check_room(pooled: PooledRows, options: Options) -> None:
    rows = pooled.evaluation.checked
    candidates, arms, count = rows.predictions.shape
    values = sum(each.covariates.size for each in (pooled.evaluation, pooled.train) if each)
    check_footprint(
        count,
        candidates,
        arms,
        values,
        options.jobs,
        clustered=rows.clusters is not None,
        unheld_columns=0 if rows.folds is None else candidates * arms,  # levelled across folds
    )


def _fit(pooled: PooledRows, arm: int, options: Options) -> Contrast:
    evaluation, rows = pooled.evaluation, pooled.evaluation.checked
    chosen, sample = evaluation.contrast(arm)
    positions = evaluation.positions[chosen]
    train = train_predictions = None
    if pooled.train is not None and {0, arm} <= set(np.unique(pooled.train.treatment)):
        chosen, train = pooled.train.contrast(arm)
        known = pooled.train.checked.predictions
        if len(known):
            train_predictions = known[:, arm - 1, pooled.train.positions[chosen]]
    pairs = tuple(combinations(range(len(rows.predictions)), 2))
    if len(pairs) > MOST_EXAMINED_PAIRS or not adapts_to_pairs(pooled, options):
        pairs = ()
    predictions = rows.predictions[:, arm - 1, positions]
    task = Task(
        sample, predictions, pairs, int(options.seed), train, train_predictions, jobs=options.jobs
    )
    return Contrast(positions, sample, train, nuisance_model(options.nuisance).fit(task))


def adapts_to_pairs(pooled: PooledRows, options: Options) -> bool:
    """The paper's pair-specific nuisances are for squared errors, two arms and the fitted rows."""
    rows = pooled.evaluation.checked
    every_row = len(pooled.evaluation.positions) == len(rows.outcome)
    return options.criterion == "error" and len(rows.arms.treated) == 1 and every_row


def _nuisances_by_chunk(
    pooled: PooledRows, contrasts: Sequence[Contrast], jobs: int | None
) -> Iterator[tuple[Array, Array]]:
    """Positions of rows, and there each contrast's μ₀, μ₁ and e."""
    fitted, rows = pooled.evaluation, pooled.evaluation.checked
    yield fitted.positions, np.array([_on_fitted_rows(fitted, each) for each in contrasts])
    if len(fitted.positions) == len(rows.outcome):
        return
    unseen = np.ones(len(rows.outcome), dtype=bool)
    unseen[fitted.positions] = False
    size = min(_CHUNK_ROWS, _CHUNK_VALUES // max(1, len(pooled.encoding.encoder.names)))
    starts = range(0, len(unseen), size)
    frames = chunks_of(rows.covariates, size, pooled.text_columns)
    score = partial(_predict_chunk, pooled.encoding, list(map(_predictor, contrasts)))

    def calls() -> Iterator[tuple[Array, pd.DataFrame, Array | None]]:
        for start, frame in zip(starts, frames, strict=True):
            within = np.flatnonzero(unseen[start : start + size])
            if len(within):
                clusters = None if rows.clusters is None else rows.clusters.codes[start + within]
                yield start + within, frame.take(within), clusters

    jobs = min(worker_count(jobs), _MOST_SCORING_JOBS)
    yield from parallel_map(score, calls(), jobs, label="Scoring", total=len(starts), remote=True)


def _on_fitted_rows(fitted: EncodedRows, contrast: Contrast) -> Array:
    own = np.isin(fitted.positions, contrast.positions, assume_unique=True)
    values = np.empty((3, len(own)))
    values[:, own] = _as_rows(contrast.fit.shared)
    if not own.all():  # the rows of other arms
        clusters = None if fitted.clusters is None else fitted.clusters[~own]
        values[:, ~own] = _as_rows(_predictor(contrast)(fitted.covariates[~own], clusters))
    return values


def _predictor(contrast: Contrast) -> Predictor:
    if contrast.fit.predict is None:
        raise RelerrError(
            "This nuisance model scores only the rows that it is fitted on, so it serves for two "
            f"arms and at most {MOST_FITTED_ROWS:,} rows. Choose another, such as stacked."
        )
    return contrast.fit.predict


def _predict_chunk(
    encoding: Encoding,
    predictors: Sequence[Predictor],
    positions: Array,
    frame: pd.DataFrame,
    clusters: Array | None,
) -> tuple[Array, Array]:
    covariates = encoding(frame)
    return positions, np.array([_as_rows(predict(covariates, clusters)) for predict in predictors])


def _as_rows(nuisances: Nuisances) -> list[Array]:
    return [nuisances.control_mean, nuisances.treated_mean, nuisances.propensity]


def _terms(
    rows: CheckedRows, positions: Array, nuisances: Array, overlap: bool
) -> tuple[Array, Array, Array]:
    """Each contrast has its own model of the control; their mean serves all."""
    means = np.vstack([nuisances[:, 0].mean(axis=0), nuisances[:, 1]])
    treatment, outcome = rows.treatment[positions], rows.outcome[positions]
    known = None if rows.propensity is None else rows.propensity[:, positions]
    if overlap:
        propensity = nuisances[0, 2] if known is None else known[0]
        return overlap_terms(treatment, outcome, means, propensity)
    if known is not None:
        chances = np.vstack([1 - known.sum(axis=0), known])
    else:
        # A contrast's propensity gives its arm's odds against the control, whatever the other arms.
        among_two = np.clip(nuisances[:, 2], _EDGE, 1 - _EDGE)
        odds = np.vstack([np.ones(len(outcome)), among_two / (1 - among_two)])
        least = 2 * DEFAULT_CLIP / len(odds)
        chances = np.clip(odds / odds.sum(axis=0), least, 1 - least)
    return doubly_robust_terms(treatment, outcome, means, chances)
