"""From times to an event to an outcome for every row, with hazards that never saw its cluster."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from relerr.core.arrays import Array, cache_blocks, placed
from relerr.core.errors import RelerrError
from relerr.core.folds import deal_folds
from relerr.core.follow_up import FollowUp
from relerr.core.parallel import parallel_map, worker_count
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.nuisance.censoring import CensoringModel, Completed
from relerr.nuisance.hazards import Effort
from relerr.nuisance.stack.sizes import capped_rows, outer_folds
from relerr.scoring import sizes
from relerr.scoring.options import Options
from relerr.tables.limits import check_memory
from relerr.tables.rows import CheckedRows
from relerr.tables.times import as_follow_up, check_horizon, refuse_lone_horizon

_BYTES_PER_VALUE = 48  # of the rows that are fitted on


def uncensored(
    rows: CheckedRows, train: CheckedRows | None, options: Options
) -> tuple[CheckedRows, CheckedRows | None]:
    """With `event=`, both sets of rows get an outcome that allows for their own censoring."""
    if "event" not in rows.columns:
        refuse_lone_horizon(options.horizon, options.target)
        return rows, train
    rows = as_follow_up(rows, options.horizon, options.target)
    assert rows.follow_up is not None
    check_horizon(rows.follow_up, rows.treatment, rows.arms)
    if train is not None:
        train = _completed_rows(as_follow_up(train, options.horizon, options.target), options)
    return _completed_rows(rows, options), train


def _completed_rows(rows: CheckedRows, options: Options) -> CheckedRows:
    assert rows.follow_up is not None
    if not rows.follow_up.censored.any():
        return rows
    fitted, schema = rows.draw(sizes.MOST_FITTED_ROWS, int(options.seed)), rows.schema
    needed = _BYTES_PER_VALUE * len(fitted) * len(schema.names)
    check_memory(needed, "Fitting the hazards", "Use fewer covariates, or merge rare levels.")
    sample = rows.take(fitted).sample()
    blocks: Iterable[Array] = [sample.covariates]
    if len(fitted) < len(rows):
        blocks = map(schema.encode, rows.chunks(sizes.chunk_rows(len(schema.names))))
    found = completed(
        sample, fitted, blocks, rows.treatment, rows.clusters, rows.follow_up, options
    )
    return replace(rows, outcome=found.outcome, follow_up=with_unseen(rows.follow_up, found))


def with_unseen(follow_up: FollowUp, found: Completed) -> FollowUp:
    return replace(follow_up, unseen=np.array(found[1:], dtype=np.float32))


def outcome_within(sample: Sample, follow_up: FollowUp, options: Options) -> Array:
    """For rows that are all in memory. No other row's time has any part in it."""
    if not follow_up.censored.any():
        return follow_up.observed
    every, blocks = np.arange(len(sample)), [sample.covariates]
    found = completed(sample, every, blocks, sample.treatment, sample.clusters, follow_up, options)
    return found.outcome


def completed(
    sample: Sample,
    fitted: Array,
    blocks: Iterable[Array],
    treatment: Array,
    clusters: Array | None,
    follow_up: FollowUp,
    options: Options,
) -> Completed:
    """The `blocks` are every row's covariates, in order. `sample` holds the rows at `fitted`."""
    seed, count = derive_seed(int(options.seed), "censoring"), outer_folds(len(sample), len(sample))
    folds = deal_folds(treatment, clusters, count, seed).astype(np.int8)
    if np.ptp(folds[fitted]) == 0:
        raise RelerrError(
            "The hazards cannot be fitted on a single cluster. Add clusters, or use more folds."
        )
    own = follow_up.take(fitted)
    effort: Effort = "linear" if options.nuisance == "linear" else "quick"

    def fit(fold: int) -> CensoringModel:
        others = np.flatnonzero(folds[fitted] != fold)
        others = others[capped_rows(len(others), seed)]
        return CensoringModel.fit(sample.take(others), own.take(others), effort, seed + fold)

    each_fold = [(fold,) for fold in range(folds.max() + 1)]
    models = list(parallel_map(fit, each_fold, options.jobs, label="Fitting the hazards"))
    calls = ((each, treatment[at], follow_up.take(at), folds[at]) for at, each in placed(blocks))
    jobs = min(worker_count(options.jobs), sizes.MOST_SCORING_JOBS)
    parts = parallel_map(partial(_complete, models), calls, jobs, label="Allowing for censoring")
    values = np.empty((len(Completed._fields), len(treatment)))
    for at, part in placed(parts):
        values[:, at] = part.T
    return Completed(values[0].copy(), *values[1:])


def _complete(
    models: Sequence[CensoringModel],
    covariates: Array,
    arms: Array,
    follow_up: FollowUp,
    folds: Array,
) -> Array:
    values = np.empty((len(arms), len(Completed._fields)))
    for fold, model in enumerate(models):
        own = np.flatnonzero(folds == fold)
        for rows in (own[block] for block in cache_blocks(len(own))):
            values[rows] = np.transpose(model(covariates[rows], arms[rows], follow_up.take(rows)))
    return values
