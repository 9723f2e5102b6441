"""Weights for competing effect estimates, from their errors on held-out rows."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import unit_codes

_RULED_OUT = 2.0  # standard errors behind the leader


def blend_weights(
    effects: Array,
    target: Array,
    row_weights: Array | None = None,
    clusters: Array | None = None,
    handicaps: Array | float = 0.0,
) -> Array:
    """Weights that average the estimates that cannot be told apart, and give a clear leader all.

    An estimate that trails the leader by z standard errors counts exp(−z²/2) − exp(−2²/2), and so
    nothing from z = 2 on. Picking the least error instead would follow the noise.

    Parameters
    ----------
    effects : array of shape (estimates, rows)
        Each estimate's effects, on rows that it was not fitted on.
    target : array of shape (rows,)
        Values whose mean, given X, is the effect: doubly robust scores, or the R-learner's target.
    row_weights, clusters : array of shape (rows,), optional
        Each row's weight in the squared error, and its cluster's code.
    handicaps : array of shape (estimates,), optional
        Other evidence against each estimate, which is added to its z².

    Returns
    -------
    array of shape (estimates,)
        Weights that are at least 0 and sum to 1.

    Examples
    --------
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> blend_weights(np.array([x, x, 0 * x]), x + noise)
    array([0.5, 0.5, 0. ])
    """
    evidence = errors_behind(effects, target, row_weights, clusters) ** 2 + handicaps
    support = np.exp((evidence.min() - evidence) / 2) - np.exp(-(_RULED_OUT**2) / 2)
    return np.asarray(support.clip(0) / support.clip(0).sum())


def errors_behind(
    effects: Array, target: Array, row_weights: Array | None = None, clusters: Array | None = None
) -> Array:
    """By how many standard errors each estimate's squared error exceeds the least one.

    The standard error is that given X, so it counts the target's noise alone. One over the rows
    too would excuse an estimate that is wildly wrong on a few of them.
    """
    weights = np.ones(len(target)) if row_weights is None else row_weights
    leader = effects[np.argmin([weights @ (effect - target) ** 2 for effect in effects])]
    units, noise = unit_codes(clusters, len(target)), 2 * weights * (target - leader)
    found = np.zeros(len(effects))
    for index, effect in enumerate(effects):
        gap = effect - leader
        excess = weights @ gap**2 - noise @ gap
        if excess > 0:
            std_error = np.linalg.norm(np.bincount(units, noise * gap))
            found[index] = excess / std_error if std_error else np.inf
    return found
