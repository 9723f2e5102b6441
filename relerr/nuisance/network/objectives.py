"""The gradients of the warm start's loss and of the paper's, derived by hand."""

import math

import torch
from torch import Tensor

from relerr.nuisance.network.model import LOGIT, Networks
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import RowTensors

WEIGHT_DECAY = 0.005
GROUP_PENALTY = 0.06
GROUP_SCALE = 0.2
_TINY = 1e-12


def add_penalty_gradient(networks: Networks, strength: Tensor) -> None:
    """strength·(decay·‖θ‖²/2 + group·Σ s·log(1 + ‖wⱼ‖/s)), wⱼ being input j's first weights.

    The logarithm switches useless inputs off while it barely shrinks the useful ones.
    """
    networks.gradient.addcmul_(networks.parameters, strength, value=WEIGHT_DECAY)
    by_input = networks.layers[0][:, :, :-1]
    norms = by_input.square().sum(dim=1).add_(_TINY).sqrt_()
    pull = strength / norms.addcmul(norms, norms, value=1 / GROUP_SCALE)
    networks.layer_gradients[0][:, :, :-1].addcmul_(by_input, pull[:, None], value=GROUP_PENALTY)


class WarmStartObjective:
    """Squared error + λ₁·cross-entropy + the penalty.

    Each network has its own `strength`, so one batch can hold several penalties.
    """

    def __init__(
        self, networks: Networks, rows: RowTensors, strength: Tensor, lambda1: float
    ) -> None:
        self.networks = networks
        self.variables = [(networks.parameters, networks.gradient)]
        self._target = torch.stack([rows.outcome, rows.outcome, rows.arms[1]])
        head_weight = torch.cat([2 * rows.arms, torch.full_like(rows.arms[:1], lambda1)])
        self._weight = rows.share * head_weight
        self._strength = strength[:, None]

    def differentiate(self) -> None:
        networks = self.networks
        _, outputs = networks.forward()
        outputs[:, LOGIT].sigmoid_()
        networks.backward(outputs.sub_(self._target).mul_(self._weight))
        add_penalty_gradient(networks, self._strength)


class PairObjective:
    """L_wls + λ₁·L_ce + λ₂·L_const for each network's own `difference` d and `weight`.

    The warm start's penalty stays on at its `strength`, or these steps would undo its work.
    """

    def __init__(
        self,
        networks: Networks,
        rows: RowTensors,
        difference: Tensor,
        weight: Tensor,
        settings: NetworkSettings,
        clip: float,
        strength: float = 0.0,
        constrain_known: bool = False,
    ) -> None:
        self.networks = networks
        self._strength = rows.share.new_tensor([[strength]]) if strength else None
        self._rows, self._settings = rows, settings
        self._logit_bound = math.log((1 - clip) / clip) if clip > 0 else math.inf
        self._side = rows.arms[0] - rows.arms[1]
        self.error_weight = 2 * (rows.share * weight)[:, None] * rows.arms
        self._entropy_weight = settings.lambda1 * rows.share
        signed_share = (rows.share * difference)[:, None]
        self._own_arm = signed_share * rows.arms
        self._other_arm = signed_share - self._own_arm

        _, outputs = networks.forward()
        self.slack = networks.moments(self._imbalance(self.odds(outputs))).abs_()
        self.slack_gradient = torch.zeros_like(self.slack)
        self.variables = [(networks.parameters, networks.gradient)]
        # A known propensity balances the arms by design.
        self._constrained = settings.lambda2 > 0 and (rows.known_logit is None or constrain_known)
        if self._constrained:
            self.variables.append((self.slack, self.slack_gradient))

    def differentiate(self) -> None:
        _, outputs = self.networks.forward()
        odds = self.odds(outputs)
        logit = outputs[:, LOGIT]
        direct = through_logit = None
        if self._constrained:
            imbalance = self._imbalance(odds)
            moment_gradient = self._differentiate_constraint(self.networks.moments(imbalance))
            direct = (moment_gradient, imbalance)
        if direct is not None and self._rows.known_logit is None:
            through_odds = self.networks.heads(moment_gradient).mul_(self._own_arm).sum(dim=1)
            through_logit = through_odds.mul_(odds).mul_(logit.abs() < self._logit_bound)

        # From here `outputs` turns into its own gradient.
        outputs[:, :LOGIT].sub_(self._rows.outcome).mul_(self.error_weight).mul_(odds[:, None])
        logit.sigmoid_().sub_(self._rows.arms[1]).mul_(self._entropy_weight)
        if through_logit is not None:
            logit.addcmul_(through_logit, self._side, value=-1)
        self.networks.backward(outputs, direct)
        if self._strength is not None:
            add_penalty_gradient(self.networks, self._strength)
        if self._settings.weight_decay:
            self.networks.gradient.add_(self.networks.parameters, alpha=self._settings.weight_decay)

    def odds(self, outputs: Tensor) -> Tensor:
        """The odds against each row's own arm: e/(1 − e) for controls, (1 − e)/e if treated."""
        if self._rows.known_logit is not None:
            return (self._rows.known_logit * self._side).exp_()[None]
        logit = outputs[:, LOGIT].clamp(-self._logit_bound, self._logit_bound)
        return logit.mul_(self._side).exp_()

    def _imbalance(self, odds: Tensor) -> Tensor:
        """d·(1 − arm/P(arm))/n: that bracket is −odds in a row's own arm and 1 in the other."""
        return torch.addcmul(self._other_arm, self._own_arm, odds[:, None], value=-1)

    def _differentiate_constraint(self, moments: Tensor) -> Tensor:
        """Fill the slack's gradient and return the moments'."""
        settings = self._settings
        excess = torch.stack([moments.abs() - self.slack, -self.slack]).relu_()
        norm = torch.linalg.vector_norm(excess, dim=(0, 2, 3), keepdim=True).clamp_min_(_TINY)
        pressure = excess.div_(norm).mul_(settings.lambda2 * settings.rho)
        torch.sum(pressure, dim=0, out=self.slack_gradient)
        self.slack_gradient.neg_().add_(settings.lambda2 * settings.slack_cost)
        return moments.sign_().mul_(pressure[0])
