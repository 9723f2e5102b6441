"""A selection on rows that stand in a file, and its effects as files."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from relerr.comparison.from_files import Files
from relerr.comparison.options import Options
from relerr.comparison.selection.api import check_fold_count, choose, learner_seed
from relerr.comparison.selection.learners import named_learners
from relerr.comparison.selection.result import Selection
from relerr.comparison.storage import (
    check_destination,
    digest,
    read_estimates,
    recorded_files,
    write_estimates,
)
from relerr.core.errors import RelerrError, RelerrWarning
from relerr.core.files import WriteError
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.render.escaping import csv_text, starts_formula
from relerr.tables.cells import listing
from relerr.tables.file_rows import columns_for, covariate_frame
from relerr.tables.files import Source, open_table
from relerr.tables.joining import identifiers
from relerr.tables.new_rows import Departures
from relerr.tables.schema import Schema
from relerr.tables.table import FileTable

EFFECTS, PREDICTIONS = "effects.csv", "predictions.csv"
_EFFECT = "effect"


@dataclass(frozen=True, eq=False)
class FileSelection:
    """`tables` are by file name. `failure` says why there are no predictions, if any were asked."""

    selection: Selection
    tables: dict[str, pd.DataFrame]
    failure: str | None = None

    @public_call()
    def save(self, folder: Path) -> None:
        check_folder(folder, PREDICTIONS in self.tables, [])  # a file may have come meanwhile
        texts = {name: csv_text(table) for name, table in self.tables.items()}
        write_estimates(self.selection._estimates, folder, texts)


def check_folder(folder: Path, predicts: bool, inputs: Sequence[str]) -> None:
    """An earlier selection's files may be replaced, but no file of the user's."""
    check_destination(folder)
    for path in (folder / name for name in (EFFECTS, PREDICTIONS)[: 1 + predicts]):
        is_input = any(path.resolve() == Path(each).resolve() for each in inputs)
        if os.path.lexists(path) and (is_input or not _is_from_a_selection(path)):
            raise WriteError(
                f"{path} exists, and is an input, was edited, or is not from an earlier selection. "
                "Choose another folder, or move that file."
            )


@public_call()
def select_files(
    files: Files,
    predict: Source | None,
    learners: Any,
    folds: int,
    options: Options,
    cluster: Any = None,
) -> FileSelection:
    check_fold_count(folds)
    named, id_column = named_learners(learners, learner_seed(options)), files.roles.id
    with on_cluster(cluster):
        rows, train, notes = files.rows()
        names = _row_names(files.data.read([id_column or files.roles.outcome]), id_column)
        notes, new = notes + _note_on_guards(names, EFFECTS), None
        if predict is not None:  # what is wrong with its rows shows now, before any fit
            new, new_names, departures, file_notes = _new_rows(predict, rows.schema, id_column)
            rows, notes = replace(rows, warnings=rows.warnings + departures), notes + file_notes
            notes += _note_on_guards(new_names, PREDICTIONS)
        chosen = choose(
            named, rows, names.index, train, folds, options, notes, refits=new is not None
        )
    effects = _effect_columns(chosen.out_of_fold[chosen.leader])
    tables = {EFFECTS: pd.concat([names, effects, chosen.folds], axis=1)}
    if new is not None:
        warnings.simplefilter("ignore", RelerrWarning)  # the result has them
        try:
            effects = _effect_columns(pd.DataFrame(chosen.effect(new), new.index))
        except RelerrError as error:
            return FileSelection(chosen, tables, str(error))
        tables[PREDICTIONS] = pd.concat([new_names, effects], axis=1)
    return FileSelection(chosen, tables)


def _new_rows(
    source: Source, schema: Schema, id_column: str | None
) -> tuple[pd.DataFrame, pd.Series, list[str], list[str]]:
    """The rows' covariates and names, and the warnings and notes on them."""
    file = open_table(source, schema.covariates)
    id_column = id_column if id_column and id_column in file else None
    columns = columns_for(file, schema)
    table = file.read([*columns, *filter(None, [id_column])] or None)
    covariates = covariate_frame(table, columns, schema)
    try:
        departures = Departures(schema).add(covariates).warnings(f"rows of {file.name}")
    except RelerrError as error:
        raise RelerrError(f"{file.name}: {error}") from error
    return covariates, _row_names(table, id_column), departures, file.notes


def _row_names(table: FileTable, id_column: str | None) -> pd.Series:
    return table.index.to_series(name="row") if id_column is None else identifiers(table, id_column)


def _note_on_guards(ids: pd.Series, file_name: str) -> list[str]:
    guarded = [] if ids.dtype.kind in "iu" else list(filter(starts_formula, ids.tolist()))
    if not guarded:
        return []
    return [
        f"In {file_name}, the {ids.name} {listing(guarded, 2)} starts with an added ', so that no "
        "spreadsheet runs it as a formula. relerr passes over that mark in a join; in pandas, "
        """remove it with .str.removeprefix("'")."""
    ]


def _effect_columns(effects: pd.Series | pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(effects)
    names = [_EFFECT] if frame.shape[1] == 1 else [f"{_EFFECT}_{_text(arm)}" for arm in frame]
    return frame.set_axis(names, axis=1)


def _text(label: object) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _is_from_a_selection(path: Path) -> bool:
    try:
        if (recorded := recorded_files(path.parent)) is not None:
            return recorded.get(path.name) == digest(path.read_bytes())
        # Release 0.2.0 kept no record, so the columns must tell.
        own, effects = (list(pd.read_csv(each, nrows=0)) for each in (path, path.parent / EFFECTS))
        same = effects[-1] == "fold" and own[1:] in (effects[1:], effects[1:-1])
        return same and read_estimates(path.parent).fitted_here
    except (ValueError, OSError):
        return False
