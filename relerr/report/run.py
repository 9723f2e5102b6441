"""The files, the page and the terminal text of one run, or of a sweep."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from relerr.core.files import write_atomically
from relerr.experiments.reproduction import PAPER, WARM, schedule_of
from relerr.experiments.results import CRITERION_COLUMNS, DIAGNOSTIC_COLUMNS, PAIR_COLUMNS, Run
from relerr.experiments.search import true_errors
from relerr.render.escaping import csv_text
from relerr.render.formats import write_table
from relerr.render.table import DisplayTable
from relerr.render.terminal import terminal_text, wrapped
from relerr.report import paper, selection
from relerr.report.conference import conference_tables
from relerr.report.criteria import criteria_table, mean_regrets
from relerr.report.figures import (
    BY_GAP,
    gap_figure,
    means_figure,
    share_figure,
    sweep_figure,
    sweep_measures,
)
from relerr.report.means import clustered_mean
from relerr.report.measures import TITLES, dataset_title, interval_measures, score_intervals
from relerr.report.page import Picture, Section, provenance, write_page
from relerr.report.sweep import describe, in_order, setting_cells, sweep_tables, swept_keys
from relerr.report.tables import (
    accuracy_table,
    estimator_kinds,
    featured,
    in_words,
    nuisance_table,
    pair_table,
)

_FIGURES = ("coverage", "selection_accuracy", "winner_named")
_TRAINING = {WARM: "trained from relerr's own warm start", PAPER: "trained from a cold start"}


def write_run_report(run: Run, folder: Path, *, figures: bool = True) -> str:
    """Write the run's CSV files and tables into `folder`; return the main tables.

    With `figures`, which a sweep's settings do without, also write those and the page.
    """
    write_run_results(run, folder)
    sections = []
    if len(run.criteria):
        sections.append(_criteria_section(run))
    if len(run.pairs):
        sections.append(_interval_section(run))
    if run.seconds:
        sections.append(_accuracy_section(run))
    if selection.explains_selection(run):
        sections.append(_selection_section(run))
    if figures:
        text = _publish([run], sections, folder)
    else:
        _write_tables([run], sections, folder)
        text = _main_tables(sections)
    return "\n\n".join(filter(None, [text, wrapped(run.shortfall)]))


def write_sweep_report(runs: list[Run], folder: Path) -> str:
    """Write the combined CSV files, tables, plot and page into `folder`; return the tables."""
    write_atomically(folder / "pairs.csv", _combined(runs, public_pairs))
    write_atomically(folder / "estimators.csv", _combined(runs, lambda run: run.estimators))
    sweep = sweep_tables(runs)
    title = f"{sweep.values.title} on {in_words(_datasets(runs))}"
    if schedule := _schedule(runs):
        title += f", with the network {_TRAINING[schedule]}"
    tables = [replace(sweep.values, title=title), *filter(None, [sweep.differences])]
    section = Section("sweep", "The sweep", tables)
    if sweep_measures(sweep):
        caption = "Each setting's value ± 1 standard error."
        section.pictures.append(Picture("sweep", caption, partial(sweep_figure, sweep, runs)))
    sections = [section]
    if choosing := [run for run in in_order(runs) if len(run.criteria)]:
        write_atomically(folder / "criteria.csv", _combined(runs, _public_criteria))
        tables = [_named_by_setting(criteria_table(run), run) for run in choosing]
        sections.insert(0, Section("criteria", "Ways to choose a model", tables))
    return _publish(runs, sections, folder)


def public_pairs(run: Run) -> pd.DataFrame:
    """The columns of pairs.csv."""
    return run.pairs.filter([*PAIR_COLUMNS, "population_delta"])


def write_run_results(run: Run, folder: Path) -> None:
    files = {
        "pairs": public_pairs(run),
        "estimators": run.estimators,
        "diagnostics": run.pairs[[*PAIR_COLUMNS[:4], *DIAGNOSTIC_COLUMNS]],
    }
    optional = {"details": run.details, "failures": run.failures, "criteria": _public_criteria(run)}
    files |= {name: rows for name, rows in optional.items() if len(rows)}
    for name, frame in files.items():
        write_atomically(folder / f"{name}.csv", csv_text(frame))


def _public_criteria(run: Run) -> pd.DataFrame:
    return run.criteria[CRITERION_COLUMNS]


def _criteria_section(run: Run) -> Section:
    draw = partial(means_figure, mean_regrets(run), "Regret", run)
    picture = Picture("criteria", "Each criterion's mean regret ± 1 standard error.", draw)
    return Section("criteria", "Ways to choose a model", [criteria_table(run)], pictures=[picture])


def _interval_section(run: Run) -> Section:
    scores = score_intervals(run)
    section = Section("intervals", "Intervals", [nuisance_table(run, scores)])
    if len(few := featured(scores)) < len(scores):
        section.tables.append(pair_table(run, few, "main_pairs"))
        section.details.append("by_pair")
    section.tables.append(pair_table(run, scores, "by_pair"))
    for measure in interval_measures(scores):
        if measure in _FIGURES:
            draw = partial(share_figure, [(run, scores)], measure)
            section.pictures.append(Picture(measure, f"{TITLES[measure]}, by pair.", draw))
    return section


def _accuracy_section(run: Run) -> Section:
    section = Section("effects", "Effect estimates", [accuracy_table(run)])
    errors = {name: true_errors(run, name) for name in estimator_kinds(run)}
    means = {name: clustered_mean(own) for name, own in errors.items() if len(own)}
    measure = TITLES["pehe_out" if "pehe_out" in run.estimators else "policy_risk_out"]
    caption = f"{measure}: each estimator's mean ± 1 standard error."
    section.pictures.append(
        Picture("accuracy", caption, partial(means_figure, means, measure, run))
    )
    return section


def _selection_section(run: Run) -> Section:
    scores = selection.score_readings(run)
    picture = Picture(BY_GAP, selection.CAPTION, partial(gap_figure, run, scores))
    tables = selection.selection_tables(run, scores)
    return Section(selection.EXPERIMENT, selection.TITLE, tables, pictures=[picture])


def _named_by_setting(table: DisplayTable, run: Run) -> DisplayTable:
    name, title = f"{table.name}_{run.folder.name}", f"{table.title} ({describe(run)})"
    return replace(table, name=name, title=title)


def _publish(runs: list[Run], sections: list[Section], folder: Path) -> str:
    """Write the tables, figures and page. An experiment's own table comes first, and is printed."""
    printed = sections
    if own := conference_tables(runs):
        printed = [Section("experiment", "The experiment", own)]
        sections = [*printed, *sections]
    _write_tables(runs, sections, folder)
    _write_figures(sections, folder)
    title = f"A benchmark on {in_words(_datasets(runs))}"
    write_page(folder, title, sections, _set_up(runs), _caveats(runs))
    return _main_tables(printed)


