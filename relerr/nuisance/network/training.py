"""Full-batch Adam on batches of networks, and the warm start from which every pair's begins."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from torch import Tensor

from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.estimators.neural.kernels import Adam
from relerr.nuisance.network.model import LOGIT, Architecture, Networks
from relerr.nuisance.network.objectives import WarmStartObjective
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import RowTensors, Standardiser

# Past about this many activations in one layer, a batch leaves a CPU's cache and slows down.
_CPU_BATCH_ACTIVATIONS = 600_000
_GPU_BATCH_ACTIVATIONS = 50_000_000
_FOLDS = 4
_VALIDATION_ROWS = 240  # folds are held out in turn until this many rows have been scored


class Objective(Protocol):
    networks: Networks
    variables: list[tuple[Tensor, Tensor]]

    def differentiate(self) -> None:
        """Fill the gradient of every (value, gradient) in `variables`."""
        ...


def batches(count: int, architecture: Architecture, inputs: Tensor) -> Iterator[slice]:
    """Slices of `count` networks, as even as they can be."""
    budget = _CPU_BATCH_ACTIVATIONS if inputs.is_cpu else _GPU_BATCH_ACTIVATIONS
    largest = max(1, budget // (inputs.shape[1] * (architecture.width + 1)))
    size = math.ceil(count / math.ceil(count / largest))
    return (slice(start, start + size) for start in range(0, count, size))


def cosine_decay(learning_rate: float, steps: int) -> list[float]:
    return [learning_rate * (1 + math.cos(math.pi * step / steps)) / 2 for step in range(steps)]


def minimise(objective: Objective, learning_rates: list[float]) -> None:
    """One Adam step per learning rate, in place."""
    networks = objective.networks
    trainable = networks.architecture.trainable(networks.parameters)
    optimisers = [(Adam(value), gradient) for value, gradient in objective.variables]
    for learning_rate in learning_rates:
        objective.differentiate()
        networks.gradient.mul_(trainable)
        for adam, gradient in optimisers:
            adam.step(gradient, learning_rate)


@dataclass(frozen=True)
class WarmStart:
    """The settings that a warm start depends on, and its training."""

    architecture: Architecture
    lambda1: float
    steps: int
    learning_rate: float

    @classmethod
    def of(cls, settings: NetworkSettings, inputs: int) -> "WarmStart":
        architecture = Architecture(inputs, settings.width, settings.depth)
        return cls(architecture, settings.lambda1, settings.warm_steps, settings.warm_learning_rate)

    def train(self, rows: RowTensors, strengths: Sequence[float], seed: int) -> Tensor:
        """The parameters of one network per penalty strength."""
        start = rows.inputs.new_tensor(self.architecture.initial_parameters(seed))
        parameters = start.repeat(len(strengths), 1)
        strength = rows.inputs.new_tensor(strengths)
        for batch in batches(len(strengths), self.architecture, rows.inputs):
            networks = Networks(self.architecture, parameters[batch], rows.inputs)
            objective = WarmStartObjective(networks, rows, strength[batch], self.lambda1)
            minimise(objective, cosine_decay(self.learning_rate, self.steps))
        return parameters

    def choose_strength(
        self, sample: Sample, standardiser: Standardiser, strengths: Sequence[float], seed: int
    ) -> float:
        """The strength with the least factual squared error on held-out rows."""
        folds = assign_folds(sample, _FOLDS, seed)
        if len(strengths) == 1 or folds.max() == 0:
            return float(np.median(strengths))
        losses, scored = np.zeros(len(strengths)), 0
        for fold in np.unique(folds):
            fitting, held_out = (
                standardiser.rows(sample.take(mask)) for mask in (folds != fold, folds == fold)
            )
            parameters = self.train(fitting, strengths, seed)
            _, outputs = Networks(self.architecture, parameters, held_out.inputs).forward()
            errors = held_out.arms * (outputs[:, :LOGIT] - held_out.outcome) ** 2
            losses += (errors * held_out.share).sum(dim=(1, 2)).cpu().numpy()
            scored += len(held_out.outcome)
            if scored >= _VALIDATION_ROWS:
                break
        return strengths[int(losses.argmin())]
