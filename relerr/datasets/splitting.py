"""Dividing rows: the benchmarks' 2:1 split, and folds for cross-fitting."""

from dataclasses import replace

import numpy as np

from relerr.arrays import Array
from relerr.datasets.benchmark import Population, Split, Truth
from relerr.datasets.sample import Sample


def random_split(
    sample: Sample, truth: Truth, rng: np.random.Generator, population: Population | None = None
) -> Split:
    """Two thirds of the rows for training, the rest for testing."""
    train_rows, test_rows = np.split(rng.permutation(len(sample)), [2 * len(sample) // 3])
    return scaled_split(sample, truth, train_rows, test_rows, population)


def scaled_split(
    sample: Sample,
    truth: Truth,
    train_rows: Array,
    test_rows: Array,
    population: Population | None = None,
) -> Split:
    """The given split, with covariates scaled by the training rows."""
    scaling = Scaling(sample.covariates[train_rows])
    scaled = replace(sample, covariates=scaling.apply(sample.covariates))
    if population is not None:
        population = replace(population, covariates=scaling.apply(population.covariates))
    return Split(
        scaled.take(train_rows),
        scaled.take(test_rows),
        truth.take(train_rows),
        truth.take(test_rows),
        population,
    )


class Scaling:
    """Mean 0 and sd 1 for a vector, or for each column of a matrix. Constants become 0."""

    def __init__(self, values: Array) -> None:
        self.mean = values.mean(axis=0)
        # Rounding gives a constant column a tiny sd, so constancy is read from the range.
        self.scale = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)

    def apply(self, values: Array) -> Array:
        return (values - self.mean) / self.scale

    def undo(self, values: Array) -> Array:
        return values * self.scale + self.mean


def assign_folds(sample: Sample, folds: int, seed: int) -> Array:
    """Each row's fold. Clusters stay whole, arms are spread evenly, outcomes play no part."""
    if sample.clusters is None:
        unit_of_row = np.arange(len(sample))
    else:
        unit_of_row = np.unique(sample.clusters, return_inverse=True)[1]
    treated_share = np.bincount(unit_of_row, sample.treatment) / np.bincount(unit_of_row)
    shuffled = np.random.default_rng(seed).permutation(len(treated_share))
    dealing_order = shuffled[np.argsort(treated_share[shuffled], kind="stable")]
    fold_of_unit = np.empty(len(dealing_order), dtype=np.int64)
    fold_of_unit[dealing_order] = np.arange(len(dealing_order)) % folds
    return fold_of_unit[unit_of_row]
