"""Files as frames, by the roles of their columns. From there they go the way of a user's frames."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.parallel import with_progress
from relerr.tables.arms import Arms
from relerr.tables.by_arm import Decisions
from relerr.tables.cells import label_key, listing
from relerr.tables.checking import check_rows, find_arms
from relerr.tables.column_names import (
    Column,
    ColumnNames,
    Place,
    candidate_places,
    check_names,
    columns_in,
    design_places,
    holds_labels,
    possible_covariates,
    titles_in,
    values_at,
)
from relerr.tables.file_covariates import columns_for, covariate_frame
from relerr.tables.joining import matching_rows
from relerr.tables.limits import check_memory
from relerr.tables.plan_columns import with_chances_by_arm, without_plan
from relerr.tables.reader import joined_blocks
from relerr.tables.roles import ROLES
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.spellings import number_twins
from relerr.tables.table import FileTable, OpenFile

MOST_CELLS_HELD = 2**23  # past this, streamed covariates stay in their file
_CONTROL_LABEL = re.compile(r"(?i)\b(control|placebo|untreated|hold.?out|comparison|no|not)\b")


def evaluation_rows(
    file: OpenFile, named: ColumnNames, predictions: OpenFile | None = None, stream: bool = False
) -> CheckedRows:
    """With `stream`, the covariates of a long file are a `FileFrame`."""
    check_names(file, named, predictions)
    arms = _arms(file, named)
    named = with_chances_by_arm(file, named, arms)
    design = design_places(file, named, arms, named.by_role)
    candidates = candidate_places([predictions, file] if predictions else [file], named, arms)
    names = without_plan(file, named, possible_covariates(file, named, design, candidates))
    others = [*([named.id] if predictions and named.id else []), *(named.by or [])]
    tables = {file: _read(file, design, candidates, others, names, stream)}
    if predictions is not None and named.id is not None:
        titles = titles_in(predictions, candidates)
        other = predictions.read([named.id, *titles], numbers=titles)
        tables[predictions] = other.take(matching_rows(tables[file], other, named.id))
        if both := [title for title in titles if title in file]:
            file.notes.append(
                f"Both files have {listing(both)}; those of {predictions.name} are used."
            )
    rows = _checked(tables, named, design, candidates, names, None)
    schema = rows.schema.as_written(file.codebooks, file.decimals.marks).among(file.names)
    in_roles = set(titles_in(file, design, candidates))
    spare = [name for name in file.names if name not in in_roles]
    return replace(rows, schema=schema, left_out=schema.others_in(spare))


def training_rows(
    file: OpenFile, named: ColumnNames, schema: Schema, stream: bool = False
) -> CheckedRows:
    """Further rows. They need not have the candidates' predictions or the design's columns."""
    arms = _arms(file, named)
    named = with_chances_by_arm(file, named, arms)
    design = design_places(file, named, arms, ())
    for role in named.by_role:
        if not ROLES[role].in_training:
            continue
        try:
            place = design_places(file, named, arms, [role])[role]
        except RelerrError:
            continue
        if any(columns_in(place)):  # a bare number is the evaluation's design
            design[role] = place
    try:
        candidates = candidate_places([file], named, arms)
    except RelerrError:
        candidates = {}
    columns_for(file, schema)  # checks the names, and has numbers read as the fitted ones were
    table = _read(file, design, candidates, [], schema.covariates, stream)
    predicted = map(table.values, titles_in(file, candidates))
    if not all(
        each.dtype.kind in "iuf" and np.isfinite(each.astype(float)).all() for each in predicted
    ):
        candidates = {}
    return _checked({file: table}, named, design, candidates, schema.covariates, schema)


@dataclass(frozen=True, eq=False)
class FileFrame:
    """A `ChunkedFrame` of covariates that stay in their file. `index` holds its row numbers."""

    file: OpenFile
    names: list[str]
    index: pd.Index
    schema: Schema | None
    codes: Collection[str] = ()
    # The schema and then the nuisances usually ask for the same rows.
    _taken: list[pd.DataFrame] = field(default_factory=list)

    def at(self, rows: Array) -> "FileFrame":
        return self if rows.all() else replace(self, index=self.index[rows], _taken=[])

    def take(self, positions: Array) -> pd.DataFrame:
        rows = self.index.take(positions)
        if not (self._taken and self._taken[0].index.equals(rows)):
            self._taken.clear()
            needed = 24 * len(rows) * len(self.names)
            check_memory(needed, f"Reading {self.file.name}", "Name fewer covariates.")
            blocks = with_progress(self._blocks(self.names, rows), "Sampling")
            table = FileTable(self.file, joined_blocks(blocks))
            self._taken.append(covariate_frame(table, self.names, self.schema, self.codes))
        return self._taken[0]

    def chunks(self, size: int, schema: Schema) -> Iterator[pd.DataFrame]:
        self._taken.clear()
        names = schema.covariates or self.names[:1]  # the rows show only in a column
        return (covariate_frame(table, names, schema) for table in self.tables(size, names))

    def tables(self, size: int, names: list[str]) -> Iterator[FileTable]:
        """The columns `names`, `size` rows at a time."""
        waiting: list[pd.DataFrame] = []
        for block in self._blocks(names, self.index):
            waiting.append(block)
            while sum(map(len, waiting)) >= size:
                cells = joined_blocks(waiting)
                yield FileTable(self.file, cells.iloc[:size])
                waiting = [cells.iloc[size:]] if len(cells) > size else []
        if waiting:
            yield FileTable(self.file, joined_blocks(waiting))

    def _blocks(self, names: list[str], rows: pd.Index) -> Iterator[pd.DataFrame]:
        found = 0
        for block in self.file.blocks(list(map(self.file.usable, names)), rows):
            found += len(block)
            yield block
        if found != len(rows):
            raise RelerrError(f"{self.file.name} changed while it was read. Run this again.")


def _arms(file: OpenFile, named: ColumnNames) -> Arms | None:
    """Only with a named control can there be a column for each arm."""
    if named.control is None:
        return None
    table = file.read([named.treatment])
    return find_arms(_treatment(table, named), named.treated, named.control)


def _read(
    file: OpenFile,
    design: Mapping[str, Place],
    candidates: Mapping[str, Place],
    others: list[str],
    covariates: list[str],
    stream: bool,
) -> FileTable:
    """The columns in use. With `stream`, the covariates are left out if they are too many."""
    held = [*titles_in(file, design, candidates), *others]
    most = MOST_CELLS_HELD // (len(held) + len(covariates)) if stream and covariates else None
    if most is None or (file.rows or 0) <= most:
        table = file.read([*held, *covariates], most_rows=most)
        if table.complete:
            return table
        del table
    amounts = {role: design[role] for role in design if not holds_labels(role)}
    del amounts["treatment"]  # its text may keep two arms apart
    return file.read(held, numbers=titles_in(file, amounts, candidates))


def _checked(
    tables: Mapping[OpenFile, FileTable],
    named: ColumnNames,
    design: Mapping[str, Place],
    candidates: Mapping[str, Place],
    names: list[str],
    schema: Schema | None,
) -> CheckedRows:
    """The first of `tables` has the rows, and the others have them in the same order."""
    (file, table), *_ = tables.items()

    def values(column: Column) -> pd.Series:
        return tables[column.file].values(column.title).set_axis(table.index)

    def labels(column: Column) -> pd.Series:
        return table.labels(column.title)

    columns = {
        role: values_at(place, labels if holds_labels(role) else values)
        for role, place in design.items()
        if role != "treatment"
    }
    if named.treated is None and named.control is None:
        _check_code_one(file, file.value_labels.get(file.title(named.treatment), {}))
    if coded := file.value_labels.get(file.title(named.outcome)):
        pairs = listing(f"{label_key(code)} = {label}" for code, label in sorted(coded.items()))
        file.notes.append(f"In {file.name}, the outcome's codes are read as amounts: {pairs}.")
    codes = [] if schema else list(map(file.title, named.categories or ()))
    covariates: pd.DataFrame | FileFrame = FileFrame(file, names, table.index, schema, codes)
    if set(map(file.title, names)) <= set(table.names):
        covariates = covariate_frame(table, names, schema, codes)
    by = [] if schema else list(map(file.title, named.by or ()))
    predicted = {name: values_at(place, values) for name, place in candidates.items()}
    predicted |= {name: Decisions(predicted[name]) for name in named.rules or () if predicted}
    return check_rows(
        covariates,
        {"treatment": _treatment(table, named), **columns},
        predicted,
        treated=named.treated,
        control=named.control,
        missing=named.missing,
        covariates=None if named.covariates is None or not names else names,
        by=covariate_frame(table, by, None, codes) if by else None,
        categories=codes,
        source="training " if schema else "",
        schema=schema,
    )


def _check_code_one(file: OpenFile, labels: Mapping[float, str]) -> None:
    """Code 1 is taken as the treated arm, unless its label says otherwise."""
    if set(labels) != {0, 1}:
        return
    if _CONTROL_LABEL.search(labels[1]) and not _CONTROL_LABEL.search(labels[0]):
        raise RelerrError(
            f"In {file.name}, the treatment's code 1 is {labels[1]!r} and 0 is {labels[0]!r}. Say "
            "which is the treated arm with treated=, by its code or its label."
        )
    file.notes.append(
        f"In {file.name}, the treated arm is code 1, {labels[1]!r}; treated= overrides that."
    )


def _treatment(table: FileTable, named: ColumnNames) -> pd.Series:
    """Stata and SPSS have both codes and labels; `treated` and `control` may give either."""
    if number_twins(column := table.labels(named.treatment)):
        return column
    column = table.values(named.treatment)
    labels = table.value_labels.get(column.name, {})
    keys = set(map(label_key, labels.values()))
    are_distinct = len(set(labels.values())) == len(labels)
    asked = [label_key(arm) for arm in (named.treated, named.control) if arm is not None]
    return column.map(labels) if are_distinct and keys.intersection(asked) else column
