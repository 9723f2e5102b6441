"""The `constrained` nuisance: which rows the paper's networks are fitted on."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.cache import Cache, Entry
from relerr.core.parallel import parallel_map
from relerr.core.sample import Sample
from relerr.core.threads import one_thread
from relerr.nuisance.crossfit import (
    FoldModels,
    in_clusters_of,
    join_folds,
    make_folds,
    with_columns_of,
)
from relerr.nuisance.differences import design_differences, difference_note, outcomes_differ
from relerr.nuisance.network.pairs import FittedNetwork, train_pairs
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import Standardiser
from relerr.nuisance.network.training import WarmStart
from relerr.nuisance.protocol import DEFAULT_CLIP, NuisanceFit, Nuisances, Pair, Task
from relerr.nuisance.recalibration import PropensityShift

_FOLDS = 5


@dataclass(frozen=True, eq=False)
class PairNetworks:
    start: FittedNetwork
    by_pair: dict[Pair, FittedNetwork]
    strength: float = 0.0

    def predict(self, pair: Pair, covariates: Array, predictions: Array | None) -> Nuisances:
        """Only sign-split heads need the candidates' `predictions`."""
        difference = None if predictions is None else predictions[pair[0]] - predictions[pair[1]]
        return self.by_pair[pair].predict(covariates, difference)

    def average_effect(self, covariates: Array, predictions: Array | None = None) -> Array:
        """The paper's learner: the mean of μ₁ − μ₀ over the pairs' networks."""
        total = np.zeros(len(covariates))
        for pair in self.by_pair:
            nuisances = self.predict(pair, covariates, predictions)
            total += nuisances.treated_mean - nuisances.control_mean
        return total / len(self.by_pair)

    __call__ = average_effect

    def moments(self, sample: Sample, predictions: Array, clip: float) -> dict[str, float]:
        """`FittedNetwork.moments`, averaged over the pairs."""
        rows = self.start.units.rows(sample)
        found = [
            network.moments(rows, predictions[first] - predictions[second], clip)
            for (first, second), network in self.by_pair.items()
        ]
        return {key: float(np.mean([each[key] for each in found])) for key in found[0]}


@dataclass(frozen=True, eq=False)
class _Part:
    """The evaluation rows that one fit scores, its own rows, and the candidates' values there."""

    scored: Array
    fitting: Sample
    predictions: Array


