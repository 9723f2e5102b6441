"""Weights on the simplex."""

import numpy as np
from scipy.optimize import minimize

from relerr.arrays import Array


def simplex_minimum(quadratic: Array, linear: Array) -> Array:
    """The non-negative w that sums to 1 and minimises wᵀQw + lᵀw, for a convex Q."""
    start = np.full(len(linear), 1 / len(linear))
    # On the simplex only differences between columns matter; removing the rest sets the scale.
    centring = np.eye(len(linear)) - start
    slope, curvature = centring @ (2 * quadratic @ start + linear), centring @ quadratic @ centring
    scale = np.abs(curvature).max() + np.abs(slope).max()
    if scale == 0:
        return start
    slope, curvature = slope / scale, curvature / scale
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
