from itertools import product

import numpy as np
import pytest

from relerr.decisions import policy_tree
from relerr.decisions.policy_tree import arms_given, grow_trees
from relerr.inference.subgroups import Binned

ROWS = 200


def problem(seed, arms):
    rng = np.random.default_rng(seed)
    codes = rng.integers(3, size=(3, ROWS))
    pattern = rng.normal(size=(arms, 3, 3, 3))
    benefits = (pattern[:, *codes] + rng.normal(size=(arms, ROWS))) / ROWS
    return codes, [Binned(each, np.arange(4), True) for each in codes], benefits


def best_by_brute_force(codes, benefits, budget):
    questions = [np.ones(ROWS, bool), *(each <= cut for each in codes for cut in (0, 1))]
    best = 0
    for root, first, second in product(questions, repeat=3):
        leaves = np.array([root & first, root & ~first, ~root & second, ~root & ~second])
        values, shares = (leaves @ benefits.T).max(axis=1), leaves.mean(axis=1)
        if budget:  # or a random part of one leaf
            best = max(best, np.max(values * budget / np.maximum(shares, budget)))
        for treated in product((0, 1), repeat=4):
            if shares @ treated <= (budget or 1) + 1e-9:
                best = max(best, values @ treated)
    return best


@pytest.mark.parametrize(("seed", "arms", "budget"), [*product((0, 1), (1, 2), (None, 0.25))])
def test_without_penalties_the_search_is_exact(monkeypatch, seed, arms, budget):
    for name in (
        "_PENALTY",
        "_LEAST_PENALTY",
        "_DEPTH_PENALTY",
        "_LIMITED_DEPTH_PENALTY",
        "_FEWEST_ROWS",
    ):
        monkeypatch.setattr(policy_tree, name, 1e-9)
    codes, columns, benefits = problem(seed, arms)
    tree, _ = grow_trees(columns, benefits, np.full(ROWS, 1 / ROWS), np.arange(ROWS) % 2, budget)
    given = arms_given(tree, codes, ROWS)
    earned = np.vstack([np.zeros(ROWS), benefits])[given, np.arange(ROWS)].sum()
    part = min(1, (budget or 1) / np.mean(given > 0))
    assert part * earned == pytest.approx(best_by_brute_force(codes, benefits, budget))


def test_a_folds_tree_does_not_depend_on_that_fold():
    _, columns, benefits = problem(2, 1)
    folds, shares = np.arange(ROWS) % 3, np.full(ROWS, 1 / ROWS)
    before = grow_trees(columns, benefits, shares, folds, None)[1]
    after = grow_trees(columns, np.where(folds == 0, -9, 1) * benefits, shares, folds, None)[1]
    assert after[0] == before[0] and after[1] != before[1]
