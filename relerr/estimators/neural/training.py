"""The one training loop.

How hard a network must be regularised differs by orders of magnitude between data sets, and a
search would multiply the cost. So training runs in stages, each with a weaker penalty than the
last: stopping early on validation rows then chooses the penalty as well as the weights.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from relerr.core.errors import DivergenceError
from relerr.core.formulas import Formula
from relerr.estimators.neural.blocks import Batch, Likelihood
from relerr.estimators.neural.kernels import Adam
from relerr.estimators.neural.layers import Encoder

# In units of (residual sd)/√rows, the noise in a gradient.
_PENALTIES = (2.4, 1.6, 1.0, 0.65, 0.4, 0.25, 0.15, 0.08)
_DECAY_PER_PENALTY = 0.03
_EVIDENCE = 1.0  # standard errors by which a stage must beat the best to replace it
_PATIENCE = 2  # stages in a row that are worse than the best
_FEWEST_STAGES = 4  # the first penalties can hide a weak signal altogether


class Network(nn.Module):
    """Maps covariates to the two arms' scores, and knows its own training loss."""

    likelihood: Likelihood

    def loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def formula(self) -> Formula:
        """`forward` as plain data."""
        raise NotImplementedError

    def outcome_loss(self, scores: Tensor, batch: Batch) -> Tensor:
        """Each row's loss on its observed outcome."""
        return self.likelihood.loss(batch.factual(scores), batch.outcome)

    def balanced_loss(self, scores: Tensor, batch: Batch) -> Tensor:
        """The mean of the two arms' mean losses."""
        return (batch.arm_weight * self.outcome_loss(scores, batch)).mean()

    def effect(self, covariates: Tensor) -> Tensor:
        means = self.likelihood.mean(self(covariates))
        return means[:, 1] - means[:, 0]


@dataclass(frozen=True)
class Schedule:
    steps: int
    batch_size: int
    learning_rate: float


def train(
    network: Network, rows: Batch, validation: Tensor, schedule: Schedule, random: torch.Generator
) -> None:
    """Find the best stage on the rows marked `validation`, then repeat it on all rows."""
    descent = _Descent(network, schedule)
    held_out = rows.take(validation)
    batches = shuffled_batches(rows.take(~validation), schedule.batch_size, random)
    null_losses = network.likelihood.loss(torch.zeros_like(rows.outcome), rows.outcome)
    null_loss = (rows.weight * null_losses).mean()
    effective_rows = len(validation) * network.likelihood.row_worth
    if _is_weighted(rows):  # the variance of a weighted mean of the outcome, whose own is 1
        effective_rows /= float((rows.weight * rows.outcome).square().mean())
    best, residual_sd, setbacks = None, 1.0, 0
    for stage, relative_penalty in enumerate(_PENALTIES, start=1):
        penalty = relative_penalty * residual_sd / math.sqrt(effective_rows)
        descent.run_stage(batches, penalty)
        with torch.no_grad():
            losses = network.outcome_loss(network(held_out.covariates), held_out)
            losses *= held_out.weight / held_out.weight.mean()
        if not losses.isfinite().all():
            raise DivergenceError("The validation loss is not finite: lower learning_rate.")
        residual_sd = min(residual_sd, math.sqrt(losses.mean() / null_loss))
        gain = math.inf if best is None else _standardised_mean(best.losses - losses)
        if gain > _EVIDENCE:
            best = _Checkpoint(losses, penalty, descent.values.clone())
        setbacks = setbacks + 1 if gain < 0 else 0
        if setbacks >= _PATIENCE and stage >= _FEWEST_STAGES:
            break
    assert best is not None
    descent.values.copy_(best.values)
    descent.run_stage(shuffled_batches(rows, schedule.batch_size, random), best.penalty)


class _Checkpoint(NamedTuple):
    losses: Tensor
    penalty: float
    values: Tensor


def _is_weighted(rows: Batch) -> bool:
    return bool((rows.weight != 1).any())


def _standardised_mean(values: Tensor) -> float:
    """The mean, in standard errors."""
    return float(values.mean() * math.sqrt(len(values)) / (values.std() + 1e-12))


class _Descent:
    """Adam on the network's loss, a group lasso on each encoder input, and weight decay."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.schedule = network, schedule
        # The parameters become views of one tensor, matrices first, so that a step is a few calls.
        self.parameters = sorted(network.parameters(), key=lambda each: each.ndim != 2)
        self.values = torch.cat([each.detach().ravel() for each in self.parameters])
        self.gradient = torch.zeros_like(self.values)
        self.decayed = slice(sum(each.numel() for each in self.parameters if each.ndim == 2))
        penalised = {id(part.weights[0]) for part in network.modules() if isinstance(part, Encoder)}
        self.input_weights, start = [], 0
        for parameter in self.parameters:
            own = slice(start, start := start + parameter.numel())
            parameter.data = self.values[own].view_as(parameter)
            if id(parameter) in penalised:
                self.input_weights.append((parameter.data, self.gradient[own].view_as(parameter)))
        self.adam = Adam(self.values, betas=(0.8, 0.99))

    def run_stage(self, batches: Iterator[Batch], penalty: float) -> None:
        """The rate falls to 0 within a stage, so that no checkpoint is judged by Adam's jitter."""
        steps = math.ceil(self.schedule.steps / len(_PENALTIES))
        for step in range(steps):
            self._differentiate(next(batches), penalty)
            self.adam.step(self.gradient, self.schedule.learning_rate * (1 - step / steps))

    def _differentiate(self, batch: Batch, penalty: float) -> None:
        loss = self.network.loss(batch)
        gradients = torch.autograd.grad(loss, self.parameters, materialize_grads=True)
        torch.cat([each.detach().ravel() for each in gradients], out=self.gradient)
        decay = _DECAY_PER_PENALTY * penalty
        self.gradient[self.decayed].add_(self.values[self.decayed], alpha=decay)
        for weight, gradient in self.input_weights:
            norms = torch.linalg.vector_norm(weight, dim=1, keepdim=True)
            gradient.addcdiv_(weight, norms.add_(1e-8), value=penalty)


def shuffled_batches(rows: Batch, most_rows: int, random: torch.Generator) -> Iterator[Batch]:
    """Shuffled batches of equal size, without end. Weighted rows are drawn by their weights."""
    count, chances = len(rows.outcome), rows.weight.cpu() if _is_weighted(rows) else None
    while True:
        if chances is None:
            order = torch.randperm(count, generator=random)
        else:
            order = torch.multinomial(chances, count, replacement=True, generator=random)
        order = order.to(rows.outcome.device)
        yield from map(rows.reordered, order.tensor_split(math.ceil(count / most_rows)))
