"""DR-CFR: disentangled representations (Hassanpour and Greiner 2020)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from relerr.core.formulas import Columns, Formula
from relerr.estimators.neural.blocks import Batch, Likelihood, cross_entropy
from relerr.estimators.neural.discrepancy import squared_mmd, standardised
from relerr.estimators.neural.estimator import NetworkEstimator
from relerr.estimators.neural.layers import Encoder, Layers, heads
from relerr.estimators.neural.training import Network

_LARGEST_ODDS_RATIO = 10.0


@dataclass(kw_only=True, eq=False)
class DrCfr(NetworkEstimator):
    """Weighted outcome loss + mmd_weight·MMD² + propensity_weight·cross-entropy."""

    mmd_weight: float = 1.0
    propensity_weight: float = 1.0

    def _build(self, inputs: int, likelihood: Likelihood, random: torch.Generator) -> Network:
        return ThreeEncoders(self, inputs, likelihood, random)


class ThreeEncoders(Network):
    """Factors of the treatment only (Γ), of both (Δ) and of the outcome only (Υ).

    They are branches of one encoder, so the group lasso charges for a covariate once. Charged per
    encoder, Δ takes every covariate, as it serves both losses, and Υ dies.
    """

    def __init__(
        self, settings: DrCfr, inputs: int, likelihood: Likelihood, random: torch.Generator
    ) -> None:
        super().__init__()
        self.settings, self.likelihood = settings, likelihood
        part = max(settings.width // 2, 1)
        self.encoder = Encoder(random, inputs, part, part, branches=3)
        self.part = part
        self.heads = heads(random, 2 * part, settings.width)
        self.treatment_head = Layers(random, 2 * part, 1)
        self.weighting_head = Layers(random, part, 1)

    def forward(self, covariates: Tensor) -> Tensor:
        return self.heads(self.encoder(covariates)[:, self.part :])

    def formula(self) -> Formula:
        used = Columns(np.arange(self.part, 3 * self.part))
        return self.encoder.formula().then(used, self.heads.formula())

    def loss(self, batch: Batch) -> Tensor:
        factors, part = self.encoder(batch.covariates), self.part  # Γ, Δ, Υ
        scores = self.heads(factors[:, part:])
        logit = self.treatment_head(factors[:, : 2 * part]).squeeze(1)
        weighting_logit = self.weighting_head(factors.detach()[:, part : 2 * part]).squeeze(1)
        imbalance = squared_mmd(standardised(factors[:, 2 * part :]), batch.arms)
        return (
            importance_weights(batch, weighting_logit) * self.outcome_loss(scores, batch)
            + self.settings.propensity_weight * cross_entropy(logit, batch.treatment)
            + cross_entropy(weighting_logit, batch.treatment)
        ).mean() + self.settings.mmd_weight * imbalance


@torch.no_grad()
def importance_weights(batch: Batch, logit: Tensor) -> Tensor:
    """ω = 1 + P(A)/(1 − P(A)) · (1 − π)/π with π = P(A | Δ), capped, then scaled to mean 1.

    The arms are balanced as in TARNet.
    """
    arm_share = 0.5 / batch.arm_weight
    odds_against = torch.exp(logit * (1 - 2 * batch.treatment))
    odds_ratio = (arm_share / (1 - arm_share) * odds_against).clamp(max=_LARGEST_ODDS_RATIO)
    weights = batch.arm_weight * (1 + odds_ratio)
    return weights / weights.mean()
