import numpy as np
import pytest

from relerr.inference.ranking import _count_below


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 8, 100])
def test_it_agrees_with_numpy_on_between_and_beyond_the_cuts(count):
    cuts, values = np.arange(float(count)), np.arange(-2, 2 * count + 3) / 2
    assert np.array_equal(_count_below(cuts, values), np.searchsorted(cuts, values))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("power", [1, 9])
def test_it_agrees_with_numpy_whatever_the_tails(kind, power):
    values = (np.random.default_rng(0).normal(size=40_000) ** power).astype(kind)
    cuts = np.unique(-values[:17_000])
    assert np.array_equal(_count_below(cuts, values, -1.0), np.searchsorted(cuts, -values))
