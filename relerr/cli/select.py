"""``relerr select``: from a user's file to a chosen model and its effects."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relerr.cli.settings import (
    ROWS_USAGE,
    SHARED_USAGE,
    files_of,
    folder_of,
    options_of,
    read_settings,
    source_of,
)
from relerr.core.errors import RelerrError
from relerr.core.result_folder import ARRAYS, EFFECTS, LIST, MODEL, PREDICTIONS, REPORT

if TYPE_CHECKING:
    from relerr.batch.selection import FileSelection

USAGE = f"""\
Fit several learners of the treatment effect fold by fold, and compare them on all the rows.
Prints the verdict and the advice. Writes the report, the chosen model for `relerr predict`, and
effects.csv: each row's out-of-fold effect, and whether the model would treat it.

Usage: relerr select data=FILE treatment=COLUMN outcome=COLUMN [key=value]

  data=FILE            the rows to learn from and to judge on
{ROWS_USAGE}
  learners=[...]       names or YAML files; default: constant, r_lasso, r_boosting, ensemble,
                       and hazard if some times are censored.
                       Also linear_dml, sparse_dml, causal_forest, s_learner, x_learner,
                       tarnet, dragonnet, drcfr, escfr, descn, scigan,
                       stock_forest, stock_x_learner, stock_tarnet
  folds=5              how many folds
  use=leader           or blend: a weighted mean of the learners that cannot be told apart
  predict=FILE         new rows; writes list.csv, those to treat by the advice, and
                       predictions.csv, each one's effect (predict_sheet=NAME picks its sheet)
  id=COLUMN            names each row in those files; default: its row number

{SHARED_USAGE}

Examples:
  relerr select data=trial.csv treatment=treated outcome=sales
  relerr select data=trial.csv treatment=coupon outcome=bought criterion=policy \\
      outcome_value=40 cost=0.6 max_spend=5000 audience=200000 predict=customers.csv
  relerr select data=trial.csv treatment=arm control=none outcome=sales 'ignore=[clicked]' \\
      'learners=[constant,x_learner,mine.yaml]' id=user predict=customers.csv"""

_OWN = {"learners": None, "folds": 5, "use": "leader", "predict": None, "predict_sheet": None}


def main(arguments: list[str]) -> int:
    if not arguments or {"-h", "--help"} & set(arguments):
        print(USAGE)
        return 0
    settings = read_settings(arguments, "select", _OWN)
    if settings is None:
        return 0
    # Here folds= is a count, and names no column.
    options, files = options_of(settings), files_of(settings | {"folds": None})
    predict = source_of(settings, "predict")

    from relerr.batch.selection import select_files
    from relerr.cli.printing import print_result
    from relerr.results.storage import check_destination
    from relerr.selection.choosing import learner_seed

    folder = folder_of(settings, "select")
    tables = [EFFECTS] if predict is None else [EFFECTS, PREDICTIONS, LIST]
    check_destination(folder, is_selection=True, further=[*tables, MODEL, ARRAYS])
    learners = _learners(settings["learners"], learner_seed(options))
    found = select_files(
        files, predict, learners, settings["folds"], options, settings["use"], settings["cluster"]
    )
    earlier = [name for name in (PREDICTIONS, LIST) if (folder.path / name).exists()]
    closing: list[str] = []
    try:
        found.save(folder)
        closing = _closing(found, folder.path, earlier)
    finally:  # a full disk must not cost the verdict
        print_result(found.selection, files.unused_columns(), closing, settings["verbose"])
    if found.failure:
        raise RelerrError(f"{PREDICTIONS} was not written. {found.failure}")
    return 0


def _closing(found: "FileSelection", folder: Path, earlier: list[str]) -> list[str]:
    """What was written. The `earlier` tables were in the folder before."""
    from relerr.results.action_text import PICKS_DIFFER, picks_differ

    tables = " and ".join(name for name in (EFFECTS, PREDICTIONS) if name in found.files)
    lines = [f"Wrote {folder / REPORT}, with {tables} beside it.", *found.on_list]
    advice = found.selection._estimates.asked_advice
    if LIST not in found.files and advice is not None and picks_differ(advice):
        lines.append(PICKS_DIFFER)
    if MODEL in found.files and LIST not in found.files:
        lines.append(
            f"To score new rows: relerr predict {shlex.quote(f'model={folder}')} data=FILE"
        )
    if found.model_note:
        lines.append(found.model_note)
    others = [name for name in (PREDICTIONS, LIST, MODEL) if name not in found.files]
    if kept := [name for name in others if (folder / name).exists()]:
        lines.append(
            f"The {' and '.join(kept)} there {'are' if kept[1:] else 'is'} not from this run."
        )
    if gone := [name for name in earlier if not (folder / name).exists()]:
        lines.append(
            f"The {' and '.join(gone)} there went with the earlier result that this one replaces."
        )
    return lines


def _learners(entries: list[str] | None, seed: int) -> dict[str, Any] | None:
    """A built-in learner by its name, and a user's by the stem of its YAML file."""
    if entries is None:
        return None
    learners: dict[str, Any] = {}
    for entry in entries:
        path = Path(entry).expanduser() if entry.endswith((".yaml", ".yml")) else None
        name = entry if path is None else path.stem
        if name in learners:
            raise RelerrError(
                f"Two learners are named {name!r}. Leave one out, or rename its file."
            )
        learners[name] = entry if path is None else _from_yaml(path, seed)
    return learners


def _from_yaml(path: Path, seed: int) -> Any:
    from omegaconf import OmegaConf

    from relerr.cli.components import build

    if not path.is_file():
        raise RelerrError(f"The learner file {path} does not exist. Check its path.")
    try:
        spec: Any = OmegaConf.to_container(OmegaConf.load(path), resolve=True)
        if not isinstance(spec, dict) or "_target_" not in spec:
            raise RelerrError("it names no class. Add a line such as `_target_: module.MyClass`")
        return build(spec, seed=seed, random_state=seed)
    except Exception as error:  # a user's class may raise anything
        reason = " ".join(str(error).split()).rstrip(".")
        raise RelerrError(f"Cannot use the learner file {path}: {reason}.") from error
