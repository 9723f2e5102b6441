"""TARNet (Shalit, Johansson and Sontag 2017)."""

import numpy as np
import torch
from torch import Tensor

from relerr.core.formulas import Activation, Formula, Product, linear
from relerr.estimators.neural.blocks import Batch, Likelihood
from relerr.estimators.neural.estimator import NetworkEstimator
from relerr.estimators.neural.layers import Encoder, heads
from relerr.estimators.neural.training import Network

# The paper projects to length 1. In this short schedule the heads then lag behind a strong signal.
_REPRESENTATION_LENGTH = 3.0


class TarNet(NetworkEstimator):
    """A shared representation of fixed length and a head per arm; both arms weigh the same."""

    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network:
        return ProjectedHeads(inputs, self.width, likelihood, random)


class TwoHeads(Network):
    def __init__(
        self, inputs: int, width: int, likelihood: Likelihood, random: torch.Generator
    ) -> None:
        super().__init__()
        self.likelihood = likelihood
        self.encoder = Encoder(random, inputs, width, width)
        self.heads = heads(random, width, width)

    def forward(self, covariates: Tensor) -> Tensor:
        return self.heads(self.encoder(covariates))

    def formula(self) -> Formula:
        return self.encoder.formula().then(self.heads.formula())

    def loss(self, batch: Batch) -> Tensor:
        return self.balanced_loss(self(batch.covariates), batch)


class ProjectedHeads(TwoHeads):
    def forward(self, covariates: Tensor) -> Tensor:
        representation = self.encoder(covariates)
        length = torch.linalg.vector_norm(representation, dim=1, keepdim=True)
        return self.heads(representation * (_REPRESENTATION_LENGTH / (length + 1e-6)))

    def formula(self) -> Formula:
        units = linear(np.eye(len(self.encoder.biases[-1])))
        length = Product([units, units]).then(
            linear(np.ones(len(units.slopes))), Activation("sqrt")
        )
        inverse = length.then(linear([1], 1e-6), Activation("reciprocal"))
        projected = Product([units, inverse]).times(_REPRESENTATION_LENGTH)
        return self.encoder.formula().then(projected, self.heads.formula())
