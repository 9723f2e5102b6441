"""Averages over repeats, with their Monte Carlo errors."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Average:
    """`error` is NaN below two repeats, and `value` too without any."""

    value: float = math.nan
    error: float = math.nan
    repeats: int = 0


def clustered_mean(values: pd.Series) -> Average:
    """The mean of the finite `values`, whose index is their repeat.

    The pairs of a repeat share their rows, so the error is that of G independent repeats:
    √(G/(G − 1)·Σ u²)/n, where u sums one repeat's deviations from the mean.
    """
    return _mean(*_finite(values))


def clustered_median(values: pd.Series) -> Average:
    """The median, with Woodruff's (1952) error.

    That is half the distance between the quantiles at 1/2 ± the error of the share below it.
    """
    numbers, repeats = _finite(values)
    if not len(numbers):
        return Average()
    median = float(np.median(numbers))
    below = _mean((np.sign(median - numbers) + 1) / 2, repeats)
    if below.repeats < 2:
        return Average(median, math.nan, below.repeats)
    low, high = np.quantile(numbers, np.clip([0.5 - below.error, 0.5 + below.error], 0, 1))
    return Average(median, float(high - low) / 2, below.repeats)


def paired_difference(values: pd.Series, reference: pd.Series) -> Average:
    """The mean of `values` − `reference` over the repeats that both have."""
    return clustered_mean(values.groupby(level=0).mean() - reference.groupby(level=0).mean())


def _finite(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    numbers = values.to_numpy(dtype=float)
    finite = np.isfinite(numbers)
    return numbers[finite], values.index.to_numpy()[finite]


def _mean(numbers: np.ndarray, repeats: np.ndarray) -> Average:
    if not len(numbers):
        return Average()
    mean = float(numbers.mean())
    totals = np.bincount(np.unique(repeats, return_inverse=True)[1], numbers - mean)
    count = len(totals)
    if count < 2:
        return Average(mean, math.nan, count)
    return Average(mean, math.sqrt(count / (count - 1) * np.sum(totals**2)) / len(numbers), count)
