"""``relerr predict``: from a saved model and a file of new rows to effects and decisions."""

import sys
from dataclasses import replace
from pathlib import Path

from relerr.cli.components import find_modules_in_working_folder
from relerr.cli.settings import read_words, source_of
from relerr.core.errors import RelerrError
from relerr.core.parallel import check_jobs
from relerr.core.paths import new_output_dir
from relerr.core.result_folder import PREDICTIONS

USAGE = """\
Score new rows with a saved model. Writes the list of those to treat by its advice, and each
row's effect.

Usage: relerr predict model=FOLDER data=FILE [key=value]

  model=FOLDER         the out= folder of `relerr select`, or one that save_model wrote
  data=FILE            the new rows, in any format that `relerr compare` reads
  id=COLUMN            names each row; default: the id= of `relerr select`, or the row's number
  cost=X               a number, a column, or '{ARM:X,...}'; default: that of `relerr select`
  outcome_value=X      a number or a column; default: likewise
  max_spend=MONEY      a new limit for these rows; or max_treated=ROWS, or budget=SHARE (1 lifts it)
  trust=false          true opens a learner of your own, kept as a pickle, which can run any code
  jobs=N               cores to use (default: up to 4); the result is the same
  out=PATH             a folder for predictions.csv and list.csv; default: a new one in outputs/.
                       Or NAME.csv, beside which the list is NAME_list.csv
  sheet=NAME, decimal=point|comma, encoding=NAME     only where the file leaves them open

Example:
  relerr predict model=coupons data=customers.parquet id=user out=december.csv"""

_REQUIRED = ("model", "data")
_LIMITS = ("budget", "max_spend", "max_treated")
_DEFAULTS = {
    **dict.fromkeys([*_REQUIRED, "id", "cost", "outcome_value", *_LIMITS, "jobs", "out"]),
    "trust": False,
    **dict.fromkeys(("sheet", "decimal", "encoding")),
}
_OTHER_TABLES = (".parquet", ".feather", ".xlsx", ".tsv", ".json", ".jsonl", ".dta", ".gz", ".zip")


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    settings = read_words(arguments, "predict", _DEFAULTS, _REQUIRED)
    if settings is None:
        return 0
    check_jobs(settings["jobs"])
    source = source_of(settings, "data")
    assert source is not None

    from relerr.batch.predictions import NewRows, predict_file
    from relerr.decisions.sentences import order
    from relerr.learners.model import load_model
    from relerr.render.escaping import plain_text

    path = Path(settings["out"] or new_output_dir("predict"))
    if path.suffix.lower() in _OTHER_TABLES and not path.is_dir():
        raise RelerrError(
            f"The predictions are written as CSV. Give out={path.with_suffix('.csv')}."
        )
    path = path if path.suffix.lower() == ".csv" else path / PREDICTIONS
    if settings["trust"]:
        find_modules_in_working_folder()
    model = load_model(settings["model"], settings["trust"])
    terms = model.terms.with_limit(*(settings[key] for key in _LIMITS))
    if settings["cost"] is not None:
        terms = replace(terms, cost=None, cost_columns=settings["cost"])
    if settings["outcome_value"] is not None:
        terms = replace(terms, outcome_value=None, value_column=settings["outcome_value"])
    rows = NewRows(source, model.schema, model.arms, terms, settings["id"] or model.id_column)
    if settings["id"]:
        rows.file.position(settings["id"])  # one that was asked for must be there
    if rows.terms.why_unknown and settings[rows.terms.unknown_role] is not None:
        raise RelerrError(rows.terms.why_unknown)
    scored, list_path = predict_file(model, rows, path, [source.path], settings["jobs"])
    for warning in rows.warnings:
        print(f"Warning: {plain_text(warning)}", file=sys.stderr)
    for note in [*rows.notes, *_reminders(Path(settings["model"]), model.selection_id)]:
        print(f"Note: {plain_text(note)}")
    picks, told = scored.picks, scored.told(model.recommendation, str(list_path))
    decided = ""
    if picks is not None and model.recommendation is None:
        decided = f" Treat {(picks > 0).sum():,} of its {len(picks):,} rows."
    if model.recommendation is not None and told:
        print(f'The advice was: "{plain_text(order(model.recommendation))}"')
    print(f"Wrote {path}.{decided}", *told, sep="\n")
    return 0


def _reminders(model: Path, selection_id: str | None) -> list[str]:
    """Of the comparison that lies beside the model, if one does."""
    from relerr.results.advice_text import reminders
    from relerr.results.storage import chose_model, read_estimates

    folder = model if model.is_dir() else model.parent
    try:
        estimates = read_estimates(folder)
    except RelerrError:
        return []
    if not chose_model(estimates, folder, selection_id):
        return [
            f"The comparison in {folder} is not known to be the one that chose this model, so do "
            "not take its report for this model's."
        ]
    return [f"The comparison in {folder} {each}" for each in reminders(estimates)]
