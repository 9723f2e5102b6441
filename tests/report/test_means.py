import numpy as np
import pandas as pd
import pytest

from relerr.report.means import clustered_mean, clustered_median, paired_difference


def test_pairs_of_one_repeat_count_as_one_draw():
    by_repeat = pd.Series([1.0, 0.0, 1.0, 1.0])
    found = clustered_mean(by_repeat.repeat(55))
    assert (found.value, found.repeats) == (0.75, 4)
    assert found.error == pytest.approx(by_repeat.sem())


def test_unequal_repeats_by_hand():
    # The mean is 1/2, and the repeats' deviations sum to +1/2 and −1/2.
    found = clustered_mean(pd.Series([1, 1, 0, 0, np.nan], index=[0, 0, 0, 1, 2]))
    assert (found.value, found.error, found.repeats) == (0.5, np.sqrt(2 * 0.5) / 4, 2)


@pytest.mark.parametrize("average", [clustered_mean, clustered_median])
def test_one_repeat_has_no_error_and_none_has_no_value(average):
    one = average(pd.Series([1.0, 3.0], index=[0, 0]))
    assert one.value == 2 and np.isnan(one.error)
    assert np.isnan(average(pd.Series([], dtype=float)).value)


def test_the_medians_error_matches_the_normal_formula_despite_copies():
    values = pd.Series(np.random.default_rng(1000).normal(size=40_000)).repeat(3)
    assert clustered_median(values).error == pytest.approx(np.sqrt(np.pi / 2 / 40_000), rel=0.15)


def test_a_difference_uses_shared_repeats_and_cancels_their_noise():
    values = pd.Series([11.0, 22.0, 33.0, 1e6], index=[0, 1, 2, 3])
    found = paired_difference(values, pd.Series([30.0, 20.0, 10.0], index=[2, 1, 0]))
    assert (found.value, found.repeats) == (2, 3)
    assert found.error == pytest.approx(1 / np.sqrt(3))
