"""Standard units. scikit-learn's scaler takes longer to import than a small fit takes to run."""

import numpy as np

from relerr.core.arrays import Array

_MOST_SDS = 4.0


class Scaling:
    """Mean 0 and sd 1 for a vector, or for each column of a matrix. Constants become 0."""

    def __init__(self, values: Array) -> None:
        self.mean = values.mean(axis=0)
        # Rounding gives a constant column a tiny sd, so constancy is read from the range.
        self.scale = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)

    def apply(self, values: Array) -> Array:
        return (values - self.mean) / self.scale

    def undo(self, values: Array) -> Array:
        return values * self.scale + self.mean


def standardised(values: Array) -> Array:
    return Scaling(values).apply(values)


def tamed(values: Array) -> Array:
    """In standard units, and clipped so that no single row has much say."""
    return np.clip(standardised(values), -_MOST_SDS, _MOST_SDS)
