"""The files and the terminal text of one run, or of a sweep."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from relerr.core.files import write_atomically
from relerr.experiments.results import DIAGNOSTIC_COLUMNS, PAIR_COLUMNS, Run
from relerr.render.escaping import csv_text
from relerr.render.formats import write_table
from relerr.render.style import write_figure
from relerr.render.table import DisplayTable
from relerr.render.terminal import terminal_text, wrapped
from relerr.report import selection
from relerr.report.figures import BY_GAP, gap_figure, share_figure, sweep_figure
from relerr.report.measures import interval_measures, score_intervals
from relerr.report.sweep import in_order, setting_cells, sweep_tables, swept_keys
from relerr.report.tables import accuracy_table, featured, nuisance_table, pair_table

_FIGURES = ("coverage", "selection_accuracy", "winner_named")


def write_run_report(run: Run, folder: Path, *, figures: bool = True) -> str:
    """Write the run's CSV files, tables/ and figures/ into `folder`; return the main tables."""
    write_run_results(run, folder)
    shown = []
    if len(run.pairs):
        scores = score_intervals(run)
        few = featured(scores)
        every_pair = pair_table(run, scores, "by_pair")
        main_pairs = every_pair
        if len(few) < len(scores):
            main_pairs = pair_table(run, few, "main_pairs")
            write_table(every_pair, folder)
        shown += [nuisance_table(run, scores), main_pairs]
        if figures:
            _write_figures(run, scores, folder)
    if run.seconds:
        shown.append(accuracy_table(run))
    if selection.explains_selection(run):
        shown += _explain_selection(run, folder, figures)
    for table in shown:
        write_table(table, folder)
    return "\n\n".join(filter(None, [terminal_text(shown), wrapped(run.shortfall)]))


def public_pairs(run: Run) -> pd.DataFrame:
    """The columns of pairs.csv."""
    return run.pairs.filter([*PAIR_COLUMNS, "population_delta"])


def write_run_results(run: Run, folder: Path) -> None:
    files = {
        "pairs": public_pairs(run),
        "estimators": run.estimators,
        "diagnostics": run.pairs[[*PAIR_COLUMNS[:4], *DIAGNOSTIC_COLUMNS]],
    }
    files |= {name: rows for name in ("details", "failures") if len(rows := getattr(run, name))}
    for name, frame in files.items():
        write_atomically(folder / f"{name}.csv", csv_text(frame))


def _explain_selection(run: Run, folder: Path, figures: bool) -> list[DisplayTable]:
    scores = selection.score_readings(run)
    if figures:
        write_figure(gap_figure(run, scores), folder / "figures" / f"{BY_GAP}.png")
    return selection.selection_tables(run, scores)


def _write_figures(run: Run, scores: pd.DataFrame, folder: Path) -> None:
    for measure in interval_measures(scores):
        if measure in _FIGURES:
            figure = share_figure([(run, scores)], measure)
            write_figure(figure, folder / "figures" / f"{measure}.png")


def write_sweep_report(runs: list[Run], folder: Path) -> str:
    """Write the combined CSV files, table and plot into `folder`; return the table."""
    write_atomically(folder / "pairs.csv", _combined(runs, public_pairs))
    write_atomically(folder / "estimators.csv", _combined(runs, lambda run: run.estimators))
    sweep = sweep_tables(runs)
    tables = [table for table in (sweep.values, sweep.differences) if table]
    for table in tables:
        write_table(table, folder)
    if figure := sweep_figure(sweep, runs):
        write_figure(figure, folder / "figures" / "sweep.png")
    return terminal_text(tables)


def _combined(runs: list[Run], results_of: Callable[[Run], pd.DataFrame]) -> str:
    keys = swept_keys(runs)
    frames = [
        pd.DataFrame(setting_cells(run, keys), index=results.index).join(results.astype(object))
        for run in in_order(runs)
        for results in [results_of(run)]
    ]
    return csv_text(pd.concat(frames))