def _write_tables(runs: list[Run], sections: list[Section], folder: Path) -> None:
    """Their labels say what was run, so that the tables of several runs fit into one paper."""
    subject = [*_datasets(runs), *(swept_keys(runs) if len(runs) > 1 else [])]
    if _schedule(runs) == PAPER:
        subject.append(PAPER)
    for section in sections:
        for table in section.tables:
            write_table(table, folder, " ".join(subject))


def _write_figures(sections: list[Section], folder: Path) -> None:
    for section in sections:
        for picture in section.pictures:
            picture.write(folder / "figures")


def _main_tables(sections: list[Section]) -> str:
    return terminal_text(
        table for each in sections for table in each.tables if table.name not in each.details
    )


def _datasets(runs: list[Run]) -> list[str]:
    return list(dict.fromkeys(map(dataset_title, runs)))


def _set_up(runs: list[Run]) -> list[str]:
    paragraphs = [
        "Each repeat splits the rows, fits the models on the training rows and scores them on the "
        "test rows. The folder of this page has every table as CSV and LaTeX, and every figure as "
        "PDF."
    ]
    if any(run.config["dataset"]["name"] in ("file", "ihdp_published") for run in runs):
        paragraphs.append(
            "Every repeat splits the same outcomes, so the standard errors leave out the luck of "
            "their one draw."
        )
    if schedule := _schedule(runs):
        paragraphs.append(f"The paper's network is {_TRAINING[schedule]}.")
    return [*paragraphs, provenance(runs)]


def _schedule(runs: list[Run]) -> str | None:
    """That of the paper's network, if it was trained, and in one way."""
    schedules = {
        schedule_of(run)
        for run in runs
        if paper.NUISANCE in run.config["nuisances"] or paper.LEARNER in run.config["learners"]
    }
    return schedules.pop() if len(schedules) == 1 else None


def _caveats(runs: list[Run]) -> list[str]:
    found = list(dict.fromkeys(note for run in runs for note in run.notes))
    for run in runs:
        faults = [
            f"{component} failed in {len(failures)} of {len(run.seconds)} repeats."
            for component, failures in run.failures.groupby("component", sort=False)
        ]
        setting = f"{describe(run)}: " if run.setting else ""
        found += [setting + text for text in (run.shortfall, *faults) if text]
    return found


def _combined(runs: list[Run], results_of: Callable[[Run], pd.DataFrame]) -> str:
    keys = swept_keys(runs)
    frames = [
        pd.DataFrame(setting_cells(run, keys), index=results.index).join(results.astype(object))
        for run in in_order(runs)
        for results in [results_of(run)]
    ]
    return csv_text(pd.concat(frames))
