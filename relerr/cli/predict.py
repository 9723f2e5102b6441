"""``relerr predict``: from a saved model and a file of new rows to effects and decisions."""

import sys
from pathlib import Path

from relerr.cli.components import find_modules_in_working_folder
from relerr.cli.new_rows import DEFAULTS, new_rows, notes_on_choice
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
_OTHER_TABLES = (".parquet", ".feather", ".xlsx", ".tsv", ".json", ".jsonl", ".dta", ".gz", ".zip")


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    settings = read_words(arguments, "predict", DEFAULTS, _REQUIRED)
    if settings is None:
        return 0
    check_jobs(settings["jobs"])
    source = source_of(settings, "data")
    assert source is not None

    from relerr.batch.predictions import predict_file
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
    rows = new_rows(settings, source, model)
    scored, list_path = predict_file(model, rows, path, [source.path], settings["jobs"])
    for warning in rows.warnings:
        print(f"Warning: {plain_text(warning)}", file=sys.stderr)
    for note in [*rows.notes, *notes_on_choice(Path(settings["model"]), model.selection_id)]:
        print(f"Note: {plain_text(note)}")
    picks, told = scored.picks, scored.told(model.recommendation, str(list_path))
    decided = ""
    if picks is not None and model.recommendation is None:
        decided = f" Treat {(picks > 0).sum():,} of its {len(picks):,} rows."
    if model.recommendation is not None and told:
        print(f'The advice was: "{plain_text(order(model.recommendation))}"')
    print(f"Wrote {path}.{decided}", *told, sep="\n")
    return 0
