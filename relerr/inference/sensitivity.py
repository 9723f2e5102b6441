"""How strong a hidden confounder must be to erase a gap between two candidates.

A gap is linear in the outcome means, so its bias is at most S·√(c_Y·c_D/(1 − c_D)) (Chernozhukov,
Cinelli, Newey, Sharma and Syrgkanis 2022). c_D is the confounder's share in the variance of α, the
Riesz representer. c_Y is its share in the outcome's residual variance, with each row weighted by
the square of its part in the gap. A strength is their common value.
"""

import math
from collections.abc import Sequence

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.regression import ridge_covariance
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.inference.scores import Scores
from relerr.inference.statistics import Statistic, row_blocks, sampling_weights

_MOST_ROWS, _MOST_COLUMNS = 20_000, 200
_RIDGE = 1e-6  # a category's indicators add up to the intercept


def bias_scales(measures: Sequence[Statistic], scores: Scores) -> Array:
    """S for every two candidates. With several arms, the arms' bounds add up."""
    grams = np.zeros((len(scores.effects), len(measures), len(measures)))
    for rows in row_blocks(len(scores.weights)):
        loadings = np.stack([measure.loading(rows) for measure in measures], axis=1)
        loadings = (loadings - loadings[:, :1]) * np.sqrt(scores.squared_residuals[rows])
        grams += loadings @ loadings.transpose(0, 2, 1)
    own = np.einsum("aii->ai", grams)
    variances = np.maximum(own[:, :, None] + own[:, None] - 2 * grams, 0)
    return np.sqrt(variances * scores.representer_moments[:, None, None]).sum(axis=0)


def strength_to_bias(bias: float, scale: float) -> float:
    """The strength c at which scale·c/√(1 − c) reaches `bias`."""
    if bias <= 0:
        return 0.0
    return 2 / (1 + math.hypot(1, 2 * float(scale) / bias))


def strongest_covariate(sample: Sample, sources: Sequence[str]) -> tuple[str, float]:
    """The covariate whose omission would allow the most bias, and the strength that allows as much.

    `sources` names the covariate behind each column. The shares are those of linear regressions.
    """
    rows = subsample(len(sample), _MOST_ROWS)
    root_weights = np.sqrt(sampling_weights(sample)[rows] / sampling_weights(sample).mean())
    both = np.column_stack([sample.treatment[rows], sample.outcome[rows], sample.covariates[rows]])
    centred = standardised(both)
    centred -= root_weights**2 @ centred / np.sum(root_weights**2)
    centred *= root_weights[:, None]
    kept = np.argsort(-np.abs(centred[:, 0] @ centred[:, 2:]), kind="stable")
    kept = kept[: min(_MOST_COLUMNS, max(len(centred) // 4, 1))]
    names, design = np.array(sources, dtype=object)[kept], centred[:, 2 + kept]
    of_treatment = _added_shares(design, centred[:, 0], names)
    of_outcome = _added_shares(np.column_stack([design, centred[:, 0]]), centred[:, 1], names)
    name = max(of_treatment, key=lambda name: of_treatment[name] * of_outcome[name])
    return name, strength_to_bias(np.sqrt(of_treatment[name] * of_outcome[name]), 1)


def _added_shares(design: Array, target: Array, names: Array) -> dict[str, float]:
    """What each covariate's columns add to the fit, over the variance that is left (Cohen's f²)."""
    inverse = ridge_covariance(design.T @ design, _RIDGE * len(design))
    coefficients = inverse @ (target @ design)
    left = max(np.sum((target - design @ coefficients) ** 2), _RIDGE * len(design))
    shares = {}
    for name in dict.fromkeys(names):
        own = np.flatnonzero(names == name)
        added = coefficients[own] @ np.linalg.solve(inverse[np.ix_(own, own)], coefficients[own])
        shares[name] = max(float(added / left), 0.0)
    return shares
