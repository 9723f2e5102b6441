"""The plain way to train the paper's network: one nn.Module per pair, autograd, default Adam."""

import torch
from torch import Tensor, nn

from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import RowTensors
from relerr.nuisance.protocol import DEFAULT_CLIP


class PlainNetwork(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.Linear(inputs, width), nn.ELU(), nn.Linear(width, width), nn.ELU()
        )
        self.heads = nn.Linear(width, 3)
        self.slack = nn.Parameter(torch.zeros(2, width))

    def loss(self, x: Tensor, a: Tensor, y: Tensor, d: Tensor, settings: NetworkSettings) -> Tensor:
        representation = self.body(x)
        control, treated, logit = self.heads(representation).unbind(dim=1)
        e = logit.sigmoid().clamp(DEFAULT_CLIP, 1 - DEFAULT_CLIP)
        odds = (e / (1 - e)).detach()
        squares = (
            d.abs() * ((1 - a) * odds * (y - control) ** 2 + a / odds * (y - treated) ** 2)
        ).mean()
        entropy = nn.functional.binary_cross_entropy_with_logits(logit, a)
        moments = (d * torch.stack([1 - a / e, 1 - (1 - a) / (1 - e)])) @ representation / len(x)
        excess = torch.cat([moments.abs() - self.slack, -self.slack]).relu()
        constraint = settings.slack_cost * self.slack.sum() + settings.rho * excess.norm()
        return squares + settings.lambda1 * entropy + settings.lambda2 * constraint


def train_plainly(
    rows: RowTensors, differences: Tensor, settings: NetworkSettings, steps: int
) -> None:
    covariates = rows.inputs[:-1].T.contiguous()
    for difference in differences:
        network = PlainNetwork(covariates.shape[1], settings.width)
        optimiser = torch.optim.Adam(network.parameters(), lr=settings.learning_rate)
        scaled = difference / difference.abs().mean()
        for _ in range(steps):
            optimiser.zero_grad()
            network.loss(covariates, rows.arms[1], rows.outcome, scaled, settings).backward()
            optimiser.step()
