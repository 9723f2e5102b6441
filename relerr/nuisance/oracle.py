"""The yardstick: nuisances read from a benchmark's truth."""

from dataclasses import dataclass

import numpy as np

from relerr.core.errors import RelerrError
from relerr.core.truth import Truth
from relerr.nuisance.protocol import NuisanceFit, Nuisances, Task


@dataclass(frozen=True)
class Oracle:
    """The true μ₀ and μ₁, with the treated share as every row's propensity.

    With the true means, any propensity leaves the estimate unbiased, and one that varies mostly
    adds noise. A constant gives the interval of a trial that randomised the same rows.
    """

    truth: Truth

    def __post_init__(self) -> None:
        if self.truth.control_mean is None:
            raise RelerrError(
                "This data set has no known outcome means, so it has no oracle. "
                "Leave oracle out of nuisances=[...]."
            )

    def fit(self, task: Task) -> NuisanceFit:
        truth, rows = self.truth, task.evaluation
        assert truth.control_mean is not None and truth.treated_mean is not None
        propensity = np.full(len(rows), np.average(rows.treatment, weights=rows.weights))
        return NuisanceFit(Nuisances(truth.control_mean, truth.treated_mean, propensity))
