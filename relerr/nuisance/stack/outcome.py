"""The outcome stack: every family that the sample's size allows, weighted on held-out rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.datasets.splitting import Scaling, assign_folds
from relerr.nuisance.stack.boosting import boosting
from relerr.nuisance.stack.family import Family, factual, row_weights
from relerr.nuisance.stack.gaussian_process import gaussian_process
from relerr.nuisance.stack.ridge import ridge
from relerr.nuisance.stack.single_index import single_index
from relerr.nuisance.stack.weighting import simplex_minimum
from relerr.seeds import derive_seed

FOLDS = 5
_FAMILIES: dict[str, tuple[Family, float]] = {  # with the most rows for which each is used
    "ridge": (ridge, np.inf),
    "boosting": (partial(boosting, from_ridge=False), np.inf),
    "single_index": (single_index, 20_000),
    "gaussian_process": (gaussian_process, 1_500),
}
_POOLED_ROWS = 50  # an arm's weights lean on the other arm's rows as if on this many of its own


class CovariateScaling(Scaling):
    """Standardised covariates, of which there is always at least one."""

    def apply(self, values: Array) -> Array:
        return rounded(super().apply(values)) if values.shape[1] else np.zeros((len(values), 1))


def rounded(standardised: Array) -> Array:
    """Drops the last digits, which vary with the unit and could tip a tree's split."""
    return np.round(standardised * 2**24) / 2**24


class OutcomeStack:
    """μ₀ and μ₁ learnt from `sample`, which needs at least two rows or clusters.

    The rows are cut into five folds, of which `rounds` are held out in turn. `held_rows` lists
    each round's rows, and `held_out` is the stack's μ₀ and μ₁ on them, in that order.
    """

    def __init__(self, sample: Sample, rounds: int, seed: int) -> None:
        self._covariates, self._outcome = (
            CovariateScaling(sample.covariates),
            Scaling(sample.outcome),
        )
        values = np.unique(sample.outcome)
        self._range = (values[0], values[-1]) if len(values) <= 2 else (-np.inf, np.inf)
        scaled = replace(
            sample,
            covariates=self._covariates.apply(sample.covariates),
            outcome=rounded(self._outcome.apply(sample.outcome)),
        )
        folds = assign_folds(sample, FOLDS, seed)
        held_folds = np.unique(folds)[:rounds]
        self.held_rows = [np.flatnonzero(folds == fold) for fold in held_folds]
        splits = [(scaled.take(folds != fold), scaled.take(folds == fold)) for fold in held_folds]
        self._members = {
            name: [
                family(training, validation, derive_seed(seed, name, position))
                for position, (training, validation) in enumerate(splits)
            ]
            for name, (family, most_rows) in _FAMILIES.items()
            if len(sample) <= most_rows
        }
        held_out = np.array([
            np.hstack([member.held_out for member in members]) for members in self._members.values()
        ])  # fmt: skip
        self._weights = arm_weights(held_out, scaled.take(np.concatenate(self.held_rows)))
        self.held_out = self._combine(held_out)

    def predict(self, covariates: Array) -> Array:
        scaled = self._covariates.apply(covariates)
        means = np.zeros((len(self._members), 2, len(scaled)))
        for position, members in enumerate(self._members.values()):
            if self._weights[position].any():
                means[position] = np.mean([member.predict(scaled) for member in members], axis=0)
        return self._combine(means)

    def _combine(self, means: Array) -> Array:
        return np.clip(
            self._outcome.undo(np.einsum("fa,fan->an", self._weights, means)), *self._range
        )


def arm_weights(held_out: Array, sample: Sample) -> Array:
    """Family × arm weights that minimise the held-out squared error of the factual outcome."""
    errors = (factual(held_out, sample.treatment) - sample.outcome) * np.sqrt(row_weights(sample))
    pooled = errors @ errors.T * (_POOLED_ROWS / len(sample))
    by_arm = (errors[:, sample.treatment == arm] for arm in (0, 1))
    return np.column_stack(
        [simplex_minimum(own @ own.T + pooled, np.zeros(len(errors))) for own in by_arm]
    )
