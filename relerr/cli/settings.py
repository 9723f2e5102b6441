"""The settings that `relerr compare` and `relerr select` share. Nothing heavy loads with them."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relerr.cli.words import list_value, mapping_value, path_value, single_value, split_words
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.paths import new_output_dir
from relerr.core.result_folder import ResultFolder
from relerr.scoring.options import Options
from relerr.tables.roles import ROLES

if TYPE_CHECKING:
    from relerr.batch.inputs import Files
    from relerr.tables.files import Source

Settings = dict[str, Any]

ROWS_USAGE = """\
  treatment=COLUMN     0/1, true/false or yes/no; other labels need treated= or control=
  outcome=COLUMN       numbers, true/false or yes/no
  covariates=[...]     default: every other column, except those that look like IDs
  ignore=[...]         columns that are no covariates, such as anything measured after treatment
  categories=[...]     columns whose numbers are codes, and not amounts
  by=[...]             columns to give the effect by, group by group"""

_ROLES_USAGE = "\n".join(
    f"  {role.name + ('=X' if role.takes_number else '=COLUMN'):<20} {role.usage}"
    for role in ROLES.values()
    if role.usage
)
SHARED_USAGE = f"""\
The question:
  criterion=error      or qini or autoc (who is ranked first), or policy (what acting earns)
  outcome_value=X      what one unit of the outcome is worth: a number or a column
  cost=X               of treating a row, in that money or else the outcome's unit: likewise
  max_spend=MONEY      one limit for a list; or max_treated=ROWS, or budget=SHARE of its rows
  audience=ROWS        the length of that list; default: as many rows as the data has
  better=higher        or lower, for outcomes such as death or churn; with event=, for sooner
  population=all       or overlap, where most rows have no counterpart in the other arm
  level=0.9            confidence level

Times to an event, with outcome= as each row's observed time:
  event=COLUMN         1 where the time ended in the event, 0 where the row was censored
  horizon=TIME         up to which the effect is measured; it has no default
  target=rmst          the mean time without the event; or survival, the chance of passing it

The design:
  treated=LABEL        the treated arm
  control=LABEL        the control; every other arm is compared with it, or only treated=
{_ROLES_USAGE}
  missing=error        or drop: leave out rows that lack anything other than a covariate

