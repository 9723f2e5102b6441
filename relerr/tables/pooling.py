"""Evaluation and training rows as samples with one encoding, checked for overlap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.tables.encoding import CovariateEncoder, match_columns
from relerr.tables.labels import SET_ASIDE, arm_key
from relerr.tables.limits import check_memory
from relerr.tables.rows import CheckedRows
from relerr.tables.streaming import text_columns

_ROWS_ORDERING_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Encoding:
    """Covariates as the matrix that the nuisances read. `names` label its columns."""

    encoder: CovariateEncoder
    order: Array

    @property
    def names(self) -> list[str]:
        return [self.encoder.names[column] for column in self.order] or ["constant"]

    def __call__(self, frame: pd.DataFrame) -> Array:
        return self.arrange(self.encoder.transform(frame))

    def arrange(self, matrix: Array) -> Array:
        return matrix.take(self.order, axis=1) if len(self.order) else np.zeros((len(matrix), 1))


@dataclass(frozen=True, eq=False)
class EncodedRows:
    """The rows of `checked` at `positions`, as numbers. Arms count as the evaluation's."""

    checked: CheckedRows
    positions: Array
    covariates: Array
    treatment: Array
    clusters: Array | None

    def contrast(self, arm: int) -> tuple[Array, Sample]:
        """Which of these rows are in `arm` or the control, and those rows as a two-arm sample."""
        chosen = np.flatnonzero((self.treatment == 0) | (self.treatment == arm))
        checked, rows = self.checked, self.positions[chosen]
        own_codes = checked.treatment[rows]
        propensity = None
        if checked.propensity is not None and own_codes.any():
            chances = checked.propensity[:, rows]
            propensity = chances[int(own_codes.max()) - 1]
            if len(chances) > 1:
                propensity = propensity / (propensity + 1 - chances.sum(axis=0))
        return chosen, Sample(
            self.covariates if len(chosen) == len(self.positions) else self.covariates[chosen],
            own_codes > 0,
            checked.outcome[rows],
            propensity,
            None if checked.weights is None else checked.weights[rows],
            None if self.clusters is None else self.clusters[chosen],
        )


@dataclass(frozen=True, eq=False)
class PooledRows:
    evaluation: EncodedRows
    train: EncodedRows | None
    encoding: Encoding
    warnings: list[str]
    notes: list[str]
    text_columns: list[str]  # as the sampled rows showed


def encode_rows(
    evaluation: CheckedRows, train: CheckedRows | None, most_rows: int | None = None, seed: int = 0
) -> PooledRows:
    """At most `most_rows` of each set. The encoding is learnt from both; it involves no outcome."""
    positions = subsample(len(evaluation.outcome), most_rows or len(evaluation.outcome), seed)
    frame = _rows_at(evaluation.covariates, positions)
    labels = text_columns(frame)
    if train is not None:
        train_positions = subsample(len(train.outcome), most_rows or len(train.outcome), seed)
        further = _rows_at(train.covariates, train_positions)
        frame = _stacked(frame, match_columns(further, frame.columns, "The training X"))
    encoder = CovariateEncoder().fit(frame)
    fix = "Use fewer covariates, or merge rare category levels."
    check_memory(20 * len(frame) * len(encoder.names), "Encoding the covariates", fix)
    matrix = encoder.transform(frame)
    encoding = Encoding(encoder, _canonical_order(matrix))
    own, others = np.split(encoding.arrange(matrix), [len(positions)])
    clusters = evaluation.clusters
    codes = None if clusters is None else clusters.codes[positions]
    encoded = EncodedRows(evaluation, positions, own, evaluation.treatment[positions], codes)
    warnings, notes = [*evaluation.warnings], [*evaluation.notes, *encoder.notes]
    if train is None:
        return PooledRows(encoded, None, encoding, warnings, notes, labels)

    train_clusters = None
    if clusters is not None and train.clusters is not None:
        joined = clusters.categories.append(train.clusters.categories).unique()
        shared_codes = joined.get_indexer(train.clusters.categories)
        train_clusters = shared_codes[train.clusters.codes[train_positions]]
    elif clusters is not None:
        warnings.append(
            "The training rows have no clusters, so they are taken to share none with the "
            "evaluation rows. If they do, the intervals may be wrong: give their clusters too."
        )
    arms = _arms_as_in(evaluation, train)[train.treatment[train_positions].astype(int)]
    encoded_train = EncodedRows(train, train_positions, others, arms, train_clusters)
    warnings += [*train.warnings, *_check_repeats(encoded, encoded_train)]
    return PooledRows(encoded, encoded_train, encoding, warnings, notes, labels)


