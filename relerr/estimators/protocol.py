"""The harness's way into the adapter."""

from typing import Any

from relerr.core.sample import Sample
from relerr.estimators.adapter import fit_effect, predict_effect

__all__ = ["fit_estimator", "predict_effect"]


def fit_estimator(estimator: Any, sample: Sample) -> None:
    fit_effect(estimator, sample, copy=False)