The run:
  train=FILE           further rows to learn the nuisances from, which narrows the intervals
  nuisance=stacked     or constrained (the paper's network), linear, boosting
  seed=0               the same seed gives the same result
  jobs=N               cores to use (default: all); the result is the same
  cluster=ADDRESS      a Dask scheduler to run the long work on
  out=FOLDER           default: a new folder under outputs/
  verbose=false        true prints the tables too
  --cfg job            print the settings, and run nothing

A FILE is CSV, TSV, JSON lines, Parquet (a folder of parts too), Feather, xlsx, Stata, SPSS or
SAS, and may be zipped. Only where it leaves them open:
  sheet=, train_sheet=NAME     decimal=point|comma     encoding=NAME (such as cp1251)

Quote a setting that has spaces, brackets, braces or $. Within a list, quote a name with a comma."""

_REQUIRED = ("data", "treatment", "outcome")
_DEFAULTS: Settings = {
    **dict.fromkeys((*_REQUIRED, "covariates", "ignore", "by", "id", "treated", "control")),
    **dict.fromkeys((*ROLES, "categories", "train")),
    **asdict(Options()),
    "verbose": False,
    **dict.fromkeys(("cluster", "out", "sheet", "train_sheet", "decimal", "encoding")),
}
assert not ROLES.keys() & asdict(Options()).keys(), "a role has the name of an option"
# How a key's text is read, whichever command has the key.
_LISTS = ("candidates", "rules", "covariates", "categories", "ignore", "by", "learners")
_INPUTS = ("data", "train", "predictions", "predict")
_PATHS = (*_INPUTS, "model", "plan", "out")
_MAPPINGS = {
    "candidates": ("{NAME:{ARM:COLUMN,...},...}", 2),
    **{name: ("{ARM:X,...}", 1) for name, role in ROLES.items() if role.by_arm},
}
_NUMBERS = {
    "level": (float, "a number, such as 0.9"),
    "horizon": (float, "a time in digits alone, in the unit of the outcome, such as 365"),
    "budget": (float, "a share of the rows, such as 0.2"),
    "explore": (float, "a share of the rows off the list, such as 0.05"),
    "absent": (float, "a number, such as 0"),
    "max_spend": (float, "an amount of money in digits alone, such as 5000"),
    "max_treated": (int, "a whole number in digits alone, such as 5000"),
    "audience": (int, "a whole number in digits alone, such as 200000"),
    "seed": (int, "a whole number"),
    "jobs": (int, "a whole number"),
}


def read_settings(
    arguments: list[str], command: str, own: Mapping[str, Any], required: Sequence[str] = ()
) -> Settings | None:
    """The shared settings and the command's `own`, given with their defaults.

    A key whose default is a whole number takes one. None if the settings were only to be printed.
    """
    shared = {key: default for key, default in _DEFAULTS.items() if key not in own}
    defaults = dict.fromkeys(_REQUIRED) | dict(own) | shared
    settings = read_words(arguments, command, defaults, (*_REQUIRED, *required))
    if settings and settings["cluster"] and ":" not in settings["cluster"]:
        raise RelerrError(
            f"cluster={settings['cluster']} is not a Dask scheduler's address, such as "
            "tcp://HOST:8786. Did you mean 'clusters', the groups of related rows?"
        )
    return settings


def read_words(
    arguments: list[str], command: str, defaults: Settings, required: Sequence[str]
) -> Settings | None:
    """Each key of `defaults`, with its value. None if the settings were only to be printed."""
    words = _without_show_flag(arguments)
    given = split_words(words, defaults, command)
    settings = defaults | {key: _value(key, text, defaults[key]) for key, text in given.items()}
    if words != arguments:
        for key, value in settings.items():  # JSON values are YAML too
            print(f"{key}: {json.dumps(value, ensure_ascii=False)}")
        return None
    absent = [f"{key}=" for key in required if settings[key] is None]
    if absent:
        raise RelerrError(f"{command} needs {', '.join(absent)}. See `relerr {command} -h`.")
    return settings


def options_of(settings: Settings) -> Options:
    return Options(**{field.name: settings[field.name] for field in fields(Options)})


def source_of(settings: Settings, key: str) -> "Source | None":
    """The file that `key` names. Its sheet is sheet= for the data, and KEY_sheet= for others."""
    from relerr.tables.files import Source

    sheet_key = "sheet" if key == "data" else f"{key}_sheet"
    if settings.get(key) is None:
        if settings.get(sheet_key):
            raise RelerrError(f"{sheet_key}= needs {key}=FILE, which may be the same as data=.")
        return None
    answers = settings.get(sheet_key), settings["encoding"], settings["decimal"]
    return Source(Path(settings[key]), *answers, sheet_key)


def folder_of(settings: Settings, command: str) -> ResultFolder:
    inputs = [Path(settings[key]) for key in _INPUTS if settings.get(key)]
    return ResultFolder(Path(settings["out"] or new_output_dir(command)), inputs)


def files_of(settings: Settings) -> "Files":
    """The opened files, with every column's name checked and no row read."""
    from relerr.batch.inputs import Files
    from relerr.tables.column_names import ColumnNames

    keys = [field.name for field in fields(ColumnNames) if field.name in settings]
    by_role = {role: settings[role] for role in ROLES if settings[role] is not None}
    named = ColumnNames(**{key: settings[key] for key in keys}, by_role=by_role)
    data, train, predictions = (
        source_of(settings, key) for key in ("data", "train", "predictions")
    )
    assert data is not None
    return Files(named, data, train, predictions)


def _without_show_flag(arguments: list[str]) -> list[str]:
    for position, argument in enumerate(arguments):
        if argument == "--cfg=job":
            return arguments[:position] + arguments[position + 1 :]
        if argument in ("--cfg", "-c"):
            if arguments[position + 1 : position + 2] != ["job"]:
                raise RelerrError("Write `--cfg job` to print the settings.")
            return arguments[:position] + arguments[position + 2 :]
    return arguments


def _value(key: str, text: str, default: Any) -> Any:
    if text == "null":
        return default
    if not text.strip():
        raise RelerrError(f"{key}= has no value. Give one, or leave the setting out.")
    if key in _PATHS:
        return os.path.expanduser(path_value(text))
    # Under an ASCII locale, Python hands accents over as undecoded bytes.
    text = text.encode(errors="surrogateescape").decode(errors="replace")
    if key in _MAPPINGS and text.lstrip().startswith("{"):
        return mapping_value(key, text, *_MAPPINGS[key])
    if key in _LISTS:
        return list_value(key, text)
    if isinstance(default, bool):
        if (word := single_value(text).lower()) not in ("true", "false"):
            raise unknown_name(f"value of {key}", word, ("true", "false"))
        return word == "true"
    if key not in _NUMBERS and not isinstance(default, int):
        return single_value(text)
    convert, kind = _NUMBERS.get(key, _NUMBERS["seed"])
    try:
        return convert(single_value(text))
    except ValueError as error:
        raise RelerrError(f"{key}={text} is not valid: give {kind}.") from error
