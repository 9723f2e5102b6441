"""DESCN: deep entire-space cross networks (Zhong et al. 2022)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from relerr.core.formulas import Columns, Formula
from relerr.estimators.neural.blocks import Batch, BinaryLikelihood, Likelihood, cross_entropy
from relerr.estimators.neural.estimator import NetworkEstimator
from relerr.estimators.neural.layers import Encoder, heads
from relerr.estimators.neural.training import Network


@dataclass(kw_only=True, eq=False)
class Descn(NetworkEstimator):
    """The propensity, entire-space, cross and direct response losses, each with its weight.

    The method is defined for binary outcomes; the squared-loss form is an adaptation.
    """

    propensity_weight: float = 0.5
    entire_space_weight: float = 1.0
    cross_weight: float = 0.5
    response_weight: float = 0.5

    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network:
        return CrossNetwork(self, inputs, likelihood, random)


class CrossNetwork(Network):
    """Four heads of one shape: control, treated, the pseudo-effect and the propensity's logit."""

    def __init__(
        self, settings: Descn, inputs: int, likelihood: Likelihood, random: torch.Generator
    ) -> None:
        super().__init__()
        self.settings, self.likelihood = settings, likelihood
        self.encoder = Encoder(random, inputs, settings.width, settings.width)
        self.heads = heads(random, settings.width, settings.width, count=4)

    def forward(self, covariates: Tensor) -> Tensor:
        return self.heads(self.encoder(covariates))[:, :2]

    def formula(self) -> Formula:
        return self.encoder.formula().then(self.heads.formula(), Columns(np.arange(2)))

    def loss(self, batch: Batch) -> Tensor:
        scores, pseudo_effect, logit = self.heads(self.encoder(batch.covariates)).split(
            [2, 1, 1], 1
        )
        crossed, logit = cross_scores(scores, pseudo_effect), logit.squeeze(1)
        entire_space = entire_space_loss(batch, scores, torch.sigmoid(logit), self.likelihood)
        return (
            self.settings.propensity_weight * cross_entropy(logit, batch.treatment).mean()
            + self.settings.entire_space_weight * entire_space
            + self.settings.cross_weight * self.balanced_loss(crossed, batch)
            + self.settings.response_weight * self.balanced_loss(scores, batch)
        )


def cross_scores(scores: Tensor, pseudo_effect: Tensor) -> Tensor:
    """Each arm's score from the other arm's head: (s₁ − τ′, s₀ + τ′), on logits if binary."""
    return scores.flip(1) + torch.cat([-pseudo_effect, pseudo_effect], 1)


def entire_space_loss(
    batch: Batch, scores: Tensor, propensity: Tensor, likelihood: Likelihood
) -> Tensor:
    """Fits (1 − e)·μ₀ to (1 − A)·Y and e·μ₁ to A·Y, both over all rows."""
    arm_chance = torch.stack([1 - propensity, propensity], 1)
    means, outcome = likelihood.mean(scores), batch.outcome.unsqueeze(1)
    if isinstance(likelihood, BinaryLikelihood):
        joint = (arm_chance * likelihood.probability(means)).clamp(1e-6, 1 - 1e-6)
        observed = batch.arms * likelihood.probability(outcome).round()
        loss = functional.binary_cross_entropy(joint, observed, reduction="sum")
        return 2 * loss / len(outcome)
    return (arm_chance * means - batch.arms * outcome).square().sum(1).mean()
