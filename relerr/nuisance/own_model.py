"""A user's nuisance model with two plain methods, for the benchmarks."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from relerr.core.errors import RelerrError
from relerr.core.moments import t_statistic
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.estimators.routing import parameters
from relerr.nuisance.protocol import NuisanceFit, NuisanceModel, Nuisances, Task

_METHODS = "fit(Y, T, X=...) and predict(X), which returns mu0, mu1 and the propensity"
_BEYOND_CHANCE = 5.0  # standard errors


def as_nuisance_model(name: str, model: Any) -> NuisanceModel:
    """`model` itself if it has `fit(task)`, and otherwise its two plain methods behind that."""
    if callable(getattr(model, "fit", None)):
        if _accepts(model.fit, "Y", "T", X="X") and callable(getattr(model, "predict", None)):
            return OwnModel(model)
        if _accepts(model.fit, "task") and "X" not in parameters(model.fit):
            return model
    raise RelerrError(f"Nuisance {name} needs the methods {_METHODS}.")


def _accepts(method: Callable[..., Any], *arguments: str, **keywords: str) -> bool:
    try:
        inspect.signature(method).bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


@dataclass(frozen=True)
class OwnModel:
    """Fitted on the training rows, as the paper's network is. It sees no outcome that it scores."""

    model: Any

    def fit(self, task: Task) -> NuisanceFit:
        train = task.train
        assert train is not None
        # Copies, as the model may write to its input.
        self.model.fit(train.outcome.copy(), train.treatment.astype(int), X=train.covariates.copy())
        fit = NuisanceFit(self._predict(task.evaluation))
        _refuse_mix_ups(self._predict(train), train)
        return fit

    def _predict(self, rows: Sample) -> Nuisances:
        predicted = self.model.predict(rows.covariates.copy())
        try:
            parts = np.array(
                [np.broadcast_to(np.ravel(each), len(rows)) for each in predicted], float
            )
        except (TypeError, ValueError):
            parts = np.empty(0)
        if parts.shape != (3, len(rows)):
            raise RelerrError(
                f"predict() gave {_described(predicted)}. It must return mu0, mu1 and the "
                f"propensity, as three arrays of {len(rows)} numbers. Take predict_proba[:, 1]."
            )
        if not np.isfinite(parts).all():
            raise RelerrError("predict() gave missing or infinite values.")
        nuisances = Nuisances(*parts)
        if nuisances.propensity.min() < 0 or nuisances.propensity.max() > 1:
            raise RelerrError(
                "predict() gave a propensity outside 0 to 1. Return mu0, mu1 and the propensity, "
                "in that order."
            )
        return nuisances


def _described(predicted: Any) -> str:
    if isinstance(predicted, tuple | list):
        return f"arrays of the shapes {[getattr(each, 'shape', ()) for each in predicted][:5]}"
    shape = f" of shape {predicted.shape}" if hasattr(predicted, "shape") else ""
    return f"one {type(predicted).__name__}{shape}"


def _refuse_mix_ups(fitted: Nuisances, train: Sample) -> None:
    """A model may be poor, but on its own training rows it is not the reverse of the truth."""
    control, treated = ((train.outcome - mean) ** 2 for mean in fitted.as_rows()[:2])
    own_less_other = np.where(train.treatment == 1, treated - control, control - treated)
    if t_statistic(own_less_other) > _BEYOND_CHANCE:
        raise RelerrError(
            "Each arm's outcomes lie nearer to the mean that predict() gives for the other arm. "
            "Return mu0 first, and mu1 second."
        )
    agreement = standardised(fitted.propensity) * standardised(train.treatment)
    if t_statistic(agreement) < -_BEYOND_CHANCE:
        raise RelerrError(
            "predict() gives the treated rows lower propensities than the controls. Return the "
            "chance of treatment, which is predict_proba(X)[:, 1]."
        )
