"""SCIGAN (Bica, Jordon and van der Schaar 2020), adapted to two arms without a dosage."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from relerr.core.formulas import Formula
from relerr.estimators.neural.blocks import Batch, Likelihood, cross_entropy
from relerr.estimators.neural.estimator import NetworkEstimator
from relerr.estimators.neural.layers import Layers
from relerr.estimators.neural.training import Network
from relerr.estimators.tarnet import TwoHeads


@dataclass(kw_only=True, eq=False)
class Scigan(NetworkEstimator):
    """A generator draws each row's missing outcome, a discriminator guesses which arm was
    observed, and an inference network learns both outcomes from the completed rows.

    `adversarial_weight` is the discriminator's say in the generator's loss.
    """

    adversarial_weight: float = 0.3

    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network:
        return Players(self, inputs, likelihood, random)


class Players(Network):
    """The three networks take their steps together; each gets only its own loss's gradient."""

    def __init__(
        self, settings: Scigan, inputs: int, likelihood: Likelihood, random: torch.Generator
    ) -> None:
        super().__init__()
        self.settings, self.likelihood, self.random = settings, likelihood, random
        self.generator = TwoHeads(inputs, settings.width, likelihood, random)
        self.log_noise_sd = nn.Parameter(torch.full((2,), -0.5, dtype=torch.float32))
        self.discriminator = Layers(random, settings.width + 4, settings.width // 2 + 1, 1)
        self.inference = TwoHeads(inputs, settings.width, likelihood, random)

    def forward(self, covariates: Tensor) -> Tensor:
        return self.inference(covariates)

    def formula(self) -> Formula:
        return self.inference.formula()

    def loss(self, batch: Batch) -> Tensor:
        representation = self.generator.encoder(batch.covariates)
        scores = self.generator.heads(representation)
        return (
            self.balanced_loss(scores, batch)
            + self.adversarial_loss(batch, representation.detach(), scores)
            + self.inference_loss(batch, scores.detach())
        )

    def adversarial_loss(self, batch: Batch, representation: Tensor, scores: Tensor) -> Tensor:
        """The discriminator descends this loss; a reversed gradient makes the generator climb."""
        drawn = self.likelihood.draw(scores, self.log_noise_sd.exp(), self.random)
        drawn = drawn.detach() - self.settings.adversarial_weight * (drawn - drawn.detach())
        # From raw outcomes the discriminator would first have to learn their means, and in this
        # short schedule it never gets as far as their spread.
        residuals = batch.completed(drawn) - self.likelihood.mean(scores.detach())
        logit = self.discriminator(torch.cat([representation, residuals, residuals.abs()], 1))
        return (batch.arm_weight * cross_entropy(logit.squeeze(1), batch.treatment)).mean()

    def inference_loss(self, batch: Batch, scores: Tensor) -> Tensor:
        """The loss on both completed outcomes, with the generator's noise averaged out."""
        completed = batch.completed(self.likelihood.mean(scores))
        return self.likelihood.loss(self(batch.covariates), completed).sum(1).mean()
