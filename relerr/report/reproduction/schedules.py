"""A table under the paper's schedule and under our warm start, side by side.

The warm start's table keeps the plain name. The paper's ends in `_paper`, and takes in the warm
start's rows where both were run.
"""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from relerr.experiments.reproduction import PAPER, WARM
from relerr.render.table import Column, DisplayTable
from relerr.report import paper
from relerr.report.page import Section
from relerr.report.reproduction.notes import SCHEDULE_NAMES, TRAINED


def of_schedule(name: str, schedule: str) -> str:
    return name if schedule == WARM else f"{name}_{schedule}"


def add_side_by_side(
    section: Section,
    tables: dict[str, DisplayTable],
    keys: Sequence[str] = (),
    is_detail: bool = False,
) -> None:
    """Add one table from the `tables` by schedule.

    `keys` are the columns that tell the rows apart, if the first of them names methods that the
    schedule does not change. Such rows then stand once.
    """
    if not tables:
        return
    labelled = {schedule: _labelled(table, schedule) for schedule, table in tables.items()}
    shown = next(iter(labelled.values()))
    if len(tables) > 1:
        shown = replace(_joined(labelled[PAPER], labelled[WARM], keys), title=tables[PAPER].title)
        section.unshown.append(labelled[WARM])
    section.tables.append(shown)
    if is_detail:
        section.details.append(shown.name)


def _labelled(table: DisplayTable, schedule: str) -> DisplayTable:
    return replace(
        table,
        name=of_schedule(table.name, schedule),
        title=f"{table.title}, {TRAINED[schedule]}",
        frame=table.frame.assign(schedule=schedule),
    )


def _joined(papers: DisplayTable, warm: DisplayTable, keys: Sequence[str]) -> DisplayTable:
    # The published figures belong beside the paper's own training alone.
    ours = warm.frame.drop(columns=warm.frame.filter(regex="_paper(_sd)?$").columns)
    frame = pd.concat([papers.frame, ours], ignore_index=True)
    contests = None
    if papers.contests is not None and warm.contests is not None:
        contests = pd.concat([papers.contests, warm.contests], ignore_index=True)
    if keys:
        frame["schedule"] = frame["schedule"].where(
            frame[keys[0]].isin([paper.NUISANCE, paper.LEARNER])
        )
        frame = frame.drop_duplicates([*keys, "schedule"])
        first_seen = frame.groupby(list(keys), sort=False).ngroup()
        frame = frame.loc[first_seen.sort_values(kind="stable").index]
    elif contests is not None:  # in a sweep, each schedule has its own best setting
        contests = contests + frame["schedule"]
    frame["training"] = frame["schedule"].map(SCHEDULE_NAMES)
    columns = list(dict.fromkeys([*papers.columns, *warm.columns]))
    columns.insert(1 if keys else 0, Column("training", "Training"))
    notes = list(dict.fromkeys([*papers.notes, *warm.notes]))
    blocks = papers.blocks if keys else "schedule"
    return DisplayTable(papers.name, papers.title, frame, columns, notes, blocks, contests)
