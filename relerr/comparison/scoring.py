"""From checked rows to scores: fit the nuisances on a bounded sample, then score every row.

Where confounding is left, the nuisances then grow on further rows (see `nuisance/growth.py`), and
every row gets a second score that shows the bias.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np
import pandas as pd

from relerr.comparison.bias import bias_messages, with_bias
from relerr.comparison.folds import check_whole_clusters
from relerr.comparison.footprint import check_footprint, rows_that_fit
from relerr.comparison.options import Options
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import deal_folds, subsample
from relerr.core.parallel import parallel_map, worker_count
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.inference.clipping import least_chances
from relerr.inference.pairs import MOST_EXAMINED_PAIRS
from relerr.inference.scores import Scores, doubly_robust_scores, sample_scores
from relerr.inference.statistics import RowIndex, row_blocks
from relerr.nuisance.crossfit import Lookup, with_fold_keys
from relerr.nuisance.growth import (
    Growth,
    can_grow,
    grow,
    leaves_confounding,
    linear_nuisances,
    stage_sizes,
)
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Task
from relerr.nuisance.registry import nuisance_model
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.training import encode_together

MOST_FITTED_ROWS = 200_000
_CHUNK_ROWS = 100_000
_CHUNK_VALUES = 2**21
_MOST_SCORING_JOBS = 8  # more would wait for the reader, each with its chunks in memory
_LINEAR_START_ROWS = 100_000  # from here on, the stack adds little to grown nuisances
Predictor = Callable[[Array, Array | None], Nuisances]


@dataclass(frozen=True, eq=False)
class Contrast:
    """One arm against the control, with nuisances fitted on the rows at `positions`.

    `is_confounded` says that a probe found confounding which may be left. `reference` are
    other nuisances of the same rows, which show the bias.
    """

    positions: Array
    sample: Sample
    train: Sample | None
    fit: NuisanceFit
    is_confounded: bool = False
    reference: Nuisances | None = None

    def scores(self, population: str) -> Scores:
        """Those of the fitted rows alone."""
        scores = sample_scores(self.sample, self.fit.shared, None, population)
        if self.reference is None:
            return scores
        return with_bias(scores, sample_scores(self.sample, self.reference, None, population))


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
    count, arms = len(rows.outcome), len(rows.arms.treated)
    check_setup(rows, train, len(rows.predictions), options)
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
        _fit(arm, fitted, count, sample, drawn.predictions, train_sample, known, adapts, options)
        for arm in range(1, arms + 1)
    ]
    table = _Table(rows, schema, fitted, sample, options)
    warnings, notes = list[str](), list[str]()
    if any(contrast.is_confounded for contrast in contrasts):
        growths = [table.grow(arm, contrast) for arm, contrast in enumerate(contrasts, 1)]
        contrasts, scores = table.scores_with_bias(contrasts, growths)
        warnings, notes = bias_messages(scores, growths, rows.arms.treated)
    else:
        scores = table.scores((at, values[0]) for at, values in table.nuisances(contrasts))
    return ScoredRows(
        schema,
        contrasts,
        scores,
        adapts,
        train_rows=0 if train is None else len(train.outcome),
        warnings=[*rows.warnings, *(train.warnings if train else []), *warnings],
        notes=[*rows.notes, *notes],
    )


def check_setup(
    rows: CheckedRows, train: CheckedRows | None, candidates: int, options: Options
) -> None:
    """Refuse what needs no fit to be refused, for a comparison of so many `candidates`."""
    if options.population == "overlap" and len(rows.arms.treated) > 1:
        raise RelerrError(
            "population=overlap has no meaning with several arms, as each overlaps with the "
            "control on other rows. Add treated= to compare one of them."
        )
    check_whole_clusters(rows)
    if check := getattr(nuisance_model(options.nuisance), "check", None):
        check(rows.outcome, rows.weights)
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
    all_rows: int,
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
    model = nuisance_model(options.nuisance)
    if not can_grow(sample):
        return Contrast(positions[chosen], sample, train, model.fit(task))
    # The stack may take up all that a short probe can find, and still leave a bias.
    fit = linear_nuisances(task) if _grows(options) else model.fit(task)
    confounded = leaves_confounding(sample, fit.shared.as_rows(), all_rows, task.seed, task.jobs)
    if _grows(options) and not (confounded and len(sample) >= _LINEAR_START_ROWS):
        fit = model.fit(task)
    return Contrast(positions[chosen], sample, train, fit, confounded)


def _grows(options: Options) -> bool:
    return getattr(nuisance_model(options.nuisance), "grows", False)


@dataclass(frozen=True, eq=False)
class _Table:
    """All the `rows`, of which `sample` holds those at the positions `fitted` in numbers."""

    rows: CheckedRows
    schema: Schema
    fitted: Array
    sample: Sample
    options: Options

    def scores(self, chunks: Iterable[tuple[RowIndex, Array]]) -> Scores:
        rows = self.rows
        return doubly_robust_scores(
            rows.treatment,
            rows.outcome,
            chunks,
            arms=len(rows.arms.treated),
            propensity=rows.propensity,
            weights=rows.weights,
            clusters=self._clusters,
            population=self.options.population,
        )

    def grow(self, arm: int, contrast: Contrast) -> Growth:
        """A model that the user chose stays as it is, and one stage only measures its bias."""
        if not contrast.is_confounded:
            return Growth()
        seed, jobs = int(self.options.seed), self.options.jobs
        sample = replace(contrast.sample, fold_keys=self._halves[contrast.positions])
        own = np.flatnonzero(np.isin(self.rows.treatment, (0, arm)))

        def load(size: int) -> Sample:
            if size <= len(sample):
                return sample.take(subsample(len(sample), size, seed))
            return self._load(own[subsample(len(own), size, seed)])

        stages = partial(grow, sample, contrast.fit.shared.as_rows(), load, seed=seed, jobs=jobs)
        if not _grows(self.options):
            return Growth(reference=stages([len(sample)])[0])
        most = max(rows_that_fit(len(own), sample.covariates.shape[1]), len(sample))
        *_, before, last = stages(
            stage_sizes(most), starts_from_stack=len(sample) < _LINEAR_START_ROWS
        )
        return Growth(last, before, is_cut_short=last.rows == most < len(own))

    def scores_with_bias(
        self, contrasts: Sequence[Contrast], growths: Sequence[Growth]
    ) -> tuple[list[Contrast], Scores]:
        """The contrasts with the nuisances that score their rows, and the scores."""
        values = np.empty((2, len(contrasts), 3, len(self.rows.outcome)))
        for positions, chunk in self.nuisances(contrasts, growths):
            values[..., positions] = chunk
        grown = []
        for arm, contrast in enumerate(contrasts):
            used, reference = (Nuisances(*each[arm][:, contrast.positions]) for each in values)
            fit = NuisanceFit(used, notes=contrast.fit.notes)
            grown.append(replace(contrast, fit=fit, reference=reference))
        blocks = list(row_blocks(values.shape[-1]))
        both = [self.scores((rows, each[..., rows]) for rows in blocks) for each in values]
        return grown, with_bias(*both)

    def nuisances(
        self, contrasts: Sequence[Contrast], growths: Sequence[Growth] = ()
    ) -> Iterator[tuple[Array, Array]]:
        """Positions of rows, and there each contrast's μ₀, μ₁ and e.

        Their first axis holds the nuisances to use and, given `growths`, the reference.
        """
        sample, count = self.sample, len(self.rows.outcome)
        halves = self._halves if growths else np.broadcast_to(0, count)
        starts = np.array([self._on_fitted_rows(each) for each in contrasts])
        yield self.fitted, _grown(growths, sample.covariates, halves[self.fitted], starts)
        if len(self.fitted) == count:
            return
        unseen = np.ones(count, dtype=bool)
        unseen[self.fitted] = False
        group_of = None
        if sample.clusters is not None and sample.fold_keys is not None:
            group_of = Lookup(sample.clusters, sample.fold_keys)

        def calls() -> Iterator[tuple[Array, pd.DataFrame, Array | None, Array]]:
            for positions, frame in self._chunks(unseen):
                groups = None if self._clusters is None else self._clusters[positions]
                if groups is not None and group_of is not None:
                    groups = group_of(groups)
                yield positions, frame, groups, halves[positions]

        predictors = list(map(_predictor, contrasts))
        score = partial(_predict_chunk, self.schema, predictors, growths=growths)
        jobs = min(worker_count(self.options.jobs), _MOST_SCORING_JOBS)
        total = -(-count // self._chunk_rows)
        yield from parallel_map(score, calls(), jobs, label="Scoring", total=total, remote=True)

    @property
    def _clusters(self) -> Array | None:
        return None if self.rows.clusters is None else self.rows.clusters.codes

    @property
    def _chunk_rows(self) -> int:
        return min(_CHUNK_ROWS, _CHUNK_VALUES // max(1, len(self.rows.schema.names)))

    @cached_property
    def _halves(self) -> Array:
        seed = derive_seed(int(self.options.seed), "halves")
        return deal_folds(self.rows.treatment, self._clusters, 2, seed).astype(np.int8)

    def _chunks(self, wanted: Array) -> Iterator[tuple[Array, pd.DataFrame]]:
        size = self._chunk_rows
        for start, frame in zip(range(0, len(wanted), size), self.rows.chunks(size), strict=True):
            within = np.flatnonzero(wanted[start : start + size])
            if len(within):
                yield start + within, frame.take(within)

    def _load(self, positions: Array) -> Sample:
        """Rows of one contrast. Read in chunks, they are in memory only as numbers."""
        rows, wanted = self.rows, np.zeros(len(self.rows.outcome), dtype=bool)
        wanted[positions] = True
        covariates = np.empty((len(positions), self.sample.covariates.shape[1]))
        for at, frame in self._chunks(wanted):
            covariates[np.searchsorted(positions, at)] = self.schema.encode(frame)
        return Sample(
            covariates,
            rows.treatment[positions] > 0,
            rows.outcome[positions],
            weights=None if rows.weights is None else rows.weights[positions],
            clusters=None if self._clusters is None else self._clusters[positions],
            fold_keys=self._halves[positions],
        )

    def _on_fitted_rows(self, contrast: Contrast) -> Array:
        sample, own = self.sample, np.isin(self.fitted, contrast.positions, assume_unique=True)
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
    halves: Array,
    growths: Sequence[Growth],
) -> tuple[Array, Array]:
    covariates = schema.encode(frame)
    starts = np.array([predict(covariates, groups).as_rows() for predict in predictors])
    return positions, _grown(growths, covariates, halves, starts)


def _grown(growths: Sequence[Growth], covariates: Array, halves: Array, starts: Array) -> Array:
    if not growths:
        return starts[None]
    values = [each(covariates, halves, start) for each, start in zip(growths, starts, strict=True)]
    return np.swapaxes(values, 0, 1)
