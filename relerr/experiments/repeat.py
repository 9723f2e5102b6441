"""One repeat: split, fit the candidates, compare every pair, score."""

import io
import sys
import time
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from relerr.core.arrays import Array
from relerr.core.cache import Cache, Entry, fingerprint
from relerr.core.errors import DivergenceError, RelerrError
from relerr.core.files import WriteError
from relerr.core.lightgbm_import import refuse_missing_openmp
from relerr.core.paths import cache_dir
from relerr.core.provenance import code_version
from relerr.core.seeds import derive_seed
from relerr.datasets.benchmark import Split
from relerr.estimators.adapter import fit_effect, predict_effect, seeded_globals
from relerr.experiments.criteria import other_losses, r_loss, relative_error_losses
from relerr.experiments.metrics import reference_effects, score_choice, score_effects
from relerr.experiments.pair_rows import pair_rows
from relerr.experiments.results import RepeatResult
from relerr.experiments.setting import Setting, choose_device
from relerr.experiments.user_code import UserCode
from relerr.learners.pairing import choose_pairs
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.own_model import as_nuisance_model
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Task

Result = TypeVar("Result")
_ENSEMBLE = {"_target_": "relerr.learners.ensemble.Ensemble"}
_NOISY_PROPENSITY = "relerr.nuisance.network.noisy_propensity.NoisyPropensity"
_STACK = {"_target_": "relerr.nuisance.stack.stacked.Stacked"}


def run_repeat(setting: Setting, repeat: int) -> RepeatResult:
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            result = _Repeat(setting, repeat).run()
    except DivergenceError as error:
        result = RepeatResult(repeat, code_version(), stopped=str(error))
    result.seconds = time.perf_counter() - started
    return result


