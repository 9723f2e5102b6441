"""A selection on rows that stand in a file, and its effects and its model as files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relerr.batch.inputs import Files
from relerr.batch.predictions import (
    PREDICTIONS,
    NewRows,
    effect_columns,
    guarded_ids,
    is_as_written,
    note_on_guards,
    treat_column,
)
from relerr.core.errors import RelerrError
from relerr.core.files import WriteError
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.decisions.allocation import arms_within, best_offers
from relerr.decisions.terms import Terms
from relerr.learners.model_files import check_model_folder, note_on_trust
from relerr.render.escaping import csv_text
from relerr.results.storage import (
    check_destination,
    read_estimates,
    recorded_files,
    write_estimates,
)
from relerr.scoring.folds import check_fold_count
from relerr.scoring.options import Options
from relerr.selection.api import check_use
from relerr.selection.choosing import choose, learner_seed, terms_of
from relerr.selection.crossfit import Failure
from relerr.selection.learners import named_learners
from relerr.selection.result import Selection
from relerr.tables.files import Source
from relerr.tables.joining import identifiers
from relerr.tables.rows import CheckedRows

EFFECTS = "effects.csv"


@dataclass(frozen=True, eq=False)
class FileSelection:
    """`files` are contents by name. `failure` says why the predictions asked for are absent."""

    selection: Selection
    files: dict[str, bytes]
    failure: str | None = None
    model_note: str | None = None

    @public_call()
    def save(self, folder: Path) -> None:
        check_folder(folder, PREDICTIONS in self.files, [])  # a file may have come meanwhile
        write_estimates(self.selection._estimates, folder, self.files)


def check_folder(folder: Path, predicts: bool, inputs: Sequence[str]) -> None:
    """An earlier selection's files may be replaced, but no file of the user's."""
    check_destination(folder)
    check_model_folder(folder)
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
    use: str = "leader",
    cluster: Any = None,
) -> FileSelection:
    check_fold_count(folds)
    check_use(use)
    named, id_column = named_learners(learners, learner_seed(options)), files.named.id
    with on_cluster(cluster):
        rows, train, notes = files.rows()
        table = files.data.read([id_column or files.named.outcome])
        names = identifiers(table, id_column) if id_column else table.index.to_series(name="row")
        notes, new = notes + note_on_guards(names.name, guarded_ids(names), EFFECTS), None
        terms = terms_of(rows, options)
        if terms.cost is None:
            terms = replace(terms, cost_columns=files.named.by_role["cost"])
        if predict is not None:  # what is wrong with its rows shows now, before any fit
            new = NewRows(predict, rows.schema, rows.arms, terms, id_column)
            new.check()
            rows, notes = replace(rows, warnings=rows.warnings + new.warnings), notes + new.notes
        chosen = choose(named, rows, names.index, train, folds, options, use, notes)
    contents = {EFFECTS: csv_text(_effects_table(chosen, rows, terms, names)).encode()}
    if isinstance(chosen._model, Failure):
        return FileSelection(chosen, contents, chosen._model.cause if new else None)
    model, failure = replace(chosen._model, terms=terms, id_column=id_column), None
    if new is not None:
        try:
            contents[PREDICTIONS] = b"".join(new.text(*new.scored(model, options.jobs)))
        except RelerrError as error:
            failure = str(error)
    try:
        contents |= model.files()
        note = note_on_trust(model.members)
    except RelerrError as error:
        note = f"No model was saved. {error}"
    return FileSelection(chosen, contents, failure, note)


def _effects_table(
    chosen: Selection, rows: CheckedRows, terms: Terms, names: pd.Series
) -> pd.DataFrame:
    """Each row's effect and arm, by the models that were fitted without its fold."""
    by_learner = zip(chosen.weights.values(), chosen._held_out.effects, strict=True)
    effects: Any = sum(weight * each for weight, each in by_learner)
    index = names.index[rows.kept]
    costs = terms.costs(None, rows.arms, index) if rows.cost is None else rows.cost
    offers, levelled = best_offers(terms.net_benefits(effects, costs)), chosen._held_out.levelled
    priority = None
    if levelled is not None:  # else the budget would go to the folds whose models run high
        priority = terms.net_benefits(levelled, costs)[offers.arm - 1, np.arange(len(rows))]
    arm = arms_within(offers, terms.budget, rows.weights, priority)
    columns = [effect_columns(effects, rows.arms, index), chosen.folds]
    columns.append(treat_column(arm, rows.arms, index))
    return pd.concat([names, *(each.reindex(names.index) for each in columns)], axis=1)


def _is_from_a_selection(path: Path) -> bool:
    try:
        if is_as_written(path):
            return True
        if recorded_files(path.parent) is not None:
            return False
        # Release 0.2.0 kept no record, so the columns must tell.
        own, effects = (list(pd.read_csv(each, nrows=0)) for each in (path, path.parent / EFFECTS))
        same = effects[-1] == "fold" and own[1:] in (effects[1:], effects[1:-1])
        return same and read_estimates(path.parent).choice.fitted_here
    except (ValueError, OSError):
        return False
