import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from relerr.tables.bins import Bins
from relerr.tables.schema import Schema


def binned(values):
    table = pd.DataFrame({"x": values})
    [(covariate, column)] = Schema.learn(table, keep=True).paired(table)
    bins = Bins.learn(covariate, column, 24)
    codes, groups = bins.codes(covariate, column), np.array(bins.groups)
    names = [bins.group_name(np.flatnonzero(groups == each).tolist()) for each in groups[codes]]
    return bins, pd.Series(names)


def test_groups_are_named_as_a_reader_would():
    ages = binned(np.tile(np.arange(20, 60), 20))[1]
    assert ages.unique().tolist() == ["under 30", "30 to 39", "40 to 49", "50 or more"]
    assert binned(np.tile([True, False], 50))[1].unique().tolist() == ["True", "False"]
    assert binned(np.tile([0.5, 2, np.nan], 50))[1].unique().tolist() == ["0.5", "2", "missing"]
    dates = binned(pd.date_range("2024-01-01", periods=400))[1]
    assert dates[0].startswith("before 2024-04-") and dates[399].endswith(" or later")


def test_a_rare_label_is_not_named():
    bins, names = binned(["North"] * 50 + ["south "] * 50 + ["Mars"] * 3)
    assert names.unique().tolist() == ["North", "south", "other"] and "Mars" not in repr(bins)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(-12, 12), st.sampled_from([0, 1e3, -7.5]))
def test_quartiles_are_near_equal_in_any_unit(seed, power, shift):
    values = (np.random.default_rng(seed).lognormal(size=1000) + shift) * 10.0**power
    bins, names = binned(values)
    assert names.value_counts().between(200, 300).all() and names.nunique() == 4
    assert not np.isin(bins.cuts, values).any()


def test_our_words_are_told_from_the_users_labels():
    bins, names = binned(["other", "Missing", "sale or return", None] * 30 + ["rare"])
    assert set(names) == {"other", "Missing", "sale or return", "(empty)", "(rarer labels)"}
    assert bins.condition([2])[0] == "x is 'sale or return'"


def test_groups_keep_the_order_of_categories_and_all_needed_digits():
    sizes = ["small", "middle", "large"]
    assert binned(pd.Categorical(sizes * 20, sizes))[0].labels == sizes
    assert binned(10**13 + np.tile(np.arange(40), 20))[1][0] == "under 10000000000010"
