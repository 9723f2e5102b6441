"""A network and boosted trees whose capacity grows with the rows, for all three nuisances.

Trees follow steps and codes. A network follows curves that run across the axes, which trees can
only approach by very many steps. Each is fitted on top of a start, and stops on held-out rows.
Values have three rows throughout: μ₀, μ₁ and the log-odds of treatment.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit

from relerr.core.arrays import Array, cache_blocks
from relerr.core.boosters import TreeSum, boosted_trees, has_stalled
from relerr.core.folds import subsample
from relerr.core.sample import Sample, factual, row_weights
from relerr.core.scaling import Scaling

_MOST_TREES, _TREE_PATIENCE = 3_000, 8
_LEARNING_RATE, _RATE_CUT = 0.015, 0.6
_WEIGHT_DECAY, _GROUP_PENALTY, _GROUP_SCALE = 0.02, 1.0, 0.2  # the first two times 1/√rows
# The same at every size: with fewer epochs on more rows, the bias stops falling and goes unseen.
_MOST_EPOCHS, _EPOCH_PATIENCE = 40, 2
_FREE_EPOCHS = 3  # before inputs are switched off, or the rate is cut
_BRIEF_TREES = 10
_SHARP_UNITS, _SHARP_INPUTS, _SHARP_SD = 24, 4, 1.5
_LEAST_GAIN = 1e-4  # of the held-out loss in an epoch, for the rate to stay
_SCALED_ROWS = 20_000
_MOST_SDS, _MOST_SKEWNESS = 5.0, 2.0


@dataclass(frozen=True)
class BoostedValues:
    """What the trees add to their start. The outcome's trees read the arm as a last column."""

    outcome: TreeSum
    treatment: TreeSum

    def __call__(self, covariates: Array) -> Array:
        values = np.empty((3, len(covariates)))
        for rows in cache_blocks(len(covariates)):
            values[2, rows] = self.treatment(covariates[rows])
            inputs = np.pad(covariates[rows], [(0, 0), (0, 1)])
            for arm in (0, 1):
                inputs[:, -1] = arm
                values[arm, rows] = self.outcome(inputs)
        return values


def fit_trees(
    sample: Sample, start: Array, held: Array, seed: int, brief: bool = False
) -> BoostedValues:
    """`held` marks the rows that decide when to stop. A `brief` fit only finds a direction."""
    settings = {
        "num_leaves": int(np.clip(len(sample) ** 0.5 / 6, 15, 255)),
        "learning_rate": 0.15,
        "min_data_in_leaf": 30,
        "lambda_l2": 10.0,
        "bin_construct_sample_cnt": int(np.clip(len(sample) / 10, 5_000, 100_000)),
        "max_bin": 15 if brief else 255,
        "seed": seed,
    }

    def fit(objective: str, inputs: Array, target: Array, scores: Array) -> TreeSum:
        weights = row_weights(sample)
        if brief:  # trees that are too noisy to lower the loss may still point the right way
            own = inputs[~held], target[~held], _BRIEF_TREES
            shape = settings | {"objective": objective}
            return boosted_trees(shape, *own, weights=weights[~held], start=scores[~held])
        return boosted_trees(
            settings | {"objective": objective},
            inputs,
            target,
            _MOST_TREES,
            weights=None if sample.weights is None else weights,
            start=scores,
            splits=[(np.flatnonzero(~held), np.flatnonzero(held))],
            patience=_TREE_PATIENCE,
            refit=False,
        )

    treatment = fit("binary", sample.covariates, sample.treatment, start[2])
    inputs = np.column_stack([sample.covariates, sample.treatment])
    outcome = fit("regression", inputs, sample.outcome, factual(start[:2], sample.treatment))
    return BoostedValues(outcome, treatment)


class _Inputs:
    """Standard units, after a log-like transform of each column that has a long tail."""

    def __init__(self, covariates: Array) -> None:
        some = covariates[subsample(len(covariates), _SCALED_ROWS)]
        standard = Scaling(some).apply(some)
        skewness = np.mean(standard * standard * standard, axis=0)
        self._tailed = np.flatnonzero(np.abs(skewness) > _MOST_SKEWNESS)
        low, middle, high = np.quantile(some[:, self._tailed], [0.01, 0.5, 0.99], axis=0)
        self._origin = np.where(skewness[self._tailed] > 0, low, high)
        typical = np.abs(middle - self._origin)
        self._unit = np.where(typical > 0, typical, some[:, self._tailed].std(axis=0)) / 4
        self._scaling = Scaling(self._compressed(some))

    def __call__(self, covariates: Array) -> Array:
        standard = self._scaling.apply(self._compressed(covariates))
        return np.clip(standard, -_MOST_SDS, _MOST_SDS, out=standard).astype(np.float32)

    def _compressed(self, covariates: Array) -> Array:
        values = covariates.copy()
        values[:, self._tailed] = np.arcsinh((values[:, self._tailed] - self._origin) / self._unit)
        return values


class SharedNetwork:
    """Two hidden layers shared by three outputs: the arms' midpoint, their gap and the log-odds.

    A confounder that barely moves the treatment is thus found through the outcome. The weights are
    one vector, so that a step of Adam is a few operations however small the batch.
    """

    def __init__(self, inputs: _Inputs, widths: list[int]) -> None:
        self.inputs = inputs
        self._shapes = [(before + 1, after) for before, after in pairwise(widths)]
        self._ends = np.cumsum(np.prod(self._shapes, axis=1))
        self.weights = np.zeros(self._ends[-1], np.float32)

    def __call__(self, covariates: Array) -> Array:
        layers, values = self.layers(self.weights), np.empty((3, len(covariates)))
        for rows in cache_blocks(len(covariates)):
            middle, gap, log_odds = forward(layers, self.inputs(covariates[rows]))[0][-1].T
            values[:, rows] = middle - gap / 2, middle + gap / 2, log_odds
        return values

    def layers(self, vector: Array) -> list[Array]:
        """Views of `vector` as the layers' matrices. The last row of each is its bias."""
        return list(map(np.reshape, np.split(vector, self._ends[:-1]), self._shapes))


