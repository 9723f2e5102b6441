"""``relerr report``, and the last step of ``run`` and ``reproduce``."""

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from relerr.core.errors import RelerrError
from relerr.experiments.reproduction import REPRODUCTION_FILE, load_reproduction
from relerr.experiments.results import FAILURE_COLUMNS, Run
from relerr.experiments.search import load_search
from relerr.experiments.store import SEARCH_FILE, SWEEP_FILE, load_runs
from relerr.report.reproduction.build import write_reproduction
from relerr.report.run import write_run_report, write_run_results, write_sweep_report
from relerr.report.search import write_search_report


def main(arguments: list[str]) -> int:
    if len(arguments) != 1:
        raise RelerrError("Name one results folder: relerr report FOLDER")
    report_folder(Path(arguments[0].removeprefix("out=")).expanduser())
    return 0


def report_folder(folder: Path) -> list[Run]:
    """Write and print the report of whatever `folder` holds, and return its runs."""
    if (folder / REPRODUCTION_FILE).is_file():
        parts, missing, _ = load_reproduction(folder)
        runs = [run for part in parts.values() for run in part]
        for run in runs:
            write_run_results(run, run.folder)
        print(write_reproduction(parts, missing, folder))
    elif (folder / SEARCH_FILE).is_file():
        search = load_search(folder)
        runs = search.runs
        for run in runs:
            write_run_results(run, run.folder)
        print(write_search_report(search, folder))
    else:
        runs = load_runs(folder)
        if not runs:
            raise RelerrError(f"{folder} holds no results of `relerr run`. Give that run's out=.")
        if len(runs) == 1 and not (folder / SWEEP_FILE).is_file():
            print(write_run_report(runs[0], folder))
        else:
            print(_report_sweep(runs, folder))
    for run in runs:
        _report_failures(run)
    for place in {folder, *(run.folder for run in runs)}:
        if not any(len(run.failures) for run in runs if run.folder.is_relative_to(place)):
            _forget_failures(place)
    print(f"\nResults, tables and figures are in {folder}")
    return runs


def never_worked(runs: list[Run]) -> list[str]:
    """A message for each component that failed in every repeat of a run."""
    return [
        f"{component} failed in every repeat of {run.folder}. Fix its code and run again with the "
        "same out=, fix its settings and give a new out=, or leave it out."
        for run in runs
        for component, failures in run.failures.groupby("component", sort=False)
        if failures["repeat"].nunique() == len(run.seconds)
    ]


def _report_sweep(runs: list[Run], folder: Path) -> str:
    labels = {tuple(sorted(run.setting.items())) for run in runs}
    if len(labels) < len(runs) or len({frozenset(run.setting) for run in runs}) > 1:
        # Separate runs, not one sweep: their folders tell them apart.
        runs = [
            replace(run, setting={"run": run.folder.relative_to(folder).as_posix()}) for run in runs
        ]
    for run in runs:
        write_run_report(run, run.folder, figures=False)
    return write_sweep_report(runs, folder)


def _forget_failures(folder: Path) -> None:
    """Remove an earlier report's list, now that its repeats have succeeded."""
    path = folder / "failures.csv"
    with suppress(OSError):
        if path.read_bytes().startswith(",".join(FAILURE_COLUMNS).encode()):
            path.unlink()


def _report_failures(run: Run) -> None:
    for component, failures in run.failures.groupby("component", sort=False):
        message = failures["message"].iloc[0].splitlines()[0]
        print(
            f"{component} failed in {len(failures)} of {len(run.seconds)} repeats ({message}). "
            f"See {run.folder / 'failures.csv'}",
            file=sys.stderr,
        )
