"""The warm-start Dragonnet as a family of the stack."""

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.nuisance.stack.family import Member

import numpy as np

_WIDTH, _DEPTH = 24, 2
_STEPS, _LEARNING_RATE = 120, 0.02
_PROPENSITY_WEIGHT = 0.1


def network(training: Sample, validation: Sample, seed: int, *, strength: float) -> Member:
    """`strength` multiplies the penalties, which also fall with the square root of the rows."""
    from relerr.nuisance.network.model import Architecture
    from relerr.nuisance.network.pairs import FittedNetwork
    from relerr.nuisance.network.rows import Units
    from relerr.nuisance.network.warm_start import WarmStart
    from relerr.threads import one_thread

    architecture = Architecture(training.covariates.shape[1], _WIDTH, _DEPTH)
    warm_start = WarmStart(architecture, _PROPENSITY_WEIGHT, _STEPS, _LEARNING_RATE)
    units = Units(training)
    with one_thread():
        penalty = strength * (500 / len(training)) ** 0.5
        parameters = warm_start.train(units.rows(training), [penalty], seed)
    fitted = FittedNetwork(architecture, units, parameters[0])

    def predict(covariates: Array) -> Array:
        with one_thread():
            means = fitted.predict(covariates)
        return np.stack([means.control_mean, means.treated_mean])

    return Member(predict(validation.covariates), predict)