class _Repeat:
    def __init__(self, setting: Setting, repeat: int) -> None:
        self.setting, self.config = setting, setting.config
        self.device = choose_device(self.config["device"])
        self.result = RepeatResult(repeat, code_version(), device=self.device)
        self.split = setting.build(setting.dataset_spec).split(self.config["seed"], repeat)
        for key, code in setting.user_code.items():
            _check_once(key, code)
        self.cache = Cache(cache_dir() if self.config["cache"] else None)
        self.network = NetworkSettings(**self.config["network"])
        self.covariates = {"train": self.split.train.covariates, "test": self.split.test.covariates}
        if self.split.population is not None:
            self.covariates["population"] = self.split.population.covariates
        self.data_digest = fingerprint([self.split.train, self.covariates])
        self.details: dict[str, dict[str, float]] = defaultdict(dict)
        self.test_effects: dict[str, Array] = {}

    def run(self) -> RepeatResult:
        candidates = {}
        for name in self.config["estimators"]:
            with self._surviving(name):
                effects = self._effects(name, self.config["estimator"][name], [*self.covariates])
                self._score(name, effects["train"], effects["test"])
                candidates[name] = effects
        self._compare(candidates)
        if self.config.get("criteria") and len(candidates) > 1:
            self._choose(list(candidates))
        if "ensemble" in self.config["learners"]:
            with self._surviving("ensemble"):
                effects = self._effects("ensemble", _ENSEMBLE, ["train", "test"])
                self._score("ensemble", effects["train"], effects["test"])
        for name, (train_effect, test_effect) in reference_effects(self.split).items():
            self._score(name, train_effect, test_effect)
        if self.config.get("validate"):
            self._validate()
        self.result.details = [{"component": name, **row} for name, row in self.details.items()]
        failed = {failure["component"] for failure in self.result.failures}
        self.result.user_code = {
            key: code.digest
            for key, code in self.setting.user_code.items()
            if key.partition(".")[2] not in failed
        }
        return self.result

    def _seed(self, label: str) -> int:
        return derive_seed(self.config["seed"], self.result.repeat, label)

    @contextmanager
    def _surviving(self, component: str) -> Iterator[None]:
        """Record a component's time, or else its failure, and carry on without it."""
        started = self.cache.clock()
        try:
            yield
        except (DivergenceError, WriteError):
            raise
        except Exception as error:
            refuse_missing_openmp(error)
            message, details = f"{type(error).__name__}: {error}", traceback.format_exc()
            failure = {"component": component, "message": message, "traceback": details}
            self.result.failures.append(failure)
        else:
            self.details[component]["seconds"] = self.cache.clock() - started

    def _effects(self, name: str, spec: dict[str, Any], parts: list[str]) -> Entry:
        seed, device = self._seed(name), self.device
        user_code = self.setting.user_code.get(f"estimator.{name}")

        def compute() -> Entry:
            estimator = self.setting.build(
                spec, seed=seed, random_state=seed, device=device, jobs=1
            )
            fit_effect(estimator, self.split.train, copy=False)
            return {part: predict_effect(estimator, self.covariates[part]) for part in parts}

        key = [spec, user_code, self.data_digest, parts, seed, device]
        return self.cache.get(key, partial(_seeded, compute, seed) if user_code else compute)

    def _score(self, name: str, train_effect: Array, test_effect: Array) -> None:
        scores = score_effects(self.split, train_effect, test_effect)
        self.result.estimators.append({"estimator": name, **scores})
        self.test_effects[name] = test_effect

    def _stack(self) -> Nuisances:
        """One stack judges every setting and candidate, so that their losses can be compared."""
        test, seed = self.split.test, self._seed("nuisance")
        task = Task(test, np.empty((0, len(test))), (), seed, self.split.train, cache=self.cache)
        nuisances: Nuisances = self.setting.build(_STACK, jobs=1).fit(task).shared
        return nuisances

    def _validate(self) -> None:
        with self._surviving("validation"):
            nuisances = self._stack()
            for name in self.test_effects.keys() & self.details.keys():
                loss = r_loss(self.split.test, nuisances, self.test_effects[name])
                self.details[name]["validation_loss"] = loss

    def _choose(self, names: list[str]) -> None:
        """Each criterion picks a candidate, and only then meets the truth."""
        losses = relative_error_losses(self.result.pairs)
        with self._surviving("criteria"):
            effects = {name: self.test_effects[name] for name in names}
            losses |= other_losses(self.split.test, self._stack(), effects, self.config["clip"])
        errors = {row["estimator"]: row["pehe_out"] for row in self.result.estimators}
        self.result.criteria = [
            {"criterion": criterion, **score_choice(own, errors)}
            for criterion, own in losses.items()
        ]

    def _compare(self, candidates: dict[str, Entry]) -> None:
        config, split = self.config, self.split
        paired = [name for name in config["estimators"] if name not in config.get("unpaired", [])]
        candidates = {name: candidates[name] for name in paired if name in candidates}
        names = list(candidates)
        pairs = tuple(
            (names.index(first), names.index(second))
            for first, second in choose_pairs(paired, config["max_pairs"], config["seed"])
            if first in candidates and second in candidates
        )
        if not pairs:
            return
        test, train = (
            np.stack([candidates[name][part] for name in names]) for part in ("test", "train")
        )
        seed = self._seed("nuisance")
        task = Task(split.test, test, pairs, seed, split.train, train, config["clip"], self.cache)
        networks, seconds = None, 0.0
        for nuisance in config["nuisances"]:
            with self._surviving(nuisance):
                started = self.cache.clock()
                fit = self._fit_nuisance(nuisance, task)
                if networks is None and fit.pair_average:
                    networks, seconds = fit.pair_average, self.cache.clock() - started
                rows = pair_rows(split, candidates, task, fit, config["level"])
                self.result.pairs += [{"nuisance": nuisance, **row} for row in rows]
        if "pair_average" in config["learners"]:
            self._average_pairs("pair_average", task, networks, seconds)
        if "pair_average_on_test" in config["learners"]:
            self._average_pairs("pair_average_on_test", task)

    def _average_pairs(
        self, name: str, task: Task, networks: Any = None, seconds: float = 0.0
    ) -> None:
        """The paper's learner. A nuisance may have fitted its `networks` already, in `seconds`."""
        from relerr.nuisance.network.constrained import Constrained

        assert task.train is not None and task.train_predictions is not None
        sides = (task.train, task.train_predictions), (task.evaluation, task.predictions)
        with self._surviving(name):
            self.cache.spared.append(seconds)
            if networks is None:
                networks = Constrained(self.network, self.device).train(
                    *sides[name != "pair_average"], task.pairs, task.seed, task.clip, self.cache
                )
            self._score(name, *(networks(rows.covariates, effects) for rows, effects in sides))
        # A user's nuisance may bring a learner of its own, which has none.
        if self.config.get("moments") and hasattr(networks, "moments"):
            for side, (rows, effects) in zip(("in", "out"), sides, strict=True):
                moments = networks.moments(rows, effects, task.clip)
                self.details[name] |= {f"{key}_{side}": value for key, value in moments.items()}

    def _fit_nuisance(self, name: str, task: Task) -> NuisanceFit:
        spec, seed = self.config["nuisance"][name], self._seed(name)
        offered = {"network": self.network, "device": self.device, "jobs": 1}
        offered |= {"seed": seed, "random_state": seed, **truth_for(name, spec, self.split)}

        def fit() -> NuisanceFit:
            return as_nuisance_model(name, self.setting.build(spec, **offered)).fit(task)

        return _seeded(fit, seed) if f"nuisance.{name}" in self.setting.user_code else fit()


def truth_for(name: str, spec: dict[str, Any], split: Split) -> dict[str, object]:
    """What a nuisance is told of the truth: nothing, but for the two that are yardsticks."""
    if spec["_target_"] == _NOISY_PROPENSITY:
        return {"propensities": (split.train_truth.propensity, split.test_truth.propensity)}
    return {"truth": split.test_truth} if name == "oracle" else {}


@cache
def _check_once(key: str, code: UserCode) -> None:
    """A worker or a queued job loads the code later than the run began."""
    if UserCode.of(code.modules) != code:
        raise RelerrError(
            f"The code of {key} was edited after the run began. Restore it and resume, "
            "or choose another out=."
        )


def _seeded(compute: Callable[[], Result], seed: int) -> Result:
    """A user's component may draw from the global generators, and must not depend on its worker."""
    torch = sys.modules.get("torch")
    with seeded_globals(seed):
        result = compute()
    # Importing torch only to seed it takes seconds, so the fit that first loads it is repeated.
    return _seeded(compute, seed) if torch is None and "torch" in sys.modules else result
