"""Memory that must not grow with a power of the arms, the labels or the columns."""

import tracemalloc

import numpy as np
import pytest

from relerr.decisions.policy_tree import arms_given, grow_trees
from relerr.estimators.classical import SLearner, SparseDml
from relerr.inference.subgroups import Binned


def with_peak(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_rule_is_found_among_twenty_arms_and_many_labels():
    rng, rows = np.random.default_rng(0), 6000
    codes = rng.integers(60, size=(3, rows))
    columns = [Binned(each, np.arange(62), ordered=False) for each in codes]
    benefits = rng.normal(-1, 1, size=(19, rows))
    benefits[6] += 4 * (codes[1] < 20)
    shares, folds = np.full(rows, 1 / rows), np.arange(rows) % 2
    (tree, _), peak = with_peak(lambda: grow_trees(columns, benefits / rows, shares, folds, None))
    assert peak < 200e6
    assert np.array_equal(arms_given(tree, codes, rows), 7 * (codes[1] < 20))


@pytest.mark.parametrize("kind", [SLearner, SparseDml])
def test_a_formula_is_linear_in_the_columns(kind):
    X, w = np.random.default_rng(0).normal(size=(60, 1050)), np.arange(60) % 2
    learner = kind().fit(5 * X[:, -1] * w, w, X=X)
    formula, peak = with_peak(learner.formula)
    assert peak < 8 * X.shape[1] ** 2  # one square matrix
    assert formula(X)[:, 0] == pytest.approx(learner.effect(X), abs=1e-6)
