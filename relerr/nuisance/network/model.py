"""A batch of small Dragonnets, with a hand-derived backward pass.

Tensors are laid out (network, unit, row). Every layer ends in a unit that is always 1, so a bias
is an ordinary weight and a layer is one matrix product.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from types import ModuleType

import numpy as np
import torch
from torch import Tensor

from relerr.core.arrays import Array
from relerr.estimators.neural import kernels
from relerr.estimators.neural.kernels import LOG2_E, elu_in_place, matmul

CONTROL, TREATED, LOGIT = range(3)  # the heads


@dataclass(frozen=True)
class Architecture:
    """`depth` ELU layers and three linear heads. With no layer, Φ = (X, 1)."""

    inputs: int
    width: int
    depth: int

    @property
    def shapes(self) -> list[tuple[int, int]]:
        sizes = [self.inputs + 1, *[self.width + 1] * self.depth, 3]
        return [(after, before) for before, after in pairwise(sizes)]

    def layers(self, parameters: Tensor) -> list[Tensor]:
        """Views of (network, parameter) as one (network, out, in) tensor per layer."""
        pieces = parameters.split([rows * columns for rows, columns in self.shapes], dim=1)
        return [piece.unflatten(1, shape) for piece, shape in zip(pieces, self.shapes, strict=True)]

    def initial_parameters(self, seed: int) -> Array:
        """torch's default initialisation of linear layers, flattened."""
        rng = np.random.default_rng(seed)
        layers = [rng.uniform(-1, 1, shape) / math.sqrt(shape[1]) for shape in self.shapes]
        for hidden in layers[:-1]:
            hidden[-1, :-1], hidden[-1, -1] = 0, 1
        return np.concatenate([layer.ravel() for layer in layers])

    def trainable(self, like: Tensor) -> Tensor:
        """1 for every parameter but those that keep the constant units at 1."""
        mask = torch.ones_like(like[:1])
        for hidden in self.layers(mask)[:-1]:
            hidden[:, -1] = 0
        return mask


class Networks:
    """Networks that share their input rows, with buffers that every step reuses.

    A `long_fit` repays the seconds that it takes to compile faster products.
    """

    def __init__(
        self, architecture: Architecture, parameters: Tensor, inputs: Tensor, long_fit: bool = False
    ) -> None:
        self.architecture = architecture
        self.parameters = parameters
        self.gradient = torch.zeros_like(parameters)
        self.layers = architecture.layers(parameters)
        self.layer_gradients = architecture.layers(self.gradient)
        shape = (len(parameters), architecture.width + 1, inputs.shape[1])
        hidden = [inputs.new_empty(shape) for _ in range(architecture.depth)]
        self._activations = [inputs[None], *hidden]
        self._slopes = [torch.empty_like(activation) for activation in hidden]
        self._products = _fastest_products(inputs) if long_fit else kernels

    def forward(self) -> tuple[Tensor, Tensor]:
        """The representation Φ, valid until `backward`, and the heads' outputs."""
        for index, slope in enumerate(self._slopes):
            before, after = self._activations[index : index + 2]
            self._products.apply_to_columns(self.layers[index] * LOG2_E, before, after)
            elu_in_place(after, slope)
        return self._activations[-1], self.heads(self.layers[-1])

    def heads(self, weights: Tensor) -> Tensor:
        """Σ weight·Φ over the units, for each of a network's few sets of `weights`."""
        representation = self._activations[-1]
        if self._products is kernels:
            return matmul(weights, representation)
        found = weights.new_empty((*weights.shape[:2], representation.shape[2]))
        self._products.apply_to_columns(weights, representation, found)
        return found

    def moments(self, weights: Tensor) -> Tensor:
        """Σ weight·Φ over the rows, for each of a network's few sets of `weights`."""
        representation = self._activations[-1]
        if self._products is kernels:
            return matmul(weights, representation.mT)
        found = weights.new_empty((*weights.shape[:2], representation.shape[1]))
        self._products.sum_over_columns(weights, representation, found)
        return found

    def backward(
        self, output_gradient: Tensor, direct: tuple[Tensor, Tensor] | None = None
    ) -> None:
        """Fill `gradient`. A loss that also reads Φ passes that gradient as factors AᵀB."""
        weights, upstream, products = self.layers[-1], output_gradient, self._products
        self.layer_gradients[-1].copy_(self.moments(upstream))
        if direct is not None:
            weights = torch.cat([weights, direct[0]], dim=1)
            upstream = torch.cat([upstream, direct[1]], dim=1)
        for index in reversed(range(len(self._slopes))):
            before, after = self._activations[index : index + 2]
            # The layer's activations have served, so their buffer takes its gradient.
            upstream = products.apply_to_columns(weights.mT, upstream, after)
            upstream.mul_(self._slopes[index])
            products.sum_over_columns(upstream, before, self.layer_gradients[index])
            weights = self.layers[index]


def _fastest_products(inputs: Tensor) -> ModuleType:
    from relerr.estimators.neural import products

    suits = inputs.is_cpu and inputs.dtype == torch.float32
    return products if suits and inputs.shape[1] >= products.FEWEST_COLUMNS else kernels
