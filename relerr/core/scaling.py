"""Standard units. scikit-learn's scaler takes longer to import than a small fit takes to run."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.formulas import Activation, Formula, Standardise, constant

_MOST_SDS = 4.0
_GRID = 2.0**24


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

    def formula(self) -> Formula:
        return Standardise(self.mean, self.scale)


def standardised(values: Array) -> Array:
    return Scaling(values).apply(values)


def clipped_z_scores(values: Array) -> Array:
    """In standard units, and clipped so that no single row has much say."""
    return np.clip(standardised(values), -_MOST_SDS, _MOST_SDS)


class RoundedScaling(Scaling):
    """Drops the last digits, which vary with the unit and could tip a tree's split."""

    def apply(self, values: Array) -> Array:
        steps = values - self.mean  # the only copy, as there may be a million rows
        steps /= self.scale / _GRID
        return np.divide(np.rint(steps, out=steps), _GRID, out=steps)

    def formula(self) -> Formula:
        return Standardise(self.mean, self.scale / _GRID).then(Activation("round")).times(1 / _GRID)


class CovariateScaling(RoundedScaling):
    """Gives a constant column where there is none, as the families need one."""

    def apply(self, values: Array) -> Array:
        return super().apply(values) if values.shape[1] else np.zeros((len(values), 1))

    def formula(self) -> Formula:
        return super().formula() if len(self.mean) else constant(0)


class OutcomeScaling(RoundedScaling):
    """Gives an outcome and its negative the same values."""

    def __init__(self, values: Array) -> None:
        super().__init__(values)
        scaled = self.apply(values)
        if scaled[np.argmax(scaled != 0)] < 0:
            self.scale = -self.scale
