"""Groups of rows, such as stores, that still confound the effect once the nuisances are fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import unit_totals
from relerr.core.sample import Sample
from relerr.inference.statistics import sampling_weights

_FEWEST_GROUPS = 20  # any model can tell fewer apart
_ROWS_PROBED = 1000
_ERRORS, _HARMFUL_SHIFT = 4.0, 2.0
_HARMFUL_SHIFT_OF_FEW = 1.5  # the bias of a few clusters also inflates their standard error
_FOLDS, _CLUSTERS = "the folds", "the clusters"
_FEW_GROUPS, _LARGE_GROUP_ROWS = 100, 10
_MIXED = 0.1  # of the variance of A − e lies within the groups, unless they were assigned whole
_OTHERWISE = "describe the groups by covariates, or give each row's chance of treatment"


def check_groups(
    sample: Sample,
    propensity: Array,
    residuals: Array,
    names: Sequence[str],
    folds: Array | None = None,
) -> Iterator[Diagnostic]:
    """A row's A − e must not follow the `residuals`, Y − μ_A, of the other rows in its group.

    Their covariance, over the variance of A − e, is the bias that the groups leave in the effect.
    """
    weights = sampling_weights(sample)
    unexpected, left = (
        weights * (each - np.average(each, weights=weights))
        for each in (sample.treatment - propensity, residuals)
    )
    size = unexpected @ (sample.treatment - propensity)
    error = np.linalg.norm(unit_totals(sample, unexpected * residuals))
    found = []
    for group, subject, fix in _groupings(sample, names, folds):
        rows = np.maximum(np.bincount(group, weights > 0), 1)
        others = np.bincount(group, weights) * (1 - 1 / rows)
        totals = np.bincount(group, left)
        products = np.bincount(group, unexpected) * totals
        products -= np.bincount(group, unexpected * left)
        products = products[others > 0] / others[others > 0]
        are_few, harmful = len(products) < _FEW_GROUPS, _HARMFUL_SHIFT
        bar = (3.0 if are_few else _ERRORS) * np.linalg.norm(products)  # few can hardly reach 4
        # Where groups are too few to show their own spread, the rows' assignment shows it.
        terms = unexpected * (totals / np.maximum(others, 1e-300))[group]
        if subject == _FOLDS:
            bar = _ERRORS * np.linalg.norm(unit_totals(sample, terms))
        elif subject == _CLUSTERS and are_few and np.median(rows) >= _LARGE_GROUP_ROWS:
            between = np.bincount(group, unexpected) ** 2 / np.bincount(group, weights).clip(1e-300)
            if between.sum() < (1 - _MIXED) * size:
                bar = min(bar, _ERRORS * np.linalg.norm(terms))
                harmful = _HARMFUL_SHIFT_OF_FEW
        if abs(products.sum()) > max(bar, harmful * error):
            found.append((products.sum() / size, subject, fix))
    if found:
        # Of two names for the same groups, the first counts.
        bias, subject, fix = max(found, key=lambda each: np.float32(abs(each[0])))
        yield Diagnostic(
            "confounding_groups",
            f"The treated share and the outcome differ together between {subject}, beyond what "
            f"the fitted models explain. That biases the average effect by roughly {bias:+.2g}. "
            f"{fix}",
        )


def _groupings(
    sample: Sample, names: Sequence[str], folds: Array | None
) -> Iterator[tuple[Array, str, str]]:
    """Each row's group by the folds, the clusters, each category and each column of integers."""
    if folds is not None:
        _, group, sizes = np.unique(folds, return_inverse=True, return_counts=True)
        if np.median(sizes) >= _LARGE_GROUP_ROWS:
            fix = (
                "folds= does not adjust for them: add the site or year as a covariate, and give "
                "each row's own propensity if it is known."
            )
            yield group, _FOLDS, fix
    if sample.clusters is not None:
        fix = (
            "clusters= only widens the intervals. It also keeps the models from learning each "
            "cluster's level, even from a covariate that names the cluster. If a cluster's rows "
            "are periods of time, add the period as a covariate. Otherwise give each row's chance "
            "of treatment as propensity=, such as the treated share of its cluster. Or describe "
            "the clusters by covariates."
        )
        yield np.unique(sample.clusters, return_inverse=True)[1], _CLUSTERS, fix
    matrix, indicators = sample.covariates, defaultdict(list)
    probed = matrix[subsample(len(matrix), _ROWS_PROBED)]
    for column, name in enumerate(names[: matrix.shape[1]]):
        values = np.unique(probed[:, column])
        if len(values) <= 2 and "=" in name:
            indicators[name.partition("=")[0]].append(column)
        # One value may be the mean, which fills the gaps.
        elif len(values) >= _FEWEST_GROUPS and np.count_nonzero(values % 1) <= 1:
            fix = (
                "It is read as an amount. If it is a code, list it in categories=[...]. An amount "
                "needs a flexible nuisance, such as the default."
            )
            group = np.unique(matrix[:, column], return_inverse=True)[1]
            yield group, f"the values of {name!r}", fix
    for name, columns in indicators.items():
        if len(columns) >= _FEWEST_GROUPS:
            numbers = np.zeros(matrix.shape[1])
            numbers[columns] = np.arange(1, len(columns) + 1)
            fix = (
                "Many categories of few rows each are adjusted for only in part, and hardly at "
                f"all by boosted trees: {_OTHERWISE} as propensity=."
            )
            group = np.unique(matrix @ numbers, return_inverse=True)[1]
            yield group, f"the values of {name!r}", fix