def _rows_at(frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
    is_whole = isinstance(frame, pd.DataFrame) and len(positions) == len(frame)
    return frame if is_whole else frame.take(positions)


def _arms_as_in(evaluation: CheckedRows, train: CheckedRows) -> Array:
    """For each arm of the training rows, its number among the evaluation's."""
    if len(evaluation.arms.others) == len(train.arms.others) == 1:
        return np.arange(2)
    numbers = {arm_key(arm): number for number, arm in enumerate(evaluation.arms.treated, 1)}
    return np.array([0, *(numbers.get(arm_key(arm), SET_ASIDE) for arm in train.arms.treated)])


def _canonical_order(matrix: Array) -> Array:
    """The columns that vary, ordered by their content.

    Seeded trees and networks depend on the columns' order and number; a verdict should not.
    """
    first_change = (matrix != matrix[0]).argmax(axis=0)
    varying = np.flatnonzero(first_change)
    if len(varying) == 0:
        return varying
    ranks = np.argsort(matrix[:_ROWS_ORDERING_COLUMNS, varying], axis=0, kind="stable")
    return varying[np.lexsort([first_change[varying], *ranks])]


def _stacked(evaluation: pd.DataFrame, train: pd.DataFrame) -> pd.DataFrame:
    parts = [part.set_axis(part.index.to_flat_index()) for part in (evaluation, train)]
    both = pd.concat(parts, keys=["evaluation", "training"])  # for messages
    return both.astype(dict.fromkeys(evaluation.select_dtypes("category").columns, "category"))


def _check_repeats(evaluation: EncodedRows, train: EncodedRows) -> list[str]:
    """Training rows that are evaluation rows would show the nuisances the outcomes they score.

    Coarse data repeats by chance. How often shows in the repeats among the evaluation rows.
    """
    own, others = _row_hashes(evaluation), _row_hashes(train)
    shared = int(pd.Series(own).isin(others).sum())
    repeats = int(pd.Series(own).duplicated(keep=False).sum())
    by_chance = (repeats + 2 * np.sqrt(repeats) + 3) * max(1, len(others) / len(own))
    # With no repeats at all in either set, even one shared row is no accident.
    if repeats == 0 and pd.Series(others).is_unique:
        by_chance = 0
    identical = len(own) == len(others) and np.array_equal(np.sort(own), np.sort(others))
    if shared <= 1.5 * by_chance and not identical:
        return []
    finding = f"{shared:,} of the {len(own):,} evaluation rows are also among the training rows"
    if shared > len(own) / 2:
        raise RelerrError(
            f"{finding}, so the intervals would be wrong. Give only other rows as train, or leave "
            "it out. The candidates, too, must not have been fitted on the evaluation rows."
        )
    return [
        f"{finding}. Unless that is chance, the intervals may be wrong: remove them from train."
    ]


def _row_hashes(rows: EncodedRows) -> Array:
    parts = (rows.covariates, rows.treatment.astype(float), rows.checked.outcome[rows.positions])
    frame = pd.concat([pd.DataFrame(part, copy=False) for part in parts], axis=1, ignore_index=True)
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()
