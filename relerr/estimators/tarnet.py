"""TARNet (Shalit, Johansson and Sontag 2017)."""

import torch
from torch import Tensor

from relerr.estimators.neural.blocks import ArmHeads, Batch, Encoder, Likelihood
from relerr.estimators.neural.estimator import NetworkEstimator
from relerr.estimators.neural.training import Network


class TarNet(NetworkEstimator):
    """A shared representation and one head per arm; the loss weighs both arms equally."""

    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network:
        return TwoHeads(inputs, self.width, likelihood, random)


class TwoHeads(Network):
    def __init__(
        self, inputs: int, width: int, likelihood: Likelihood, random: torch.Generator
    ) -> None:
        super().__init__()
        self.likelihood = likelihood
        self.encoder = Encoder(random, inputs, width, width)
        self.heads = ArmHeads(random, width, width)

    def forward(self, covariates: Tensor) -> Tensor:
        return self.heads(self.encoder(covariates))

    def loss(self, batch: Batch) -> Tensor:
        return self.balanced_loss(self(batch.covariates), batch)
