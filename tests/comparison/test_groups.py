"""Stores that drive both the treatment and the outcome are adjusted for, or warned of."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import relerr

ROWS = 2000


def stores(count, confounding=1.0):
    rng = np.random.default_rng(4)
    store, x = rng.integers(count, size=ROWS), rng.normal(size=ROWS)
    quality = rng.normal(size=count)[store]
    chance = expit(confounding * quality)
    treated = rng.binomial(1, chance)

    def compare(name=None, nuisance="linear", **options):
        X = pd.DataFrame({"x": x} | ({name: 7 * store} if name else {}))
        outcome = x + 2 * quality + 0.3 * treated + np.random.default_rng(0).normal(size=ROWS)
        return relerr.compare(X, treated, outcome, {"x": x}, nuisance=nuisance, jobs=1, **options)

    return compare, store, chance


def test_groups_that_still_confound_are_named():
    compare, store, chance = stores(130)
    for result, subject in (
        (compare("outlet"), "the values of 'outlet'"),
        (compare("store_id", nuisance="boosting"), "the values of 'store_id'"),
        (compare(clusters=store), "the clusters"),
    ):
        assert result.average_effect[1] > 0.3
        assert any(f"differ together between {subject}" in each for each in result.warnings)
    assert not compare("outlet", clusters=store, propensity=chance).warnings
    assert not stores(130, confounding=0)[0]("outlet", clusters=store).warnings


@pytest.mark.parametrize("name", ["store_id", "store", "ZIP"])
def test_linear_nuisances_adjust_for_many_stores(name):
    result = stores(130)[0](name)
    assert result.average_effect[0] == pytest.approx(0.3, abs=0.15)
    assert any("it is adjusted for" in note for note in result.notes)
