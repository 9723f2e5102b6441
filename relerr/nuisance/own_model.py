"""A user's nuisance model with two plain methods, for the benchmarks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.estimators.routing import parameters
from relerr.nuisance.protocol import NuisanceFit, NuisanceModel, Nuisances, Task

_METHODS = "fit(Y, T, X=...) and predict(X), which returns mu0, mu1 and the propensity"


def as_nuisance_model(name: str, model: Any) -> NuisanceModel:
    """`model` itself if it has `fit(task)`, and otherwise its two plain methods behind that."""
    if callable(getattr(model, "fit", None)):
        if "X" not in parameters(model.fit) and not hasattr(model, "predict"):
            return model
        if callable(getattr(model, "predict", None)):
            return OwnModel(model)
    raise RelerrError(f"Nuisance {name} needs the methods {_METHODS}.")


@dataclass(frozen=True)
class OwnModel:
    """Fitted on the training rows, as the paper's network is. It sees no outcome that it scores."""

    model: Any

    def fit(self, task: Task) -> NuisanceFit:
        train = task.train
        assert train is not None
        # Copies, as the model may write to its input.
        self.model.fit(train.outcome.copy(), train.treatment.astype(int), X=train.covariates.copy())
        predicted = self.model.predict(task.evaluation.covariates.copy())
        return NuisanceFit(Nuisances(*_checked(predicted, len(task.evaluation))))


def _checked(predicted: Any, rows: int) -> Array:
    try:
        parts = np.array([np.broadcast_to(np.ravel(part), rows) for part in predicted], dtype=float)
    except (TypeError, ValueError):
        parts = np.empty(0)
    if parts.shape != (3, rows):
        raise RelerrError(
            f"predict() must return mu0, mu1 and the propensity: three arrays of {rows} numbers."
        )
    if not np.isfinite(parts).all():
        raise RelerrError("predict() gave missing or infinite values.")
    *_, propensity = parts
    if propensity.min() < 0 or propensity.max() > 1:
        raise RelerrError(
            "predict() gave a propensity outside 0 to 1. Return mu0, mu1 and the propensity, "
            "in that order."
        )
    return parts
