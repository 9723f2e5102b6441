"""The folds in which predictions are made: dealt here, or given by the user in any usual form."""

from collections.abc import Iterator, Mapping
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require
from relerr.core.folds import deal_folds, unit_codes
from relerr.core.seeds import derive_seed
from relerr.core.warning_filters import muted
from relerr.tables.containers import as_column
from relerr.tables.rows import CheckedRows
from relerr.tables.spellings import label_codes

_MOST_FOLDS = 100
_FORMS = "Give a splitter such as KFold or GroupKFold, or each row's fold."


def fold_labels(folds: Any, columns: Mapping[str, Any], *, fits: bool) -> Any:
    """Each row's fold, for a scikit-learn splitter or a list of splits; any other form as it is.

    A splitter sees the treatment as y and the clusters as groups. Unless relerr `fits` the models,
    the folds must be those that the user's own were fitted in.
    """
    is_splitter = hasattr(folds, "split") and not isinstance(folds, str | bytes)
    if is_splitter and isinstance(folds, type):
        raise RelerrError(f"folds={folds.__name__} is a class. Give {folds.__name__}(...).")
    if isinstance(folds, Iterator):
        folds = list(folds)
    if not (is_splitter or _are_splits(folds)):
        return folds
    arms = label_codes(as_column(columns["treatment"], "The treatment"))[0]
    if not is_splitter:
        return _labels(folds, len(arms), "the splits given as folds", fits)
    clusters, subject = columns.get("clusters"), f"folds={type(folds).__name__}"
    groups = None if clusters is None else _cluster_values(clusters)
    labels = _labels(_splits(folds, arms, groups, subject), len(arms), subject, fits)
    if not fits:
        again = _labels(
            _splits(folds, np.zeros_like(arms), groups, subject), len(arms), subject, fits
        )
        if not np.array_equal(labels, again):
            raise RelerrError(
                f"The splits of {subject} depend on y or on chance, so it does not say how your "
                "predictions were made. Give the splits that you used, as list(cv.split(X, y))."
            )
    return labels


def check_fold_count(count: object) -> None:
    valid = isinstance(count, Integral) and 2 <= int(count) <= _MOST_FOLDS
    require(valid, "folds", count, f"a whole number from 2 to {_MOST_FOLDS}")


def check_whole_clusters(rows: CheckedRows) -> None:
    """A model that has seen part of a cluster has seen some of the noise in the rest."""
    if rows.folds is None or rows.clusters is None:
        return
    codes, fold_of_cluster = rows.clusters, np.empty(len(rows.labels["clusters"]))
    fold_of_cluster[codes] = rows.folds
    if split := len(np.unique(codes[fold_of_cluster[codes] != rows.folds])):
        raise RelerrError(
            f"A cluster lies in several of the folds given ({split:,} do), so its rows are "
            "predicted by models that saw their neighbours' outcomes, and the intervals would be "
            "wrong. Use folds that keep each cluster whole, such as GroupKFold's."
        )


def folds_of(rows: CheckedRows, count: int, seed: int) -> Array:
    """Each row's fold, from 0: the rows' own, or else `count` that keep clusters whole."""
    if rows.folds is None:
        units = unit_codes(rows.clusters, len(rows))
        kind = "rows" if rows.clusters is None else "clusters"
        require(count <= units.max() + 1, "folds", count, f"at most the {units.max() + 1} {kind}")
        folds = deal_folds(rows.treatment, units, count, derive_seed(seed, "select"))
    else:
        folds = np.unique(rows.folds, return_inverse=True)[1]
        check_fold_count(folds.max() + 1)
    for number, label in enumerate([rows.arms.control, *rows.arms.treated]):
        if np.ptp(folds[rows.treatment == number]) == 0:
            raise RelerrError(
                f"The arm {label!r} lies in a single fold, so no learner can be fitted without "
                "that fold. Add rows or clusters from that arm."
            )
    return folds


def _are_splits(folds: Any) -> bool:
    first = folds[0] if isinstance(folds, list | tuple) and folds else None
    is_pair = isinstance(first, list | tuple) and len(first) == 2
    return is_pair and all(np.ndim(each) == 1 for each in first or ())


def _cluster_values(clusters: Any) -> Array:
    """Codes in the labels' sorted order, which gives the splits that the labels would."""
    column = as_column(clusters, "The clusters")
    return np.asarray(column.astype(object).factorize(sort=True)[0])


def _splits(splitter: Any, arms: Array, groups: Array | None, subject: str) -> list[Any]:
    try:
        with muted():  # KFold tells that it ignores groups
            return list(islice(splitter.split(arms[:, None], arms, groups), _MOST_FOLDS + 1))
    except Exception as error:
        needs_groups = groups is None and "group" in str(error).lower()
        fix = "Give the groups as clusters=." if needs_groups else _FORMS
        raise RelerrError(
            f"{subject} cannot split these rows: {str(error).rstrip('.')}. {fix}"
        ) from error


def _labels(splits: Any, rows: int, subject: str, fits: bool) -> Array:
    if len(splits) > _MOST_FOLDS:
        raise RelerrError(f"There are over {_MOST_FOLDS} folds in {subject}. Use fewer.")
    labels, times, everyone = np.zeros(rows, dtype=int), np.zeros(rows, dtype=int), np.arange(rows)
    try:
        splits = [[everyone[np.asarray(part)] for part in (train, test)] for train, test in splits]
    except (IndexError, TypeError, ValueError) as error:
        raise RelerrError(
            f"Each of {subject} must be two arrays, the positions of its training rows and of its "
            f"test rows among the {rows:,} rows given. {_FORMS}"
        ) from error
    for number, (_, test) in enumerate(splits):
        labels[test] = number
        times += np.bincount(test, minlength=rows)
    counts = {"in no test set": np.sum(times == 0), "in several": np.sum(times > 1)}
    if faults := [f"{count:,} {where}" for where, count in counts.items() if count]:
        raise RelerrError(
            f"Of the {rows:,} rows, {subject} would put {' and '.join(faults)}. Each row must be "
            f"predicted exactly once, by a model that did not see it. {_FORMS}"
        )
    for number, (train, test) in enumerate(splits):
        if (labels[train] == number).any():
            raise RelerrError(f"Some test rows of {subject} are among their own training rows.")
        if fits and len(np.unique(train)) + len(test) < rows:
            raise RelerrError(
                f"The training sets of {subject} leave out further rows, but select fits on all "
                f"the other folds. {_FORMS}"
            )
    return labels
