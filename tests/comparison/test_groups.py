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


@pytest.mark.parametrize("count", [8, 12, 40])
def test_a_few_sites_that_confound_are_named_though_they_are_a_covariate_too(count):
    rng = np.random.default_rng(count)
    site = rng.integers(count, size=ROWS)
    level, X = site / (count - 1), pd.DataFrame({"site": [f"S{each}" for each in site]})

    def compare(treated, **options):
        outcome = 5 * level + treated + rng.normal(size=ROWS)
        options |= {"clusters": site, "nuisance": "linear", "jobs": 1}
        return relerr.compare(X, treated, outcome, {"right": 1, "wrong": 1.5}, **options)

    treated = rng.binomial(1, 0.2 + 0.6 * level)
    assert any("between the clusters" in each for each in compare(treated).warnings)
    shares = pd.Series(treated).groupby(site).transform("mean").to_numpy()
    mended = compare(treated, propensity=shares)
    assert not mended.warnings and mended.average_effect[0] == pytest.approx(1, abs=0.15)
    for sound in (rng.integers(2, size=ROWS), site % 2):  # assigned by row, and by site
        assert not any("between the clusters" in each for each in compare(sound).warnings)
