"""A user's table as outcomes without treatment, for an effect to be planted on."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.files import FileState, file_state
from relerr.tables.cells import cite_rows
from relerr.tables.file_covariates import covariate_frame
from relerr.tables.files import Source, read_table
from relerr.tables.identifiers import Design
from relerr.tables.outcomes import code_outcome
from relerr.tables.schema import Schema
from relerr.tables.spellings import exact_codes, label_codes, match_labels
from relerr.tables.table import FileTable


@dataclass(frozen=True)
class Columns:
    """Which column is what. Only the rows whose `treatment` is `arm` are kept."""

    outcome: str
    covariates: tuple[str, ...] | None
    clusters: str | None
    treatment: str | None
    arm: str | None
    drop_missing: bool


@dataclass(frozen=True, eq=False)
class Untreated:
    """Encoded, unscaled rows. `clusters` count from 0; `notes` tell what was left out."""

    covariates: Array
    outcome: Array
    clusters: Array | None
    notes: list[str]


def read_untreated(source: Source, columns: Columns) -> Untreated:
    """A process reads the file once, and again only if it has changed."""
    return _read(source, columns, file_state(source.path))


@lru_cache(maxsize=8)
def _read(source: Source, columns: Columns, _state: FileState) -> Untreated:
    table = read_table(source, [columns.outcome])
    in_arm = _in_arm(table, columns)
    column = table.values(columns.outcome)[in_arm]
    outcome = code_outcome(column, f"The outcome column {column.name!r}")
    gaps = {columns.outcome: ~np.isfinite(outcome)}
    clusters = None
    if columns.clusters is not None:
        clusters = exact_codes(table.labels(columns.clusters)[in_arm])[0]
        gaps[columns.clusters] = clusters < 0
    kept, notes = _complete_rows(gaps, column.index, columns.drop_missing)
    if len(np.unique(outcome[kept])) < 2:
        raise RelerrError(f"The outcome {column.name!r} does not vary. Choose another column.")

    frame = _covariates(table, columns)[in_arm][kept]
    schema = Schema.learn(frame, Design(len(table.index)), keep=columns.covariates is not None)
    matrix = schema.encode(frame)
    if not np.ptp(matrix, axis=0).any():
        raise RelerrError("No covariate varies in these rows. Name some in dataset.covariates.")
    if clusters is not None:
        clusters = np.unique(clusters[kept], return_inverse=True)[1]
    return Untreated(matrix, outcome[kept], clusters, [*notes, *schema.notes])


def _in_arm(table: FileTable, columns: Columns) -> Array:
    if columns.treatment is None:
        return np.ones(len(table.index), dtype=bool)
    codes, arms = label_codes(table.values(columns.treatment))
    [place] = match_labels([columns.arm], arms)
    if place is None:
        raise unknown_name("dataset.arm", columns.arm, arms)
    return np.asarray(codes == place)


def _complete_rows(gaps: dict[str, Array], index: pd.Index, drop: bool) -> tuple[Array, list[str]]:
    kept = ~np.any(list(gaps.values()), axis=0)
    if kept.all():
        return kept, []
    found = " ".join(
        f"{name!r} is missing or infinite in {cite_rows(index, marked)}."
        for name, marked in gaps.items()
        if marked.any()
    )
    if not drop:
        raise RelerrError(f"{found} Fill in the values, or add dataset.missing=drop.")
    return kept, [f"Dropped {(~kept).sum():,} of {len(kept):,} rows. {found}"]


def _covariates(table: FileTable, columns: Columns) -> pd.DataFrame:
    outcome = table.labels(columns.outcome).name
    if columns.covariates is None:
        design = [table.labels(name).name for name in (columns.treatment, columns.clusters) if name]
        names = [name for name in table.names if name not in (outcome, *design)]
    else:
        names = [str(table.labels(name).name) for name in columns.covariates]
    if outcome in names:
        raise RelerrError(f"{outcome!r} is the outcome. Take it out of dataset.covariates.")
    return covariate_frame(table, names, None)
