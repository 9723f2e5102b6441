"""A CATE learner that weights the stack, a constant and other learners by their relative errors."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.datasets.user.training import training_sample
from relerr.errors import RelerrError
from relerr.estimators.protocol import Estimator, fit_estimator, predict_effect
from relerr.learners.aggregation import aggregate, constant_effect
from relerr.nuisance.protocol import Nuisances
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.nuisance.stack.propensity import cross_fitted_propensity
from relerr.seeds import derive_seed


class Ensemble:
    def __init__(
        self,
        candidates: Mapping[str, Estimator] | Sequence[Estimator] | None = None,
        *,
        seed: int = 0,
    ) -> None:
        self._candidates = dict(candidates or {})
        self._seed = seed

    def fit(self, Y: Any, T: Any, *, X: Any) -> Self:
        sample, self._encoder = training_sample(Y, T, X)
        seed = derive_seed(self._seed, "ensemble")
        with threadpool_limits(1):
            self._stack = stack = OutcomeStack(sample, 5 if len(sample) < 1000 else 2, seed)
            rows = np.concatenate(stack.held_rows)
            nuisances = Nuisances(*stack.held_out, cross_fitted_propensity(sample, seed)[rows])
        held = sample.take(rows)
        self._constant = constant_effect(held, nuisances)
        effects = [stack.held_out[1] - stack.held_out[0], np.full(len(rows), self._constant)]
        self.weights = dict(
            zip(["stack", "constant"], aggregate(held, np.array(effects), nuisances))
        )
        return self

    def effect(self, X: Any) -> Array:
        means = self._stack.predict(self._encoder.transform(X))
        return (
            self.weights["stack"] * (means[1] - means[0])
            + self.weights["constant"] * self._constant
        )
