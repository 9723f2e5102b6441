"""A file's covariates as a frame, in which no cell's meaning depends on the rows beside it.

What a cell leaves open is settled once, by the whole column and the fitted schema.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, factorized, is_text, listing, trimmed_text
from relerr.tables.dates import date_format, has_open_order, orders_shown
from relerr.tables.identifiers import LARGEST_EXACT_ID, has_identifier_name
from relerr.tables.kinds import Covariate
from relerr.tables.new_rows import order_messages
from relerr.tables.reader import add_notes
from relerr.tables.schema import Schema
from relerr.tables.spellings import (
    has_few_values,
    match_labels,
    number_twin_notes,
    number_twins,
    truth_key,
)
from relerr.tables.table import FileTable, OpenFile


def columns_for(file: OpenFile, schema: Schema) -> list[str]:
    """What to read of new rows: the covariates, and any IDs that a user's pipeline may expect.

    From here on, the file reads its numbers in the light of the fitted ones.
    """
    name_of: dict[str, str] = {}
    for each in schema.used:
        title = file.title(each.name)
        if title in (schema.namesakes or ()):
            raise RelerrError(
                f"{file.name} lacks the column {each.name!r}. Its {title!r} was another column in "
                "the rows that were fitted on."
            )
        if title in name_of:
            raise RelerrError(
                f"{file.name} has one column, {title!r}, for the covariates "
                f"{listing([name_of[title], each.name])}. Give each, spelt as it was fitted."
            )
        name_of[title], file.decimals.fitted[title] = each.name, each.marks
    return [each.name for each in schema.columns if each.kind != "id" or each.name in file]


def covariate_frame(
    table: FileTable, names: Iterable[str], schema: Schema | None, codes: Collection[str] = ()
) -> pd.DataFrame:
    """These columns as a user would hold them. New rows are written as the `schema`'s were.

    In the columns of `codes`, 250.1 and 250.10 are two labels.
    """
    fitted = {each.name: each for each in (schema.columns if schema else ())}
    columns = {}
    for name in names:
        if name in codes and number_twins(table.labels(name)):
            columns[name] = table.labels(name)
            continue
        column = _as_fitted(table, fitted[name]) if name in fitted else _as_found(table, name)
        is_long = has_identifier_name(name) and column.dtype.kind == "f"
        is_long = is_long and (column.abs() >= LARGEST_EXACT_ID).any()
        columns[name] = table.labels(name) if is_long else column
    return pd.DataFrame(columns, table.index, copy=False)


def _as_found(table: FileTable, name: str) -> pd.Series:
    column, labels = table.values(name), table.value_labels.get(table.file.title(name), {})
    if labels and len(set(labels.values())) == len(labels):
        return column.map(labels).astype("category")
    if column.dtype.kind == "f" and has_few_values(column):
        notes = number_twin_notes(f"Column {column.name!r} of {table.name}", table.labels(name))
        add_notes(table.notes, notes)
    return column


def _as_fitted(table: FileTable, covariate: Covariate) -> pd.Series:
    file, name = table.file, covariate.name
    # A label such as 007 stays text, though these rows may have only such labels.
    column = table.labels(name) if covariate.is_text else table.values(name)
    if codebook := file.codebooks.get(file.title(name)):
        return _by_codebook(column, codebook, covariate)
    if covariate.kind == "date" and is_text(column):
        return _dates(column, file, covariate)
    if covariate.kind == "category" and covariate.has_codes_like_labels:
        shown = file.first_shown(covariate.readings_shown, (name,))
        return covariate.as_labels(column, shown | covariate.readings_shown(column))
    return column


def _by_codebook(column: pd.Series, codebook: Mapping[Any, str], covariate: Covariate) -> pd.Series:
    """Two files may give one label different codes, so the labels count, if the model knows any."""
    labels = list(codebook.values())
    if covariate.kind == "category" and set(match_labels(labels, covariate.labels)) != {None}:
        return _translated(column, lambda cell: codebook.get(cell, cell)).astype("category")
    if covariate.kind == "yes/no" and {"0", "1"} <= set(map(truth_key, labels)):
        return _translated(column, lambda cell: codebook.get(cell, cell))
    if not is_text(column):
        return column
    code_of = {label: code for code, label in codebook.items()}  # the reader put in yes and no
    return _translated(column, lambda cell: code_of.get(cell, cell)).infer_objects()


def _dates(column: pd.Series, file: OpenFile, covariate: Covariate) -> pd.Series:
    """As text if they are in the fitted form, or leave nothing open; otherwise as dates."""
    text = trimmed_text(column)
    shown = file.first_shown(orders_shown, (covariate.name,)) if has_open_order(text) else set()
    if not shown:
        return column
    subject = f"Column {column.name!r} of {file.name}"
    form = date_format(text, next(iter(shown))) if len(shown) == 1 else None
    if form is None:
        raise RelerrError(
            f"{subject} holds dates in several forms, or other text, among "
            f"{cite_cells(text, text.notna().to_numpy())}. Write every date as 2024-12-31."
        )
    add_notes(file.notes, order_messages(covariate, shown, subject))
    return column if form == covariate.form else pd.to_datetime(text, format=form)


def _translated(column: pd.Series, translate: Callable[[Any], Any]) -> pd.Series:
    codes, cells = factorized(column)
    found = np.array([*map(translate, cells.tolist()), None], dtype=object)[codes]
    return pd.Series(found, column.index, name=column.name)
