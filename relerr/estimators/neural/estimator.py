"""A network behind `fit` and `effect`."""

from abc import abstractmethod
from dataclasses import dataclass, fields

import numpy as np
import torch

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import assign_folds
from relerr.core.formulas import Formula
from relerr.core.sample import Sample
from relerr.core.threads import one_thread
from relerr.estimators.base import ScaledEstimator
from relerr.estimators.neural.blocks import Batch, Likelihood, as_tensor, likelihood_of
from relerr.estimators.neural.training import Network, Schedule, train

_ONE_VALIDATION_ROW_IN = 5


@dataclass(kw_only=True, eq=False)
class NetworkEstimator(ScaledEstimator):
    """The settings that all networks have. `steps` is shared among the stages of training."""

    width: int = 48
    steps: int = 280
    batch_size: int = 512
    learning_rate: float = 0.015
    device: str = "cpu"

    def __post_init__(self) -> None:
        self._require_counts("width", "steps", "batch_size")
        self._require_positive("learning_rate")
        self._require_non_negative(*(f.name for f in fields(self) if f.name.endswith("_weight")))
        try:
            torch.empty(0, device=self.device)
        except Exception as error:  # torch raises another type for each missing backend
            raise RelerrError(f"device={self.device} is not available: use device=cpu.") from error

    @abstractmethod
    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network: ...

    def _fit(self, sample: Sample) -> None:
        random = torch.Generator().manual_seed(self.seed)
        folds = assign_folds(sample, _ONE_VALIDATION_ROW_IN, self.seed)
        network = self._build(
            sample.covariates.shape[1], likelihood_of(sample.outcome, sample.weights), random
        )
        self._network = network.to(self.device)
        # An overflow is reported by `train`, with its remedy.
        with one_thread(), torch.enable_grad(), np.errstate(all="ignore"):
            train(
                self._network,
                Batch.of(sample, self.device),
                torch.tensor(folds == 0, device=self.device),
                Schedule(self.steps, self.batch_size, self.learning_rate),
                random,
            )

    def _formula(self) -> Formula:
        return self._network.formula().then(self._network.likelihood.effect_formula())

    def _effect(self, covariates: Array) -> Array:
        with one_thread(), torch.no_grad():
            effect = self._network.effect(as_tensor(covariates, self.device))
        return effect.cpu().numpy().astype(np.float64)