def forward(layers: list[Array], inputs: Array) -> tuple[list[Array], list[Array]]:
    """Every layer's units and the hidden ones' slopes, for the smooth ramp u·(1 + tanh u)."""
    units, slopes = [inputs], []
    for layer in layers:
        unit = units[-1] @ layer[:-1]
        unit += layer[-1]
        if layer is not layers[-1]:
            gate = np.tanh(unit)
            gate += 1
            unit *= gate
            slopes.append(gate + unit * (2 - gate))
        units.append(unit)
    return units, slopes


def network_loss(layers: list[Array], batch: Array, gradients: list[Array] | None = None) -> float:
    """The mean of half the squared error plus the log loss; or, into `gradients`, its slopes.

    A row of `batch` is the inputs, then the arm, the outcome, an offset of log-odds and a weight.
    """
    units, slopes = forward(layers, batch[:, :-4])
    (middle, gap, log_odds), (arm, outcome, offset, weight) = units.pop().T, batch[:, -4:].T
    error, log_odds = middle + (arm - 0.5) * gap - outcome, log_odds + offset
    if gradients is None:
        losses = error**2 / 2 + np.logaddexp(0, log_odds) - arm * log_odds
        return float(np.mean(weight * losses, dtype=np.float64))
    upstream = np.column_stack([error, (arm - 0.5) * error, expit(log_odds) - arm])
    upstream *= weight[:, None] / len(batch)
    for layer, gradient in zip(reversed(layers), reversed(gradients), strict=True):
        np.matmul(units.pop().T, upstream, out=gradient[:-1])
        gradient[-1] = upstream.sum(axis=0)
        if slopes:
            upstream = upstream @ layer[:-1].T
            upstream *= slopes.pop()
    return 0.0


def fit_network(
    sample: Sample, start: Array, held: Array, seed: int, epochs: int = _MOST_EPOCHS
) -> SharedNetwork:
    """Adam on small batches. The result is a running mean of the weights, at its best epoch."""
    rng, (count, columns) = np.random.default_rng(seed), sample.covariates.shape
    width = 64 if count < 200_000 else 96
    network = SharedNetwork(_Inputs(sample.covariates), [columns, width, width, 3])
    table = np.empty((count, columns + 4), np.float32)
    for rows in cache_blocks(count):
        table[rows, :-4] = network.inputs(sample.covariates[rows])
    residual = sample.outcome - factual(start[:2], sample.treatment)
    table[:, -4:] = np.column_stack([sample.treatment, residual, start[2], row_weights(sample)])
    training, validation = np.flatnonzero(~held), table[held]
    batches = max(len(training) // int(np.clip(len(training) / 100, 128, 512)), 1)

    weights, gradient, mean, square, average = np.zeros((5, len(network.weights)), np.float32)
    layers, gradients, averaged = map(network.layers, (weights, gradient, average))
    for layer in layers:
        layer[:] = rng.uniform(-1, 1, layer.shape) / len(layer) ** 0.5
    # Fine ripples give small weights no slope to follow, so some units start sharp, on few inputs.
    few = rng.random((columns + 1, _SHARP_UNITS)).argsort(axis=0) < _SHARP_INPUTS
    layers[0][:, :_SHARP_UNITS] = _SHARP_SD * rng.normal(size=few.shape) * few
    layers[1][:_SHARP_UNITS] /= 3
    strength, rate, step = len(training) ** -0.5, _LEARNING_RATE, 0
    losses: list[float] = []
    while len(losses) < epochs and (
        len(losses) <= _FREE_EPOCHS + 1 or not has_stalled(losses, _EPOCH_PATIENCE)
    ):
        for batch in np.array_split(rng.permutation(training), batches):
            network_loss(layers, table[batch], gradients)
            # The slope of Σ s·log(1 + ‖w‖/s) over the inputs, which switches useless ones off
            # once all have had a chance.
            norms = np.linalg.norm(layers[0][:-1], axis=1, keepdims=True) + 1e-6
            pull = strength * _GROUP_PENALTY / (norms * (1 + norms / _GROUP_SCALE))
            gradients[0][:-1] += pull * layers[0][:-1] * (len(losses) >= _FREE_EPOCHS)
            gradient += strength * _WEIGHT_DECAY * weights
            step += 1
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            unbiased = (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
            weights -= rate * unbiased * mean / (np.sqrt(square) + 1e-8)
            average += 8 / (step + 7) * (weights - average)
            if step % 16 == 0:  # subnormal numbers are slow
                weights[np.abs(weights) < 1e-9] = 1e-9
        parts = [validation[rows] for rows in cache_blocks(len(validation))]
        loss = sum(network_loss(averaged, part) * len(part) for part in parts) / len(validation)
        best = min(losses, default=np.inf)
        if loss < best:
            network.weights = average.copy()
        if loss > best - _LEAST_GAIN and len(losses) > _FREE_EPOCHS:
            rate *= _RATE_CUT
        losses.append(loss)
    return network
