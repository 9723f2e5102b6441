"""A learner for times to an event, which reads the times themselves."""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.core.formulas import Formula, Sum
from relerr.core.sample import Sample
from relerr.learners.r_learner import predict
from relerr.nuisance.stack.sizes import capped_rows
from relerr.nuisance.survival import Survival


@dataclass(eq=False)
class HazardLearner:
    """The difference between the arms' survival curves, from a model of the hazard.

    Every event informs the whole curve, so it needs fewer rows than a learner of the endpoint.
    """

    seed: int = 0

    def fit(self, sample: Sample, follow_up: FollowUp) -> "HazardLearner":
        rows = capped_rows(len(sample), self.seed)
        curves = Survival.fit(sample.take(rows), follow_up.take(rows), "thorough", self.seed)
        self._formula = Sum([curves.mean(1), curves.mean(0).times(-1)])
        return self

    def effect(self, X: Array) -> Array:
        return predict(self._formula, np.asarray(X, dtype=np.float64))

    def formula(self) -> Formula:
        return self._formula
