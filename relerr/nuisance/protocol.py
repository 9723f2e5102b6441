"""What a nuisance model is given and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from relerr.core.arrays import Array
from relerr.core.cache import Cache
from relerr.core.sample import Sample

Pair = tuple[int, int]
DEFAULT_CLIP = 0.02  # estimated propensities are kept in [clip, 1 − clip]


@dataclass(frozen=True, eq=False)
class Task:
    """Candidates to compare on the `evaluation` rows.

    `predictions` has one row per candidate, and `pairs` index those rows. `train` holds further
    rows to learn from; the candidates may have been fitted on them. `train_predictions` is None
    when the candidates' values on those rows are unknown.
    """

    evaluation: Sample
    predictions: Array
    pairs: tuple[Pair, ...]
    seed: int
    train: Sample | None = None
    train_predictions: Array | None = None
    clip: float = DEFAULT_CLIP
    cache: Cache = field(default_factory=Cache)
    jobs: int | None = 1


@dataclass(frozen=True, eq=False)
class Nuisances:
    """μ₀, μ₁ and e on the evaluation rows. The propensity is not yet clipped."""

    control_mean: Array
    treated_mean: Array
    propensity: Array

    def as_rows(self) -> Array:
        return np.array([self.control_mean, self.treated_mean, self.propensity])


@dataclass(frozen=True, eq=False)
class NuisanceFit:
    """`shared` depends on no pair; `adapt`, if given, maps any pair of candidates to its values.

    `pair_average` maps covariates and the candidates' predictions there to the mean μ₁ − μ₀ of the
    pairs' networks. It is given only by networks that saw no evaluation outcome.

    `predict` maps the covariates and groups (or None) of further rows to their nuisances. Groups
    are fold keys if the task's rows have them, and otherwise cluster codes; a row is scored by a
    model that left its group out. It can be pickled, and its propensity is NaN where the task's is
    known. A fit read from a cache has none.
    """

    shared: Nuisances
    adapt: Callable[[Pair], Nuisances] | None = None
    pair_average: Callable[[Array, Array], Array] | None = None
    predict: Callable[[Array, Array | None], Nuisances] | None = None
    notes: tuple[str, ...] = ()

    def for_pair(self, pair: Pair) -> Nuisances:
        return self.shared if self.adapt is None else self.adapt(pair)


class NuisanceModel(Protocol):
    def fit(self, task: Task) -> NuisanceFit: ...
