"""The losses against NumPy transcriptions, and the hand-derived gradients against autograd."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit
from torch.nn.functional import softplus

from relerr.core.sample import Sample
from relerr.nuisance.network.model import LOGIT, Architecture, Networks
from relerr.nuisance.network.objectives import (
    GROUP_PENALTY,
    GROUP_SCALE,
    WEIGHT_DECAY,
    PairObjective,
    WarmStartObjective,
)
from relerr.nuisance.network.pairs import clipped_propensity, weighted_least_squares
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.tensors import Standardiser
from relerr.nuisance.network.training import minimise

ROWS, INPUTS, CLIP = 60, 4, 0.4
rng = np.random.default_rng(0)
SAMPLE = Sample(rng.normal(size=(ROWS, INPUTS)), rng.random(ROWS) < 0.4, rng.normal(size=ROWS))
DIFFERENCE = torch.tensor(rng.normal(size=(2, ROWS)))


def cross_entropy(rows, outputs):
    """−mean of A·log e + (1 − A)·log(1 − e)."""
    logit = outputs[:, LOGIT]
    return (rows.share * (softplus(logit) - rows.arms[1] * logit)).sum(dim=-1)


def balance_moments(rows, representation, outputs, difference, clip):
    """mean of d·(1 − (1 − A)/(1 − e))·Φ and of d·(1 − A/e)·Φ, as (network, 2, unit)."""
    propensity = clipped_propensity(rows, outputs, clip)
    imbalance = 1 - rows.arms / torch.stack([1 - propensity, propensity], dim=1)
    return (imbalance * (rows.share * difference)[:, None]) @ representation.mT


def constraint(moments, slack, slack_cost, rho):
    """c·Σ slack + ρ·‖(max(|moments| − slack, 0), max(−slack, 0))‖₂."""
    excess = torch.cat([moments.abs() - slack, -slack], dim=1).relu()
    return slack_cost * slack.sum(dim=(1, 2)) + rho * torch.linalg.vector_norm(excess, dim=(1, 2))


def rows_of(sample):
    return Standardiser(sample, dtype=torch.float64).rows(sample)


def two_networks(rows, depth=2):
    architecture = Architecture(INPUTS, 7, depth)
    parameters = torch.tensor(np.stack([architecture.initial_parameters(seed) for seed in (1, 2)]))
    architecture.layers(parameters)[-1].mul_(5)  # so that some propensities are clipped
    return Networks(architecture, parameters, rows.inputs)


def plain_forward(architecture, parameters, rows):
    *hidden, heads = architecture.layers(parameters)
    representation = rows.inputs
    for layer in hidden:
        representation = torch.nn.functional.elu(layer @ representation)
    return representation, heads @ representation


def plain_penalty(architecture, parameters):
    norms = architecture.layers(parameters)[0][:, :, :-1].norm(dim=1)
    groups = GROUP_SCALE * torch.log1p(norms / GROUP_SCALE).sum(dim=1)
    return WEIGHT_DECAY / 2 * parameters.square().sum(dim=1) + GROUP_PENALTY * groups


def test_each_loss_equals_its_formula():
    rows = rows_of(SAMPLE)
    representation, outputs = two_networks(rows).forward()
    slack = torch.tensor(np.random.default_rng(1).normal(0.02, 0.05, size=(2, 2, 8)))
    moments = balance_moments(rows, representation, outputs, DIFFERENCE, CLIP)
    for k in range(2):
        a, y, d, phi = (
            SAMPLE.treatment,
            rows.outcome.numpy(),
            DIFFERENCE[k].numpy(),
            representation[k].numpy(),
        )
        mu0, mu1, logit = outputs[k].numpy()
        raw = expit(logit)
        e = np.clip(raw, CLIP, 1 - CLIP)
        assert (e != raw).any()
        eta, xi = slack[k].numpy()

        wls = np.mean(
            abs(d) * ((1 - a) * e * (y - mu0) ** 2 / (1 - e) + a * (1 - e) * (y - mu1) ** 2 / e)
        )
        entropy = -np.mean(a * np.log(raw) + (1 - a) * np.log(1 - raw))
        stacked = np.concatenate([
            np.maximum(abs(np.mean(d * (1 - a / e) * phi, axis=1)) - xi, 0),
            np.maximum(abs(np.mean(d * (1 - (1 - a) / (1 - e)) * phi, axis=1)) - eta, 0),
            np.maximum(-xi, 0),
            np.maximum(-eta, 0),
        ])  # fmt: skip
        penalty = 0.02 * np.sum(xi + eta) + 100 * np.sqrt(np.sum(stacked**2))

        assert weighted_least_squares(rows, outputs, DIFFERENCE.abs(), CLIP)[k] == pytest.approx(
            wls
        )
        assert cross_entropy(rows, outputs)[k] == pytest.approx(entropy)
        assert constraint(moments, slack, 0.02, 100)[k] == pytest.approx(penalty)


@pytest.mark.parametrize("depth", [0, 1, 2, 3])
@pytest.mark.parametrize("known", [False, True])
def test_pair_gradient_equals_autograd(depth, known):
    random = np.random.default_rng(2)
    propensity = random.uniform(0.1, 0.9, ROWS) if known else None
    rows = rows_of(replace(SAMPLE, weights=random.random(ROWS), propensity=propensity))
    networks = two_networks(rows, depth)
    settings = NetworkSettings(lambda1=0.7, lambda2=1.3, rho=3, weight_decay=0.01)
    objective = PairObjective(networks, rows, DIFFERENCE, DIFFERENCE.abs(), settings, CLIP, 2.0)
    objective.slack += torch.tensor(random.normal(0, 0.1, objective.slack.shape))
    objective.differentiate()

    parameters, slack = (
        each.clone().requires_grad_() for each in (networks.parameters, objective.slack)
    )
    representation, outputs = plain_forward(networks.architecture, parameters, rows)
    loss = weighted_least_squares(rows, outputs, DIFFERENCE.abs(), CLIP)
    loss = loss + 0.7 * cross_entropy(rows, outputs) + 0.005 * parameters.square().sum(dim=1)
    loss = loss + 2 * plain_penalty(networks.architecture, parameters)
    if not known:
        moments = balance_moments(rows, representation, outputs, DIFFERENCE, CLIP)
        loss = loss + 1.3 * constraint(moments, slack, settings.slack_cost, 3)
    loss.sum().backward()
    torch.testing.assert_close(networks.gradient, parameters.grad)
    if not known:
        torch.testing.assert_close(objective.slack_gradient, slack.grad)


def test_slack_starts_at_the_violations():
    rows = rows_of(SAMPLE)
    networks = two_networks(rows)
    objective = PairObjective(networks, rows, DIFFERENCE, DIFFERENCE.abs(), NetworkSettings(), CLIP)
    moments = balance_moments(rows, *networks.forward(), DIFFERENCE, CLIP)
    torch.testing.assert_close(objective.slack, moments.abs())


def test_warm_start_steps_equal_torch_adam_on_autograd():
    rows = rows_of(SAMPLE)
    networks, strength = two_networks(rows), torch.tensor([0.5, 2.0], dtype=torch.float64)
    architecture, parameters = networks.architecture, networks.parameters.clone().requires_grad_()
    minimise(WarmStartObjective(networks, rows, strength, lambda1=0.7), [0.01] * 10)

    optimiser = torch.optim.Adam([parameters], lr=0.01)
    for _ in range(10):
        optimiser.zero_grad()
        _, outputs = plain_forward(architecture, parameters, rows)
        errors = (rows.arms * (outputs[:, :2] - rows.outcome) ** 2).sum(dim=1).mean(dim=1)
        (
            errors
            + 0.7 * cross_entropy(rows, outputs)
            + strength * plain_penalty(architecture, parameters)
        ).sum().backward()
        parameters.grad *= architecture.trainable(parameters)
        optimiser.step()
    torch.testing.assert_close(networks.parameters, parameters.detach())
    assert (networks.forward()[0][:, -1] == 1).all()