@dataclass(frozen=True)
class Constrained:
    """Fitted on the training rows; cross-fitted where those are missing or can't serve.

    The paper trusts its training rows, which come from the same split. With `check_train`, rows
    that differ from the evaluation rows are left out, and the evaluation rows recalibrate a
    propensity that was learnt from others. `constrain_known` keeps L_const where the rows come with
    their propensity, so that it acts on Φ alone.
    """

    network: NetworkSettings = field(default_factory=NetworkSettings)
    device: str = "cpu"
    check_train: bool = False
    constrain_known: bool = False

    def fit(self, task: Task) -> NuisanceFit:
        evaluation, train, differences = task.evaluation, task.train, []
        if self.check_train and train is not None:
            alike = with_columns_of(evaluation, train)
            differences = design_differences(evaluation, alike)
            if outcomes_differ(evaluation, alike):
                differences.append("outcomes")
            train = None if differences else train
        parts, on_train_alone = self._parts(task, train)
        calls = [(part.fitting, part.predictions, task) for part in parts]
        fits = list(parallel_map(self._fitted, calls, task.jobs, label="Fitting the networks"))
        shifts = self.check_train and train is not None and evaluation.propensity is None

        def unshifted(pair: Pair | None) -> Nuisances:
            scored = []
            for part, networks in zip(parts, fits, strict=True):
                covariates = evaluation.covariates[part.scored]
                if pair is None:
                    scored.append((part.scored, networks.start.predict(covariates)))
                    continue
                if pair not in networks.by_pair:
                    networks = self._adapted(
                        networks, part.fitting, part.predictions, (pair,), task.seed, task.clip
                    )
                predictions = task.predictions[:, part.scored]
                scored.append((part.scored, networks.predict(pair, covariates, predictions)))
            return join_folds(evaluation, scored)

        def values(pair: Pair | None) -> Nuisances:
            found = unshifted(pair)
            if not shifts:
                return found
            shift = PropensityShift(evaluation, found.propensity)
            return replace(found, propensity=shift(found.propensity))

        folds = np.argmax([part.scored for part in parts], axis=0)
        starts = FoldModels(
            [partial(_as_rows, fit.start) for fit in fits], evaluation, folds, _FOLDS
        )
        shift = PropensityShift(evaluation, unshifted(None).propensity) if shifts else None
        return NuisanceFit(
            values(None),
            values,
            fits[0] if on_train_alone and task.pairs else None,
            partial(_predict, starts, shift),
            difference_note(differences),
        )

    def _parts(self, task: Task, train: Sample | None) -> tuple[list[_Part], bool]:
        """The fits to make, and whether they read the training rows alone."""
        evaluation, every_row = task.evaluation, np.ones(len(task.evaluation), dtype=bool)
        if self.network.fit_on == "test":
            return [_Part(every_row, evaluation, task.predictions)], False
        if (
            train is not None
            and task.train_predictions is not None
            and not in_clusters_of(train, evaluation).any()
        ):
            return [_Part(every_row, train, task.train_predictions)], True
        predictions = np.reshape(task.predictions, (-1, len(evaluation)))
        return [
            _Part(fold.scored, fold.fitting, predictions[:, ~fold.scored])
            for fold in make_folds(evaluation, train, _FOLDS, task.seed)
        ], False

    def _fitted(self, sample: Sample, predictions: Array, task: Task) -> PairNetworks:
        return self.train(sample, predictions, task.pairs, task.seed, task.clip, task.cache)

    def train(
        self,
        sample: Sample,
        predictions: Array,
        pairs: tuple[Pair, ...],
        seed: int,
        clip: float = DEFAULT_CLIP,
        cache: Cache = Cache(),
    ) -> PairNetworks:
        """`predictions` cover the first rows of `sample`; the rest serve the warm start alone."""
        with one_thread():
            start, strength = self._start(
                sample.take(self._at_most(len(sample), seed)), seed, cache
            )
        return self._adapted(
            PairNetworks(start, {}, strength), sample, predictions, pairs, seed, clip, cache
        )

    def _adapted(
        self,
        networks: PairNetworks,
        sample: Sample,
        predictions: Array,
        pairs: tuple[Pair, ...],
        seed: int,
        clip: float,
        cache: Cache = Cache(),
    ) -> PairNetworks:
        if not pairs:
            return networks
        start, chosen = networks.start, self._at_most(predictions.shape[1], seed)
        settings = replace(self.network, fit_on="train")  # the rows say which they are

        def compute() -> Entry:
            with one_thread():
                rows = start.units.rows(sample.take(chosen))
                arguments = (pairs, settings, clip, networks.strength, self.constrain_known)
                fitted = train_pairs(start, rows, predictions[:, chosen], *arguments).values()
            return {
                name: np.stack([getattr(each, name).cpu().numpy() for each in fitted])
                for name in ("parameters", "corrections")[: 1 + (settings.heads == "sign_split")]
            }

        key = ["pairs", replace(self, network=settings), sample, predictions, pairs, seed, clip]
        entry = cache.get(key, compute) if settings.is_long else compute()
        tensors: list[dict[str, Any]] = [
            {name: start.units.tensor(entry[name][at]) for name in entry}
            for at in range(len(pairs))
        ]
        by_pair = {pair: replace(start, **own) for pair, own in zip(pairs, tensors, strict=True)}
        return replace(networks, by_pair=by_pair)

    def _at_most(self, rows: int, seed: int) -> Array:
        return np.sort(np.random.default_rng(seed).permutation(rows)[: self.network.max_rows])

    def _start(self, sample: Sample, seed: int, cache: Cache) -> tuple[FittedNetwork, float]:
        """The network that every pair copies, and the strength of its penalty."""
        standardiser = Standardiser(sample, self.device)
        warm_start = WarmStart.of(self.network, sample.covariates.shape[1])
        strengths = self.network.penalty_strengths

        def compute() -> dict[str, Array]:
            strength = warm_start.choose_strength(sample, standardiser, strengths, seed)
            parameters = warm_start.train(standardiser.rows(sample), [strength], seed)
            return {"parameters": parameters[0].cpu().numpy(), "strength": np.array(strength)}

        if self.network.warm_start:
            key = [
                "warm start",
                replace(sample, propensity=None),
                warm_start,
                strengths,
                seed,
                self.device,
            ]
            entry = cache.get(key, compute)
            parameters, strength = entry["parameters"], float(entry["strength"])
        else:
            parameters, strength = warm_start.architecture.initial_parameters(seed), 0.0
        return FittedNetwork(
            warm_start.architecture, standardiser, standardiser.tensor(parameters)
        ), strength


def _as_rows(network: FittedNetwork, covariates: Array) -> Array:
    found = network.predict(covariates)
    return np.array([found.control_mean, found.treated_mean, found.propensity])


def _predict(
    networks: FoldModels,
    shift: PropensityShift | None,
    covariates: Array,
    clusters: Array | None = None,
) -> Nuisances:
    if len(covariates) == 0:
        return Nuisances(*np.empty((3, 0)))
    control, treated, propensity = networks(covariates, clusters)
    return Nuisances(control, treated, propensity if shift is None else shift(propensity))
