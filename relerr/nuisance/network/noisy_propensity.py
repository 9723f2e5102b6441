"""The paper's network with a wrong propensity of a chosen size in place of its own."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require
from relerr.core.seeds import derive_seed
from relerr.nuisance.network.constrained import Constrained
from relerr.nuisance.network.settings import NetworkSettings
from relerr.nuisance.protocol import NuisanceFit, Task


@dataclass(frozen=True)
class NoisyPropensity:
    """The head is fixed at the true propensity plus N(`mean`, `sd`²), drawn for each row.

    `propensities` are the true ones of the training and the test rows. L_ce is then a constant,
    and L_const acts on Φ alone. Every `mean` and `sd` gets the same normal draws.
    """

    propensities: tuple[Array, Array]
    mean: float = 0.0
    sd: float = 0.0
    network: NetworkSettings = field(default_factory=NetworkSettings)
    device: str = "cpu"

    def __post_init__(self) -> None:
        require(-1 < self.mean < 1, "mean", self.mean, "between -1 and 1")
        require(0 <= self.sd < math.inf, "sd", self.sd, "0 or more")
        if self.propensities[0] is None:
            raise RelerrError(
                "This data set has no known propensity to add noise to. Use dataset=synthetic."
            )

    def fit(self, task: Task) -> NuisanceFit:
        assert task.train is not None
        rng = np.random.default_rng(derive_seed(task.seed, "propensity noise"))
        on_train, on_test = (
            np.clip(rng.normal(true + self.mean, self.sd), task.clip, 1 - task.clip)
            for true in self.propensities
        )
        model = Constrained(replace(self.network, lambda1=0.0), self.device, constrain_known=True)
        fit = model.fit(
            replace(
                task,
                train=replace(task.train, propensity=on_train),
                evaluation=replace(task.evaluation, propensity=on_test),
            )
        )
        return NuisanceFit(
            replace(fit.shared, propensity=on_test),
            lambda pair: replace(fit.for_pair(pair), propensity=on_test),
        )
