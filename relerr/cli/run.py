"""``relerr run``: a benchmark, or a sweep of it."""

import argparse
import logging
import sys
from pathlib import Path
from typing import NoReturn

from relerr.cli.launch import resumable, run_plans
from relerr.cli.overrides import (
    expand,
    hydra_context,
    quoted,
    with_literal_path,
    with_own_keys,
    without_plus,
)
from relerr.cli.report import never_worked, report_folder
from relerr.cli.run_plan import make_plan
from relerr.core.errors import RelerrError
from relerr.core.paths import CONF_DIR


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise RelerrError(
            f"{message}. Settings are key=value, without dashes: see `relerr run -h`."
        )


def main(arguments: list[str]) -> int:
    flags = _parse_flags(arguments)
    words = with_own_keys([with_literal_path(word) for word in flags.overrides])
    if flags.config_dir:
        folder = Path(flags.config_dir).expanduser().absolute()
        if not folder.is_dir():
            raise RelerrError(f"--config-dir {folder} is not a folder. Check its path.")
        words.insert(0, f"hydra.searchpath=[{quoted(f'file://{folder}')}]")
    if flags.cfg or flags.info or flags.hydra_help:
        return _let_hydra_answer(words, [word for word in arguments if word not in flags.overrides])

    with hydra_context():
        plan = make_plan(words, flags.multirun)
        with resumable("run", arguments, plan.out):
            run_plans(plan)
    runs = report_folder(plan.out)
    # In the comparison of recipes, divergence is a finding.
    stopped = [run for run in runs if run.stopped and run.config["experiment"] != "recipes"]
    faults = [f"{run.folder} stopped. {run.stopped}" for run in stopped] + never_worked(runs)
    if faults:
        raise RelerrError("\n".join(faults))
    return 0


def _parse_flags(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("-cd", "--config-dir")
    parser.add_argument("-c", "--cfg", choices=["job", "hydra", "all"])
    parser.add_argument("-p", "--package")
    parser.add_argument("-i", "--info", nargs="?", const="all")
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--hydra-help", action="store_true")
    return parser.parse_intermixed_args(arguments)


def _let_hydra_answer(words: list[str], flags: list[str]) -> int:
    """Hydra's flags that print something and run nothing."""
    import hydra

    with hydra_context():
        first = expand(words, multirun=True)[0]  # refuses bad words in relerr's own terms
    shown = [without_plus(word) for word in words]
    if first.varied and {"-m", "--multirun"} & set(flags):
        shown = first.overrides
    given, sys.argv = sys.argv, ["relerr run", *shown, *flags]  # Hydra reads nothing else
    root = logging.getLogger()
    handlers, level = root.handlers, root.level
    root.handlers = []  # Hydra prints through a handler of its own, and ours would repeat it
    try:
        hydra.main(str(CONF_DIR), "config", version_base="1.3")(lambda _: None)()
    finally:
        sys.argv, root.handlers = given, handlers
        root.setLevel(level)
    return 0
