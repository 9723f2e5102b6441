"""From files and the roles of their columns to checked rows. Only those columns are read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError
from relerr.tables.cells import label_key, listing
from relerr.tables.joining import matching_rows
from relerr.tables.kinds import has_identifier_name, is_identifier
from relerr.tables.labels import Arms
from relerr.tables.places import Column, Place, columns_in, values_at
from relerr.tables.roles import (
    BY_ARM,
    LABELLED,
    Roles,
    candidate_places,
    check_names,
    design_places,
    possible_covariates,
    titles_in,
)
from relerr.tables.rows import MOST_SCHEMA_ROWS, CheckedRows, check_rows, find_arms
from relerr.tables.schema import Schema
from relerr.tables.streaming import StreamedFrame
from relerr.tables.table import FileTable, OpenFile

MOST_CELLS_HELD = 2**23  # past this, streamed covariates stay in their file


def evaluation_rows(
    file: OpenFile, roles: Roles, predictions: OpenFile | None = None, stream: bool = False
) -> tuple[CheckedRows, list[str]]:
    """The rows, and notes on the columns that were left out.

    With `stream`, the covariates of a long file are a `StreamedFrame`.
    """
    check_names(file, roles, predictions)
    arms = _arms(file, roles)
    design = design_places(file, roles, arms, ("weights", *BY_ARM, *LABELLED))
    candidates = candidate_places([predictions, file] if predictions else [file], roles, arms)
    names = possible_covariates(file, roles, design, candidates)
    held = titles_in(file, design, candidates) + ([roles.id] if predictions and roles.id else [])
    table = file.read([*held, *names], most_rows=_most_rows(held, names, stream))
    notes: list[str] = []
    if roles.covariates is None:
        names, notes = _without_identifiers(table, names)
    named_like_ids = list(filter(has_identifier_name, names))
    if not table.complete:
        del table
        table = file.read([*held, *named_like_ids], numbers=_numeric(file, design, candidates))
        if roles.covariates is None:  # a file sorted by site shows few sites at its start
            kept, more = _without_identifiers(table, named_like_ids)
            names = [name for name in names if name in kept or name not in named_like_ids]
            notes += more
    categories = [  # site 7 is not above site 6
        name
        for name in named_like_ids
        if name in names and not is_identifier(table.values(name), name)
    ]
    tables = {file: table}
    if predictions is not None and roles.id is not None:
        titles = titles_in(predictions, candidates)
        other = predictions.read([roles.id, *titles], numbers=titles)
        tables[predictions] = other.take(matching_rows(table, other, roles.id))
        notes += _also_in(file, titles, predictions)
    return _checked(tables, roles, design, candidates, names, categories, ""), notes


def training_rows(
    file: OpenFile, roles: Roles, covariates: list[str], stream: bool = False
) -> CheckedRows:
    """Further rows. They need not have the candidates' predictions or the design's columns."""
    names = list(map(file.title, covariates))
    arms = _arms(file, roles)
    design = design_places(file, roles, arms, ())
    for role in ("propensity", "weights", "clusters"):
        try:
            place = design_places(file, roles, arms, [role])[role]
        except (KeyError, RelerrError):
            continue
        if any(columns_in(place)):  # a bare number is the evaluation's design
            design[role] = place
    try:
        candidates = candidate_places([file], roles, arms)
    except RelerrError:
        candidates = {}
    held = titles_in(file, design, candidates)
    table = file.read([*held, *names], most_rows=_most_rows(held, names, stream))
    if not table.complete:
        del table
        table = file.read(held, numbers=_numeric(file, design, candidates))
    predicted = map(table.values, titles_in(file, candidates))
    if not all(
        each.dtype.kind in "iuf" and np.isfinite(each.astype(float)).all() for each in predicted
    ):
        candidates = {}
    return _checked({file: table}, roles, design, candidates, covariates, [], "training ")


def _arms(file: OpenFile, roles: Roles) -> Arms | None:
    """Only with a named control can there be a column for each arm."""
    if roles.control is None:
        return None
    table = file.read([roles.treatment], numbers=[roles.treatment])
    return find_arms(_treatment(table, roles), roles.treated, roles.control)


def _numeric(
    file: OpenFile, design: Mapping[str, Place], candidates: Mapping[str, Place]
) -> list[str]:
    return titles_in(
        file, {role: design[role] for role in design if role not in LABELLED}, candidates
    )


def _most_rows(held: list[str], covariates: list[str], stream: bool) -> int | None:
    return MOST_CELLS_HELD // (len(held) + len(covariates)) if stream and covariates else None


def _without_identifiers(table: FileTable, names: list[str]) -> tuple[list[str], list[str]]:
    identifiers = [name for name in names if is_identifier(table.values(name), name)]
    notes = [
        f"{name!r} repeats. If rows that share it are related, give it as clusters=."
        for name in filter(has_identifier_name, identifiers)
        if table.labels(name).dropna().duplicated().any()
    ]
    if identifiers:
        shown = listing(identifiers, 20)
        notes.insert(0, f"Left out as ID-like: {shown}. To use one, list it in covariates=[...].")
    return [name for name in names if name not in identifiers], notes


def _also_in(file: OpenFile, titles: list[str], predictions: OpenFile) -> list[str]:
    both = [title for title in titles if title in file]
    return (
        [f"Both files have {listing(both)}; those of {predictions.name} are used."] if both else []
    )


def _checked(
    tables: Mapping[OpenFile, FileTable],
    roles: Roles,
    design: Mapping[str, Place],
    candidates: Mapping[str, Place],
    covariates: list[str],
    categories: list[str],
    source: str,
) -> CheckedRows:
    """The first of `tables` has the rows, and the others have them in the same order."""
    (file, table), *_ = tables.items()

    def values(column: Column) -> pd.Series:
        return tables[column.file].values(column.title).set_axis(table.index)

    def labels(column: Column) -> pd.Series:
        return table.labels(column.title)

    columns = {
        role: values_at(place, labels if role in LABELLED else values)
        for role, place in design.items()
        if role != "treatment"
    }
    labelled = file.value_labels.get(file.title(roles.treatment), {})
    if roles.treated is None and roles.control is None and set(labelled) == {0, 1}:
        file.notes.append(
            f"In {file.name}, the treated arm is code 1, {labelled[1]!r}; treated= overrides that."
        )
    streamed = not set(map(file.title, covariates)) <= set(table.names)
    frame = pd.DataFrame(index=table.index)
    if not streamed:
        frame = pd.DataFrame(
            {name: table.values(name) for name in covariates}, table.index, copy=False
        )
        frame = frame.astype(dict.fromkeys(categories, "category")) if categories else frame
    rows = check_rows(
        frame,
        {"treatment": _treatment(table, roles), **columns},
        {name: values_at(place, values) for name, place in candidates.items()},
        treated=roles.treated,
        control=roles.control,
        missing=roles.missing,
        source=source,
        schema=Schema([], None, []) if source else None,
    )
    if not streamed:
        return rows
    stream = StreamedFrame(file, pd.Index(covariates), rows.covariates.index, categories)
    schema = rows.schema if source else Schema.learn(stream.take(rows.draw(MOST_SCHEMA_ROWS)))
    return replace(rows, covariates=cast(pd.DataFrame, stream), schema=schema)


def _treatment(table: FileTable, roles: Roles) -> pd.Series:
    """Stata and SPSS have both codes and labels; `treated` and `control` may give either."""
    column = table.values(roles.treatment)
    labels = table.value_labels.get(column.name, {})
    keys = set(map(label_key, labels.values()))
    named = map(label_key, roles.given(("treated", "control")).values())
    return column.map(labels) if len(keys) == len(labels) and keys.intersection(named) else column
