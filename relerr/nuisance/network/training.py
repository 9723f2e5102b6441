"""Full-batch Adam on batches of networks that fit the processor's cache."""

import math
from collections.abc import Iterator
from typing import Protocol

import torch
from torch import Tensor

from relerr.nuisance.network.model import Architecture, Networks

# Past about this many activations in one layer, a batch leaves a CPU's cache and slows down.
_CPU_BATCH_ACTIVATIONS = 600_000
_GPU_BATCH_ACTIVATIONS = 50_000_000
_BETAS, _EPSILON = (0.9, 0.999), 1e-8  # torch's defaults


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
    """One Adam step per learning rate, in place.

    Written out because torch.optim takes a second to import and adds a third to these steps.
    """
    networks = objective.networks
    trainable = networks.architecture.trainable(networks.parameters)
    state = [(torch.zeros_like(value), torch.zeros_like(value)) for value, _ in objective.variables]
    for step, learning_rate in enumerate(learning_rates, start=1):
        objective.differentiate()
        networks.gradient.mul_(trainable)
        correction = math.sqrt(1 - _BETAS[1] ** step)
        step_size = learning_rate * correction / (1 - _BETAS[0] ** step)
        for (value, gradient), (mean, square) in zip(objective.variables, state, strict=True):
            mean.lerp_(gradient, 1 - _BETAS[0])
            square.lerp_(gradient.square_(), 1 - _BETAS[1])
            spread = torch.sqrt(square, out=gradient).add_(_EPSILON * correction)
            value.addcdiv_(mean, spread, value=-step_size)
