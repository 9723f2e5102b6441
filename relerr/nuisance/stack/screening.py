"""Which covariates matter to the outcome, as boosted trees see it."""

import numpy as np

from relerr.core.arrays import Array
from relerr.core.boosters import boosted_trees
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.nuisance.stack.family import row_weights

_TREES = 60
_MOST_ROWS = 20_000
_SETTINGS = {
    "num_leaves": 12,
    "learning_rate": 0.25,
    "max_bin": 63,
    "min_data_in_leaf": 10,
}


def screen(sample: Sample, count: int, besides: Array | tuple[()] = ()) -> Array:
    """The columns `besides`, and the `count` others whose splits gain most.

    The trees also see the treatment, so a covariate that only changes the effect is found too.
    """
    others = np.setdiff1d(np.arange(sample.covariates.shape[1]), besides)
    if len(others) > count:
        sample = sample.take(subsample(len(sample), _MOST_ROWS))
        inputs = np.column_stack([sample.covariates, sample.treatment])
        trees = boosted_trees(
            _SETTINGS, inputs, sample.outcome, _TREES, weights=row_weights(sample)
        )
        gains = trees.booster.feature_importance("gain")
        others = others[np.argsort(-gains[others], kind="stable")[:count]]
    return np.union1d(others, besides).astype(int)
