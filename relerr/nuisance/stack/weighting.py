"""Non-negative weights that sum to 1, by Q-aggregation (Lecué and Rigollet 2014)."""

import numpy as np
from scipy.optimize import minimize

from relerr.arrays import Array

LINEAR_SHARE = 0.15  # ν: at 0 the weights are plain stacking, at 1 they pick the best single model


def mixture_weights(predictions: Array, mass: Array, costs: Array) -> Array:
    """Weights for the rows of `predictions`, whose mean squared errors under `mass` are `costs`.

    A mixture's squared error is Σ wⱼ costⱼ less the spread of its parts around it, so the target
    is not needed, and the costs matter only up to a constant. The weights minimise
    (1 − ν)·(the mixture's error) + ν·Σ wⱼ costⱼ.
    """
    best = np.argmin(costs)
    gaps = predictions - predictions[best]
    curvature = (1 - LINEAR_SHARE) * (gaps * (mass / mass.sum())) @ gaps.T
    slope = costs - costs[best] - np.diag(curvature)
    start = np.eye(len(costs))[best]
    # A median sets the scale, or one wild model would make the others' differences look nil.
    sizes = np.diag(curvature)
    if not sizes.any():
        return start
    scale = np.median(sizes[sizes > 0])
    curvature, slope = curvature / scale, slope / scale
    found = minimize(
        lambda weights: (weights @ (curvature @ weights + slope), 2 * curvature @ weights + slope),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        options={"ftol": 1e-14, "maxiter": 200},
    )
    weights = np.where(found.x > 1e-9, found.x, 0)
    return weights / weights.sum()
