"""One network per pair of candidates, all trained together on the paper's loss."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from relerr.core.arrays import Array
from relerr.core.errors import DivergenceError
from relerr.nuisance.network.model import LOGIT, Architecture, Networks
from relerr.nuisance.network.objectives import PairObjective
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.network.sign_split import solve_corrections, split_features
from relerr.nuisance.network.tensors import RowTensors, Standardiser
from relerr.nuisance.network.training import batches, minimise
from relerr.nuisance.protocol import Nuisances, Pair

# In standardised units a sound |L_wls| is near 1 or below.
_DIVERGED_LOSS = 100.0
_PREDICTION_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class FittedNetwork:
    """`corrections` are the sign-split heads, which need the pair's difference to predict."""

    architecture: Architecture
    units: Standardiser
    parameters: Tensor
    corrections: Tensor | None = None

    def predict(self, covariates: Array, difference: Array | None = None) -> Nuisances:
        blocks = []
        for start in range(0, len(covariates), _PREDICTION_BLOCK):
            block = slice(start, start + _PREDICTION_BLOCK)
            inputs = self.units.inputs(covariates[block])
            blocks.append(
                self._forward(inputs, None if difference is None else difference[block])[1][0]
            )
        return self.units.nuisances(torch.cat(blocks, dim=1))

    def moments(self, rows: RowTensors, difference: Array, clip: float) -> dict[str, float]:
        """How far the paper's three conditions are from 0 on `rows`, over the units of Φ.

        `outcome` is its first, mean d·odds·(Y − μ_A)·Φ, and `balance` the two that L_const holds.
        A `_size` is the mean absolute value; a `_t` the root mean square in standard errors.
        """
        representation, outputs = self._forward(rows.inputs, difference)
        propensity = clipped_propensity(rows, outputs, clip)[0]
        chances = torch.stack([1 - propensity, propensity])
        residuals = rows.arms * (1 / chances - 1) * (rows.outcome - outputs[0, :LOGIT])
        scaled = self.units.tensor(_unit_free(difference[None], "signed")[0])
        features, found = representation[0].T, {}
        for name, terms in {
            "outcome": residuals.sum(dim=0),
            "balance": 1 - rows.arms / chances,
        }.items():
            terms = scaled * terms
            mean = (rows.share * terms) @ features
            variance = ((rows.share * terms**2) @ features**2 - mean**2) * rows.share.square().sum()
            found[f"{name}_size"] = float(mean.abs().mean())
            found[f"{name}_t"] = float((mean**2 / variance).nanmean().sqrt())
        return found

    def _forward(self, inputs: Tensor, difference: Array | None) -> tuple[Tensor, Tensor]:
        representation, outputs = Networks(
            self.architecture, self.parameters[None], inputs
        ).forward()
        if self.corrections is not None:
            assert difference is not None
            signs = self.units.tensor(np.sign(difference[None]))
            outputs[:, :LOGIT] += self.corrections @ split_features(representation, signs)
        return representation, outputs


def train_pairs(
    start: FittedNetwork,
    rows: RowTensors,
    predictions: Array,
    pairs: tuple[Pair, ...],
    settings: NetworkSettings,
    clip: float,
    strength: float = 0.0,
    constrain_known: bool = False,
) -> dict[Pair, FittedNetwork]:
    """Each pair's copy of `start`, trained on `rows` and the candidates' `predictions` there."""
    architecture, fitted = start.architecture, {}
    for batch in batches(len(pairs), architecture, rows.inputs):
        differences = np.stack([predictions[i] - predictions[j] for i, j in pairs[batch]])
        difference, weight = map(start.units.tensor, _unit_free(differences, settings.weight))
        parameters = start.parameters.repeat(len(difference), 1)
        networks = Networks(architecture, parameters, rows.inputs, settings.is_long)
        objective = PairObjective(
            networks, rows, difference, weight, settings, clip, strength, constrain_known
        )
        minimise(objective, [settings.learning_rate] * settings.epochs)

        representation, outputs = networks.forward()
        _refuse_divergence(weighted_least_squares(rows, outputs, weight, clip), settings)
        corrections: list[Tensor] | list[None] = [None] * len(parameters)
        if settings.heads == "sign_split":
            features = split_features(representation.expand(len(parameters), -1, -1), difference)
            row_weight = rows.share * weight.abs() * objective.odds(outputs)
            shrinkage = settings.head_shrinkage
            corrections = list(solve_corrections(rows, features, outputs, row_weight, shrinkage))
        for pair, own, correction in zip(pairs[batch], parameters, corrections, strict=True):
            fitted[pair] = FittedNetwork(architecture, start.units, own, correction)
    return fitted


def _unit_free(differences: Array, kind: str) -> tuple[Array, Array]:
    """d scaled to mean |d| = 1, and the weight of L_wls. Identical candidates weigh rows alike."""
    size = np.abs(differences).mean(axis=1, keepdims=True)
    scaled = differences / np.where(size > 0, size, 1)
    return scaled, np.where(size > 0, scaled if kind == "signed" else np.abs(scaled), 1)


def _refuse_divergence(loss: Tensor, settings: NetworkSettings) -> None:
    worst = float(loss[loss.abs().argmax()])
    if abs(worst) < _DIVERGED_LOSS:
        return
    remedy = (
        "With the signed weight it has no lower bound: use network.weight=absolute."
        if settings.weight == "signed"
        else "Lower network.learning_rate or network.warm_learning_rate."
    )
    raise DivergenceError(f"The network diverged: its outcome loss reached {worst:.3g}. {remedy}")


def weighted_least_squares(
    rows: RowTensors, outputs: Tensor, weight: Tensor, clip: float
) -> Tensor:
    """mean of w·[(1 − A)·e/(1 − e)·(Y − μ₀)² + A·(1 − e)/e·(Y − μ₁)²], with e held fixed."""
    propensity = clipped_propensity(rows, outputs, clip).detach()
    odds = propensity / (1 - propensity)
    errors = rows.arms * (rows.outcome - outputs[:, :LOGIT]) ** 2
    return (rows.share * weight * (odds * errors[:, 0] + errors[:, 1] / odds)).sum(dim=-1)


def clipped_propensity(rows: RowTensors, outputs: Tensor, clip: float) -> Tensor:
    if rows.known_logit is not None:
        return rows.known_logit.sigmoid().expand(len(outputs), -1)
    return outputs[:, LOGIT].sigmoid().clamp(clip, 1 - clip)
