"""A selection on rows that stand in a file, and its effects and its model as files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from relerr.batch.inputs import Files
from relerr.batch.predictions import (
    NewRows,
    effect_columns,
    guarded_ids,
    notes_on_guards,
    treat_column,
)
from relerr.core.errors import RelerrError
from relerr.core.parallel import on_cluster
from relerr.core.result_folder import EFFECTS, LIST, ResultFolder
from relerr.core.threads import public_call
from relerr.decisions.allocation import arms_within, offers_of
from relerr.decisions.sentences import order
from relerr.inference.candidate import Decision
from relerr.learners.model_files import note_on_trust
from relerr.render.escaping import csv_text
from relerr.results.storage import write_estimates
from relerr.scoring.folds import check_fold_count
from relerr.scoring.options import Options
from relerr.scoring.rows import decision_of, terms_of
from relerr.selection.api import check_use
from relerr.selection.choosing import choose, learner_seed
from relerr.selection.crossfit import Failure
from relerr.selection.learners import named_learners
from relerr.selection.result import Selection
from relerr.tables.files import Source
from relerr.tables.joining import identifiers
from relerr.tables.rows import CheckedRows


@dataclass(frozen=True, eq=False)
class FileSelection:
    """`files` are contents by name. `failure` says why the predictions asked for are absent."""

    selection: Selection
    files: dict[str, bytes]
    failure: str | None = None
    model_note: str | None = None
    on_list: Sequence[str] = ()

    @public_call()
    def save(self, folder: ResultFolder) -> None:
        write_estimates(self.selection._estimates, folder, self.files)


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
        notes += notes_on_guards(EFFECTS, names.name, guarded_ids(names), rows.arms)
        terms, given = terms_of(rows, options), files.named.by_role
        if terms.cost is None:
            terms = replace(terms, cost_columns=given["cost"])
        if terms.outcome_value is None:
            terms = replace(terms, value_column=str(given["outcome_value"]))
        new = None
        if predict is not None:  # what is wrong with its rows shows now, before any fit
            new = NewRows(predict, rows.schema, rows.arms, terms, id_column)
            new.check()
            rows, notes = replace(rows, warnings=rows.warnings + new.warnings), notes + new.notes
        chosen = choose(named, rows, names.index, train, folds, options, use, notes)
    contents = {
        EFFECTS: csv_text(_effects_table(chosen, rows, decision_of(rows, options), names)).encode()
    }
    if isinstance(chosen._model, Failure):
        return FileSelection(chosen, contents, chosen._model.cause if new else None)
    model, failure = replace(chosen._model, terms=terms, id_column=id_column), None
    told: list[str] = []
    if new is not None:
        try:
            scored = new.scored(model, options.jobs)
            contents |= {name: b"".join(pieces) for name, pieces in new.tables(scored).items()}
            advice = model.recommendation
            told = scored.told(advice, LIST)
            if told and advice is not None and not advice.is_asked:  # the summary gave no order
                told.insert(0, f'With no cost or limit, the advice is: "{order(advice)}"')
            told += [f"Warning: {each}" for each in new.warnings if each not in rows.warnings]
        except RelerrError as error:
            failure = str(error)
    try:
        contents |= model.files()
        note = note_on_trust(model.members)
    except RelerrError as error:
        note = f"No model was saved. {error}"
    return FileSelection(chosen, contents, failure, note, told)


def _effects_table(
    chosen: Selection, rows: CheckedRows, decision: Decision, names: pd.Series
) -> pd.DataFrame:
    """Each row's effect and arm, by the models that were fitted without its fold."""
    by_learner = zip(chosen.weights.values(), chosen._held_out.effects, strict=True)
    effects: Any = sum(weight * each for weight, each in by_learner)
    index = names.index[rows.kept]
    offers, levelled = offers_of(effects, decision), chosen._held_out.levelled
    if levelled is not None:  # else the budget would go to the folds whose models run high
        offers = offers.ranked_by(decision.net_benefits(levelled))
    arm = arms_within(offers, decision.budget, rows.weights)
    columns = [effect_columns(effects, rows.arms, index), chosen.folds]
    columns.append(treat_column(arm, rows.arms, index))
    return pd.concat([names, *(each.reindex(names.index) for each in columns)], axis=1)
