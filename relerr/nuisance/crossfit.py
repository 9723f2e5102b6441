"""Cross-fitting: each evaluation row is scored by a model that saw neither it nor its cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.nuisance.protocol import Nuisances

Model = Callable[[Array], Array]  # covariates → values, with the rows on the last axis


@dataclass(frozen=True, eq=False)
class Fold:
    """`scored` marks evaluation rows. `fitting` is the others, then the training rows."""

    scored: Array
    fitting: Sample

    def by_source(self) -> tuple[Sample, Sample]:
        """`fitting` as its evaluation rows and its training rows."""
        own = np.arange(len(self.fitting)) < np.sum(~self.scored)
        return self.fitting.take(own), self.fitting.take(~own)


def with_fold_keys(
    evaluation: Sample, train: Sample | None, seed: int
) -> tuple[Sample, Sample | None]:
    """Deals the folds once over all arms, so that no row's arm decides which model scores it.

    A training row gets the key of its cluster among the evaluation rows, or else a negative one.
    """
    keys = assign_folds(evaluation, len(evaluation), seed)
    if train is not None:
        train_keys = -1 - assign_folds(train, len(train), seed)
        if evaluation.clusters is not None and train.clusters is not None:
            shared = Lookup(evaluation.clusters, keys)(train.clusters, -1)
            train_keys = np.where(shared >= 0, shared, train_keys)
        train = replace(train, fold_keys=train_keys)
    return replace(evaluation, fold_keys=keys), train


def outer_folds_of(sample: Sample, folds: int, seed: int) -> Array:
    """Each row's fold: as its key says, or dealt now."""
    keys = sample.fold_keys
    return assign_folds(sample, folds, seed) if keys is None else keys % folds


def make_folds(evaluation: Sample, train: Sample | None, folds: int, seed: int) -> Iterator[Fold]:
    fold_of_row = outer_folds_of(evaluation, folds, seed)
    train = None if train is None else with_columns_of(evaluation, train)
    for fold in np.unique(fold_of_row):
        scored = fold_of_row == fold
        fitting = evaluation.take(~scored)
        if train is not None:
            related = in_clusters_of(train, evaluation.take(scored))
            if train.fold_keys is not None:
                related &= train.fold_keys % folds == fold
            fitting = fitting.followed_by(train.take(~related))
        if not has_both_arms(fitting):
            raise RelerrError(
                "One arm lies in a single row or cluster, so no model can be fitted without it. "
                "Add rows from that arm."
            )
        yield Fold(scored, fitting)


def has_both_arms(sample: Sample) -> bool:
    return 0 < sample.treatment.sum() < len(sample)


def with_columns_of(evaluation: Sample, train: Sample) -> Sample:
    """Training rows count as average, separate and randomised where nothing else is said.

    Joined to the evaluation rows, they would otherwise take those rows' columns away.
    """
    filled: dict[str, Any] = {}
    if evaluation.weights is not None:
        given = np.ones(len(train)) if train.weights is None else train.weights
        filled["weights"] = given * (evaluation.weights.mean() / (given.mean() or 1))
    if evaluation.clusters is not None and train.clusters is None:
        # Below every code in use, as higher ones may belong to rows that are scored later.
        filled["clusters"] = min(evaluation.clusters.min(), 0) - 2 - np.arange(len(train))
    if evaluation.propensity is not None and train.propensity is None:
        filled["propensity"] = np.full(len(train), (train.treatment.sum() + 0.5) / (len(train) + 1))
    return replace(train, **filled)


def in_clusters_of(sample: Sample, other: Sample) -> Array:
    """Marks the rows of `sample` whose cluster is in `other` too.

    With fold keys, that is any cluster of the evaluation rows, those of other arms included.
    """
    if sample.fold_keys is not None:
        return sample.fold_keys >= 0
    if sample.clusters is None or other.clusters is None:
        return np.zeros(len(sample), dtype=bool)
    return np.isin(sample.clusters, other.clusters)


class Lookup:
    """The value that goes with each of some `codes`, such as a cluster's fold."""

    def __init__(self, codes: Array, values: Array) -> None:
        self._codes, first_rows = np.unique(codes, return_index=True)
        self._values = values[first_rows]

    def __call__(self, codes: Array, default: int = 0) -> Array:
        place = np.minimum(np.searchsorted(self._codes, codes), len(self._codes) - 1)
        return np.where(self._codes[place] == codes, self._values[place], default)


class FoldModels:
    """Scores further rows, each by the model that left its group out, or else by the first.

    A row's group is its fold key if `sample` has those, and otherwise its cluster. Keys that are
    equal modulo `period` share a model.
    """

    def __init__(self, models: Sequence[Model], sample: Sample, model_of_row: Array, period: int):
        self._period = None if sample.fold_keys is None else period
        groups = sample.clusters if sample.fold_keys is None else sample.fold_keys % period
        self._models = list(models[:1] if groups is None else models)
        self._model_of = None if groups is None else Lookup(groups, model_of_row)

    def __call__(self, covariates: Array, keys: Array | None) -> Array:
        if keys is None or self._model_of is None or len(covariates) == 0:
            return self._models[0](covariates)
        chosen = self._model_of(keys if self._period is None else keys % self._period)
        groups = [np.flatnonzero(chosen == model) for model in np.unique(chosen)]
        parts = [self._models[chosen[rows[0]]](covariates[rows]) for rows in groups]
        return in_row_order(groups, parts)


def in_row_order(groups: Sequence[Array], parts: Sequence[Array]) -> Array:
    """The values of groups of row numbers that share the rows out, put back in order."""
    values = np.concatenate(parts, axis=-1)
    ordered = np.empty_like(values)
    ordered[..., np.concatenate(groups)] = values
    return ordered


@dataclass(frozen=True, eq=False)
class CrossFit:
    """The `values` of the fitted rows, each from a fit without its fold, and a way to get more."""

    values: Array
    predict: Callable[[Array, Array | None], Array]
    folds: Array

    @classmethod
    def of(
        cls, sample: Sample, count: int, seed: int, models: Sequence[Model], parts: Sequence[Array]
    ) -> "CrossFit":
        """From the model of each of the `count` folds that has rows, and its values on them."""
        folds = np.unique(outer_folds_of(sample, count, seed), return_inverse=True)[1]
        groups = [np.flatnonzero(folds == fold) for fold in range(len(models))]
        return cls(in_row_order(groups, parts), FoldModels(models, sample, folds, count), folds)


@dataclass(frozen=True)
class NuisancePredictor:
    """`NuisanceFit.predict`. Without a model of the propensity, which is then known, it is NaN."""

    means: Callable[[Array, Array | None], Array]
    propensity: Callable[[Array, Array | None], Array] | None

    def __call__(self, covariates: Array, groups: Array | None = None) -> Nuisances:
        if len(covariates) == 0:
            return Nuisances(*np.empty((3, 0)))
        control, treated = self.means(covariates, groups)
        if self.propensity is None:
            return Nuisances(control, treated, np.full(len(covariates), np.nan))
        return Nuisances(control, treated, self.propensity(covariates, groups))


def join_folds(evaluation: Sample, parts: list[tuple[Array, Nuisances]]) -> Nuisances:
    """The values of (scored rows, nuisances) in row order. A known propensity is used as given."""
    joined = np.empty((3, len(evaluation)))
    for scored, part in parts:
        joined[:, scored] = part.control_mean, part.treated_mean, part.propensity
    known = evaluation.propensity
    return Nuisances(joined[0], joined[1], joined[2] if known is None else known)
