"""A candidate that is made worse on purpose."""

from dataclasses import dataclass
from typing import Self

from relerr.core.arrays import Array
from relerr.estimators.adapter import Estimator


@dataclass(eq=False)
class Shifted:
    """`estimator`'s effects plus `shift`. It can explain a published figure, and is no baseline."""

    estimator: Estimator
    shift: float

    def fit(self, Y: Array, T: Array, *, X: Array) -> Self:
        self.estimator.fit(Y, T, X=X)
        return self

    def effect(self, X: Array) -> Array:
        return self.estimator.effect(X) + self.shift
