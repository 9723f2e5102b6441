"""``relerr plan``: from a saved model and a file of customers to a campaign that can be judged."""

import os
from pathlib import Path

from relerr.cli.components import find_modules_in_working_folder
from relerr.cli.new_rows import DEFAULTS, new_rows, notes_on_choice
from relerr.cli.settings import folder_of, read_words, source_of
from relerr.core.errors import RelerrError
from relerr.core.parallel import check_jobs
from relerr.core.result_folder import LIST

USAGE = """\
Plan a campaign: follow a saved model's advice, and hold out part of its list, so that
`relerr review` can say what it earned.

Usage: relerr plan model=FOLDER data=FILE id=COLUMN [key=value]

  model=FOLDER         the out= folder of `relerr select`, or one that save_model wrote
  data=FILE            the rows to plan for, in any format that `relerr compare` reads
  id=COLUMN            names each row, and joins its outcome; default: the id= of `relerr select`
  holdout=auto         the share of the list left untreated. auto takes the least that would
                       show the promised value four times in five. With 0 there is no review
  explore=0            the share of the rows off the list that are treated
  rival=X              another policy: a column of decisions, or a second model's folder
  clusters=COLUMN      groups of rows that are drawn whole
  seed=0               the same seed gives the same draw
  cost=X               a number, a column, or '{ARM:X,...}'; default: that of `relerr select`
  outcome_value=X      a number or a column; default: likewise
  max_spend=MONEY      a new limit on what is treated; or max_treated=ROWS, or budget=SHARE
  trust=false          true opens a learner of your own, kept as a pickle, which can run any code
  jobs=N               cores to use (default: up to 4); the result is the same
  out=FOLDER           gets list.csv, plan.csv and what the review needs; a plan is never
                       replaced. Default: a new folder under outputs/
  sheet=NAME, decimal=point|comma, encoding=NAME     only where the file leaves them open

Example:
  relerr plan model=coupons data=customers.parquet id=customer_id holdout=auto out=december"""

_DEFAULTS = DEFAULTS | {
    "holdout": "auto",
    "explore": 0.0,
    "rival": None,
    "clusters": None,
    "seed": 0,
}


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    settings = read_words(arguments, "plan", _DEFAULTS, ("model", "data"))
    if settings is None:
        return 0
    check_jobs(settings["jobs"])
    source, folder = source_of(settings, "data"), folder_of(settings, "plan")
    assert source is not None

    from relerr.batch.campaigns import plan_file
    from relerr.campaigns import plan_text
    from relerr.campaigns.drawing import Request
    from relerr.campaigns.storage import TABLE, check_destination
    from relerr.learners.model import load_model

    request = Request(_holdout(settings["holdout"]), settings["explore"], settings["seed"])
    if folder.path.suffix.lower() == ".csv" and not folder.path.is_dir():
        raise RelerrError(f"A plan is a folder. Give out={folder.path.with_suffix('')}.")
    check_destination(folder)
    if settings["trust"]:
        find_modules_in_working_folder()
    model = load_model(settings["model"], settings["trust"])
    rows, rival = new_rows(settings, source, model), settings["rival"]
    if model.id_column and not rows.id_column:
        raise RelerrError(
            f"{rows.file.name} has no column {model.id_column!r}. Say which column names the rows "
            "with id=, so that their outcomes can be joined later."
        )
    if settings["clusters"]:
        rows.file.position(settings["clusters"])
    if rival is not None and rival not in rows.file:
        if not os.path.exists(path := os.path.expanduser(rival)):
            raise RelerrError(
                f"rival={rival} is neither a column of {rows.file.name} nor a saved model's "
                "folder. Give one of those."
            )
        other = load_model(path, settings["trust"])
        rival = other, new_rows(settings, source, other)
    draw = plan_file(model, rows, request, rival, settings["clusters"], folder, settings["jobs"])
    lines = [
        *plan_text.sentences(draw),
        f"Send {folder.path / LIST}, and keep the folder unchanged for `relerr review`. It holds "
        f"every row's ID in {TABLE}, and the covariates of the rows that were drawn.",
    ]
    notes = [*draw.campaign.notes, *notes_on_choice(Path(settings["model"]), model.selection_id)]
    print(plan_text.summary_lines(lines, draw.campaign.warnings, notes))
    return 0


def _holdout(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()
