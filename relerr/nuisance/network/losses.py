"""The paper's three losses (its section 4.2), one value per network.

Training uses the hand-derived gradients in `objectives`; these definitions are what those
gradients are checked against, and what tells a diverged network.
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from relerr.nuisance.network.model import LOGIT
from relerr.nuisance.network.rows import Rows


def weighted_least_squares(rows: Rows, outputs: Tensor, weight: Tensor, clip: float) -> Tensor:
    """mean of w·[(1 − A)·e/(1 − e)·(Y − μ₀)² + A·(1 − e)/e·(Y − μ₁)²], with e held fixed."""
    propensity = _propensity(rows, outputs, clip).detach()
    odds = propensity / (1 - propensity)
    errors = rows.arms * (rows.outcome - outputs[:, :LOGIT]) ** 2
    return (rows.share * weight * (odds * errors[:, 0] + errors[:, 1] / odds)).sum(dim=-1)


def cross_entropy(rows: Rows, outputs: Tensor) -> Tensor:
    """−mean of A·log e + (1 − A)·log(1 − e)."""
    logit = outputs[:, LOGIT]
    return (rows.share * (softplus(logit) - rows.arms[1] * logit)).sum(dim=-1)


def balance_moments(
    rows: Rows, representation: Tensor, outputs: Tensor, difference: Tensor, clip: float
) -> Tensor:
    """mean of d·(1 − (1 − A)/(1 − e))·Φ and of d·(1 − A/e)·Φ, as (network, 2, unit)."""
    propensity = _propensity(rows, outputs, clip)
    imbalance = 1 - rows.arms / torch.stack([1 - propensity, propensity], dim=1)
    return (imbalance * (rows.share * difference)[:, None]) @ representation.mT


def constraint(moments: Tensor, slack: Tensor, slack_cost: float, rho: float) -> Tensor:
    """c·Σ slack + ρ·‖(max(|moments| − slack, 0), max(−slack, 0))‖₂."""
    excess = torch.cat([moments.abs() - slack, -slack], dim=1).relu()
    return slack_cost * slack.sum(dim=(1, 2)) + rho * torch.linalg.vector_norm(excess, dim=(1, 2))


def _propensity(rows: Rows, outputs: Tensor, clip: float) -> Tensor:
    if rows.known_logit is not None:
        return rows.known_logit.sigmoid().expand(len(outputs), -1)
    return outputs[:, LOGIT].sigmoid().clamp(clip, 1 - clip)
