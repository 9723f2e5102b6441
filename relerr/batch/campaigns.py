"""The work of `relerr plan` and `relerr review` on files, which may be too long to hold."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from relerr.batch.predictions import NewRows, notes_on_guards
from relerr.campaigns import inputs
from relerr.campaigns.drawing import Audience, Request, draw_plan
from relerr.campaigns.findings import findings_of, options_for
from relerr.campaigns.outcomes import Given, Untidy, joined
from relerr.campaigns.records import Draw
from relerr.campaigns.review import Review, write_review
from relerr.campaigns.storage import TABLE, read_plan, write_plan
from relerr.campaigns.times import endpoint_of
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.result_folder import REPORT, REVIEW, ResultFolder
from relerr.core.threads import public_call
from relerr.decisions.allocation import Offers, arms_within, offers_of
from relerr.inference.candidate import Decision
from relerr.learners.model import Model
from relerr.tables.files import Source, open_table
from relerr.tables.joining import check_unique, identifiers


@public_call()
def plan_file(
    model: Model,
    rows: NewRows,
    request: Request,
    rival: str | tuple[Model, NewRows] | None,
    clusters: str | None,
    folder: ResultFolder,
    jobs: int | None,
) -> Draw:
    """Draw the plan and write it. `rival` and `clusters` name columns, or the first is a model."""
    inputs.check_id_name(rows.id_column or "row")
    check_unique(rows.names, rows.file.name)
    codes = None if clusters is None else inputs.cluster_codes(_column(rows, clusters))
    rivals, of_rival = _rival(rival, model, rows, jobs)
    offers, decision = _offered(model, rows, jobs)
    warnings = [*rows.warnings, *(each for each in of_rival if each not in rows.warnings)]
    if rows.id_column is None:
        warnings.append(
            "The rows are named by their numbers, so the outcomes must come with those, in a "
            "column named row. It is safer to plan again with id=COLUMN."
        )
    audience = Audience(model.arms, model.recommendation, offers, decision, rivals, codes, warnings)
    draw = draw_plan(audience, request)
    del audience, offers
    notes = [*rows.file.notes, *notes_on_guards(TABLE, rows.id_column, rows.guarded, model.arms)]
    draw = replace(draw, campaign=replace(draw.campaign, notes=[*draw.campaign.notes, *notes]))

    def covariates() -> Iterator[Array]:
        return inputs.drawn_covariates(rows.covariates(model.schema), model.schema, draw)

    write_plan(draw, rows.names, covariates, folder)
    return draw


def _column(rows: NewRows, name: str) -> Iterator[pd.Series]:
    return (table.labels(name) for table in rows.parts([name]))


def _offered(model: Model, rows: NewRows, jobs: int | None) -> tuple[Offers, Decision]:
    if rows.terms.why_unknown:
        raise RelerrError(rows.terms.why_unknown.replace("relerr predict", "relerr plan"))
    effects, advice = rows.effects(model, jobs), model.recommendation
    decision = rows.decision
    assert decision is not None
    if advice is None:
        return offers_of(effects, decision), decision
    return rows.offers(advice, decision, effects), decision


def _rival(
    rival: str | tuple[Model, NewRows] | None, model: Model, rows: NewRows, jobs: int | None
) -> tuple[Array | None, list[str]]:
    """Its arms, and the warnings on its rows."""
    if rival is None:
        return None, []
    if isinstance(rival, str):
        parts = (inputs.rival_numbers(each, model.arms) for each in _column(rows, rival))
        return np.concatenate(list(parts)), []
    offers, decision = _offered(*rival, jobs)
    numbers = inputs.as_our_arms(arms_within(offers, decision.budget), rival[0].arms, model.arms)
    return numbers, rival[1].warnings


class ReviewColumns(NamedTuple):
    id: str | None
    outcome: str
    treatment: str | None
    event: str | None


@public_call()
def review_file(
    plan: Path,
    source: Source,
    columns: ReviewColumns,
    measured: tuple[float | None, str | None],
    untidy: Untidy,
    settings: tuple[float | None, str, int | None],
    folder: ResultFolder,
) -> Review:
    """Review the `plan` and write that.

    `measured` are the horizon and the target. `settings` are those of `options_for`.
    """
    draw, ids, covariates = read_plan(plan)
    options = options_for(draw, *settings)
    folder.check([REVIEW, REPORT])
    given = _given(draw, str(ids.name), source, columns)
    outcomes = joined(draw, ids, given, untidy, endpoint_of(draw, given, *measured))
    del ids, given  # the two files' IDs take more memory than all else
    pa.default_memory_pool().release_unused()
    found = findings_of(draw, outcomes, covariates, options)
    write_review(found, folder)
    return Review(found)


def _given(draw: Draw, usual_id: str, source: Source, columns: ReviewColumns) -> Given:
    id, outcome, treatment, event = columns
    name = id or usual_id
    names = [name, outcome, *filter(None, [treatment, event])]
    file = open_table(source, names)
    if id is None and name not in file:
        raise RelerrError(
            f"{file.name} has no column {name!r}, by which the plan names its rows. Say which of "
            "its columns holds those IDs with id=."
        )
    if len(set(map(file.position, names))) < len(names):
        raise RelerrError(
            "id=, outcome=, event= and treatment= must each name a column of its own."
        )
    table, done = file.read(names, numbers=[outcome]), None
    if treatment is not None:
        subject = f"The treatment column {treatment!r} of {file.name}"
        done = inputs.arm_numbers(table.labels(treatment), draw.campaign.arms, subject)
    events = None if event is None else table.values(event)
    ids = identifiers(table, name)
    return Given(file.name, table.values(outcome), ids, done, file.notes, events)
