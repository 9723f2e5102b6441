"""The one training loop.

How hard a network must be regularised differs by orders of magnitude between data sets, and a
search would multiply the cost. So the penalty starts strong and is relaxed as training goes on:
stopping early on validation rows then chooses the penalty as well as the weights.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from relerr.errors import DivergenceError
from relerr.estimators.neural.blocks import Batch, Encoder, Likelihood

_FIRST_PENALTY, _LAST_PENALTY = 1.5, 0.03  # in units of 1/√rows, the noise in a gradient
_DECAY_PER_PENALTY = 0.125
_CHECK_EVERY = 10
_PATIENCE = 0.35  # as a share of the steps
_FINAL_STEPS = 0.25  # likewise


class Network(nn.Module):
    """Maps covariates to the two arms' scores, and knows its own training loss."""

    likelihood: Likelihood

    def loss(self, batch: Batch) -> Tensor:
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
    """Find the best point of the path on the `validation` rows, then settle there on all rows."""
    descent = _Descent(network, schedule.learning_rate)
    held_out = rows.take(validation)
    batches = _batches(rows.take(~validation), schedule.batch_size, random)
    unit = 1 / math.sqrt(len(validation))
    best_loss, best_step, best_penalty, best_state = math.inf, 0, 0.0, None
    for step in range(1, schedule.steps + 1):
        penalty = (
            unit * _FIRST_PENALTY * (_LAST_PENALTY / _FIRST_PENALTY) ** (step / schedule.steps)
        )
        descent.step(next(batches), penalty)
        if step % _CHECK_EVERY and step < schedule.steps:
            continue
        with torch.no_grad():
            loss = float(network.outcome_loss(network(held_out.covariates), held_out).mean())
        if loss < best_loss:
            best_loss, best_step, best_penalty = loss, step, penalty
            best_state = {name: value.clone() for name, value in network.state_dict().items()}
        elif step - best_step >= _PATIENCE * schedule.steps:
            break
    if best_state is None:
        raise DivergenceError("The validation loss was never finite: lower learning_rate.")

    network.load_state_dict(best_state)
    batches = _batches(rows, schedule.batch_size, random)
    final_steps = math.ceil(_FINAL_STEPS * schedule.steps)
    for step in range(final_steps):
        descent.set_rate(schedule.learning_rate * (1 + math.cos(math.pi * step / final_steps)) / 2)
        descent.step(next(batches), best_penalty)


class _Descent:
    """Adam on the network's loss, a group lasso on each encoder input, and weight decay."""

    def __init__(self, network: Network, learning_rate: float) -> None:
        self.network = network
        self.input_weights = [
            part.weights[0] for part in network.modules() if isinstance(part, Encoder)
        ]
        matrices = [value for value in network.parameters() if value.ndim == 2]
        others = [value for value in network.parameters() if value.ndim != 2]
        self.adam = torch.optim.Adam(
            [{"params": matrices}, {"params": others}], learning_rate, (0.9, 0.99), fused=True
        )

    def set_rate(self, learning_rate: float) -> None:
        for group in self.adam.param_groups:
            group["lr"] = learning_rate

    def step(self, batch: Batch, penalty: float) -> None:
        self.adam.zero_grad()
        self.network.loss(batch).backward()
        with torch.no_grad():
            for weight in self.input_weights:
                assert weight.grad is not None
                weight.grad.addcdiv_(weight, weight.norm(dim=1, keepdim=True) + 1e-8, value=penalty)
        self.adam.param_groups[0]["weight_decay"] = _DECAY_PER_PENALTY * penalty
        self.adam.step()


def _batches(rows: Batch, most_rows: int, random: torch.Generator) -> Iterator[Batch]:
    """Shuffled batches of equal size, without end."""
    count = len(rows.outcome)
    while True:
        order = torch.randperm(count, generator=random).to(rows.outcome.device)
        yield from map(rows.take, order.tensor_split(math.ceil(count / most_rows)))
