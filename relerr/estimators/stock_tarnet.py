"""TARNet at the settings of its authors' IHDP example (clinicalml/cfrnet), with no tuning."""

import math
from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from relerr.core.arrays import Array
from relerr.core.folds import assign_folds
from relerr.core.sample import Sample
from relerr.core.threads import one_thread
from relerr.estimators.base import ScaledEstimator
from relerr.estimators.neural.blocks import Batch, Likelihood, as_tensor
from relerr.estimators.neural.layers import Layers
from relerr.estimators.neural.training import Network, shuffled_batches

_WIDTH, _HEAD_WIDTH = 100, 50
_INITIAL_SD = 0.1  # times 1/√inputs
_BATCH_ROWS, _MOST_STEPS, _STEPS_PER_CHECK = 100, 4000, 100
_LEARNING_RATE, _DECAY_PER_100_STEPS = 0.01, 0.97
_HEAD_WEIGHT_DECAY = 1e-3
_VALIDATION_TENTHS = 3


class StockTarNet(ScaledEstimator):
    """Trains until a check on the validation rows is no better than the last, and keeps that."""

    def _fit(self, sample: Sample) -> None:
        random = torch.Generator().manual_seed(self.seed)
        validation = torch.tensor(assign_folds(sample, 10, self.seed) < _VALIDATION_TENTHS)
        rows = Batch.of(sample, "cpu")
        batches = shuffled_batches(rows.take(~validation), _BATCH_ROWS, random)
        held_out = rows.take(validation)
        held_out = held_out._replace(arm_weight=held_out.arm_weight * held_out.weight)
        network = _NormalisedHeads(sample.covariates.shape[1], random)
        adam = torch.optim.Adam(network.parameters(), fused=True)
        least, best = math.inf, network.state_dict()
        with one_thread(), torch.enable_grad():
            for step in range(_MOST_STEPS):
                adam.param_groups[0]["lr"] = _LEARNING_RATE * _DECAY_PER_100_STEPS ** (step // 100)
                adam.zero_grad()
                network.loss(next(batches)).backward()
                adam.step()
                if (step + 1) % _STEPS_PER_CHECK == 0:
                    loss = network.eval().loss(held_out).item()
                    if not loss < least:
                        break
                    least, best = loss, deepcopy(network.train().state_dict())
        network.load_state_dict(best)
        self._network = network.eval()

    def _effect(self, covariates: Array) -> Array:
        with one_thread(), torch.no_grad():
            return self._network.effect(as_tensor(covariates, "cpu")).numpy().astype(np.float64)


class _NormalisedHeads(Network):
    def __init__(self, inputs: int, random: torch.Generator) -> None:
        super().__init__()
        self.likelihood = Likelihood()
        self.body = nn.ModuleList(Layers(random, size, _WIDTH) for size in (inputs, _WIDTH))
        self.norms = nn.ModuleList(nn.BatchNorm1d(_WIDTH, 1e-3, affine=False) for _ in range(2))
        self.heads = Layers(random, _WIDTH, _HEAD_WIDTH, _HEAD_WIDTH, 1, branches=2)
        for parameter in self.parameters():
            parameter.data *= _INITIAL_SD * math.sqrt(3)  # Layers draws with sd 1/√(3·inputs)

    def forward(self, covariates: Tensor) -> Tensor:
        values = covariates
        for layer, norm in zip(self.body, self.norms, strict=True):
            values = functional.elu(norm(layer(values)))
        return self.heads(values)

    def loss(self, batch: Batch) -> Tensor:
        size = sum(weight.square().sum() for weight in self.heads.weights)
        return self.balanced_loss(self(batch.covariates), batch) + _HEAD_WEIGHT_DECAY / 2 * size
