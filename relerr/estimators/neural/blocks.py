"""Batches, and the outcome's likelihood."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from relerr.core.arrays import Array
from relerr.core.formulas import Activation, Formula, linear
from relerr.core.sample import Sample


class Batch(NamedTuple):
    """Rows as tensors. `arm_weight` has mean 1 and gives both arms the same total.

    `arms` are indicators with the columns (control, treated). `weight` is the sampling weight,
    by which rows are drawn into batches; so no loss reads it.
    """

    covariates: Tensor
    treatment: Tensor
    outcome: Tensor
    arm_weight: Tensor
    arms: Tensor
    weight: Tensor

    @classmethod
    def of(cls, sample: Sample, device: str) -> "Batch":
        weight = np.ones(len(sample)) if sample.weights is None else sample.weights
        share = np.average(sample.treatment, weights=weight)
        arm_weight = np.where(sample.treatment == 1, 0.5 / share, 0.5 / (1 - share))
        arms = np.column_stack([1 - sample.treatment, sample.treatment])
        columns = (sample.covariates, sample.treatment, sample.outcome, arm_weight, arms, weight)
        return cls(*(as_tensor(column, device) for column in columns))

    def take(self, rows: Tensor | slice) -> "Batch":
        return Batch(*(column[rows] for column in self))

    def reordered(self, order: Tensor) -> "Batch":
        return Batch(*(column.index_select(0, order) for column in self))

    def factual(self, both_arms: Tensor) -> Tensor:
        """Each row's entry for its own arm, from columns (control, treated)."""
        return both_arms.gather(1, self.treatment.long()[:, None]).squeeze(1)

    def completed(self, both_arms: Tensor) -> Tensor:
        """`both_arms` with the observed outcome in each row's own arm."""
        return torch.where(self.arms > 0, self.outcome.unsqueeze(1), both_arms)


def as_tensor(values: Array, device: str) -> Tensor:
    return torch.tensor(values, dtype=torch.float32, device=device).contiguous()


class Likelihood:
    """Squared error for a standardised outcome. A score of 0 predicts the overall mean."""

    row_worth = 1.0  # how much a row tells; less, the rarer an event is

    def mean(self, score: Tensor) -> Tensor:
        return score

    def effect_formula(self) -> Formula:
        """From the two arms' scores."""
        return linear([-1, 1])

    def loss(self, score: Tensor, outcome: Tensor) -> Tensor:
        return (score - outcome).square()

    def draw(self, score: Tensor, noise_sd: Tensor, random: torch.Generator) -> Tensor:
        """A random outcome that gradients pass through."""
        return score + noise_sd * torch.randn(score.shape, generator=random).to(score)


class BinaryLikelihood(Likelihood):
    """The deviance of a standardised outcome with two values; scores are centred logits.

    Like the squared error it is −2·log-likelihood, so the other terms keep their weights.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.sd = math.sqrt(rate * (1 - rate))
        self.row_worth = 4 * rate * (1 - rate)
        self.base_logit = math.log(rate / (1 - rate))

    def mean(self, score: Tensor) -> Tensor:
        return (torch.sigmoid(score + self.base_logit) - self.rate) / self.sd

    def effect_formula(self) -> Formula:
        chances = linear(np.eye(2), self.base_logit).then(Activation("logistic"))
        return chances.then(super().effect_formula()).times(1 / self.sd)

    def loss(self, score: Tensor, outcome: Tensor) -> Tensor:
        return 2 * cross_entropy(score + self.base_logit, self.probability(outcome))

    def draw(self, score: Tensor, noise_sd: Tensor, random: torch.Generator) -> Tensor:
        """A Bernoulli draw, with the gradient of its mean."""
        mean = self.mean(score)
        event = torch.rand(score.shape, generator=random).to(score) < self.probability(mean)
        return (event.to(score) - self.rate) / self.sd + (mean - mean.detach())

    def probability(self, mean: Tensor) -> Tensor:
        return mean * self.sd + self.rate


def likelihood_of(outcome: Array, weights: Array | None = None) -> Likelihood:
    if len(np.unique(outcome)) == 2:
        return BinaryLikelihood(float(np.average(outcome == outcome.max(), weights=weights)))
    return Likelihood()


def cross_entropy(logit: Tensor, target: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logit, target, reduction="none")
