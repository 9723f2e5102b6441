"""Dense layers. A stack of them is one node for autograd, with its backward pass written out."""

import math
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from relerr.core.formulas import Activation, Formula, network_formula
from relerr.estimators.neural.kernels import LOG2_E, elu_in_place, matmul


class Layers(nn.Module):
    """Dense layers through `sizes` with ELU between them, drawn from `generator` alone.

    `branches` such networks read the same input side by side; their outputs are concatenated.
    """

    ends_in_elu = False

    def __init__(self, generator: torch.Generator, *sizes: int, branches: int = 1) -> None:
        super().__init__()
        # Plain lists and named parameters: a ParameterList is slower to walk than these layers.
        self.weights: list[Tensor] = []
        self.biases: list[Tensor] = []
        self.branches = branches
        for index, (inputs, outputs) in enumerate(pairwise(sizes)):
            draws = torch.randn(branches, inputs, outputs, generator=generator, dtype=torch.float32)
            draw = torch.block_diag(*draws) if index else torch.cat([*draws], 1)
            weight = nn.Parameter(draw / math.sqrt(3 * inputs))
            bias = nn.Parameter(draw.new_zeros(branches * outputs))
            self.register_parameter(f"weight{index}", weight)
            self.register_parameter(f"bias{index}", bias)
            self.weights.append(weight)
            self.biases.append(bias)
            if index and branches > 1:
                self.register_buffer(f"within{index}", torch.block_diag(*torch.ones_like(draws)))

    def forward(self, values: Tensor) -> Tensor:
        return _Pass.apply(self, values, *self.weights, *self.biases)

    def formula(self) -> Formula:
        pairs = zip(self.weights, self.biases, strict=True)
        layers = network_formula([(w.numpy(force=True), b.numpy(force=True)) for w, b in pairs])
        return layers.then(Activation("elu")) if self.ends_in_elu else layers


class Encoder(Layers):
    """Layers that read the covariates and end in an ELU. Training penalises each of its inputs."""

    ends_in_elu = True


def heads(generator: torch.Generator, inputs: int, width: int, count: int = 2) -> Layers:
    """`count` heads with a hidden layer each. The first two columns are (control, treated)."""
    return Layers(generator, inputs, max(width // 2, 1), 1, branches=count)


class _Pass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, layers: Layers, values: Tensor, *parameters: Tensor) -> Tensor:
        ctx.layers, ctx.inputs, ctx.slopes = layers, [], []
        for index, (weight, bias) in enumerate(zip(layers.weights, layers.biases, strict=True)):
            ctx.inputs.append(values)
            if layers.ends_in_elu or index < len(layers.weights) - 1:
                values = matmul(values, weight * LOG2_E).add_(bias, alpha=LOG2_E)
                ctx.slopes.append(torch.empty_like(values))
                elu_in_place(values, ctx.slopes[-1])
            else:
                values = matmul(values, weight).add_(bias)
        return values

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        layers, (upstream,) = ctx.layers, gradients
        of_weights: list[Tensor] = []
        of_biases: list[Tensor] = []
        ones = upstream.new_ones(len(upstream))
        for index in reversed(range(len(layers.weights))):
            if index < len(ctx.slopes):
                upstream = upstream * ctx.slopes[index]
            of_weights.insert(0, matmul(ctx.inputs[index].T, upstream))
            of_biases.insert(0, matmul(ones, upstream))
            if index and layers.branches > 1:  # weights across branches start at 0, and stay there
                of_weights[0].mul_(getattr(layers, f"within{index}"))
            if index or ctx.needs_input_grad[1]:
                upstream = matmul(upstream, layers.weights[index].T.contiguous())
        return None, upstream if ctx.needs_input_grad[1] else None, *of_weights, *of_biases
