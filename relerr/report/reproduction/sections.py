"""The reproduction's tables and figures, in the order of the report."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import pandas as pd
from matplotlib.figure import Figure

from relerr.experiments.reproduction import DATASETS, EFFECTS, INTERVALS, Runs, runs_of
from relerr.experiments.results import Run
from relerr.experiments.search import true_errors
from relerr.render.style import png_bytes
from relerr.render.table import Column, DisplayTable, with_new_notes
from relerr.report import paper, selection
from relerr.report.conference import conference_tables
from relerr.report.figures import BY_GAP, gap_figure, share_figure
from relerr.report.measures import score_intervals
from relerr.report.reproduction import notes
from relerr.report.sweep import UNCHANGED, sweep_tables
from relerr.report.tables import (
    PAPER_PAIRS,
    accuracy_table,
    estimator_kinds,
    featured,
    nuisance_table,
    pair_table,
)

_SWEEPS = {
    "sensitivity_lambda1": "Sensitivity to λ₁",
    "sensitivity_lambda2": "Sensitivity to λ₂",
    "sensitivity_rho": "Sensitivity to ρ",
    "ablation": "Ablation",
    "recipes": "The paper's literal recipes",
}
_FIGURES = {
    "coverage": "Coverage (the paper's Figure 1, whose values it does not print).",
    "selection_accuracy": "Selection accuracy (the paper's Figure 2).",
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    draw: Callable[[], Figure]

    @cached_property
    def png(self) -> bytes:
        return png_bytes(self.draw())


@dataclass(frozen=True)
class Section:
    """`details` names the tables that a short version leaves out."""

    name: str
    title: str
    tables: list[DisplayTable] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def build_sections(runs: Runs) -> list[Section]:
    """Only those that have something to show."""
    effects, intervals = (begun_runs(runs, part) for part in (EFFECTS, INTERVALS))
    scored = {
        name: (run, score_intervals(run)) for name, run in intervals.items() if len(run.pairs)
    }
    sections = [
        Section("effects", "Effect estimates", [_accuracy(run) for run in effects.values()]),
        _interval_section(scored),
        *(_sweep_section(part, runs) for part in _SWEEPS),
        Section("ranking", "All estimators", _ranking(effects)),
        Section(
            "conference",
            "The conference version's experiments",
            [table for found in runs.values() for table in conference_tables(found)],
        ),
        _selection_section(runs),
    ]
    return [section for section in sections if section.tables]


def begun_runs(runs: Runs, part: str) -> dict[str, Run]:
    """By data set, the one run of `part`, where it has a repeat."""
    return {name: run for name in DATASETS for run in runs_of(runs, name, part) if run.seconds}


def for_reading(sections: list[Section]) -> list[Section]:
    """Each note stays only under the first table that has it."""
    seen: set[str] = set()
    return [replace(each, tables=with_new_notes(each.tables, seen)) for each in sections]


def _accuracy(run: Run) -> DisplayTable:
    dataset = run.config["dataset"]["name"]
    remarks = [notes.METHODS, *notes.OF_ACCURACY[dataset]]
    table = _named(accuracy_table(run), "Errors", run, remarks)
    return paper.beside(table, dataset, "accuracy", "estimator")


def _ranking(runs: dict[str, Run]) -> list[DisplayTable]:
    """Every estimator's rank by its error on each data set, and the time that a fit takes."""
    if not runs:
        return []
    ranks, seconds = {}, {}
    for dataset, run in runs.items():
        names = [name for name in estimator_kinds(run) if not name.startswith("treat_")]
        errors = pd.Series({name: true_errors(run, name).mean() for name in names})
        ranks[f"rank_{dataset}"] = errors.round(3).rank(method="min")
        seconds[f"seconds_{dataset}"] = run.details.groupby("component")["seconds"].median()
    frame = pd.DataFrame(ranks)
    frame = frame.assign(mean_rank=frame.mean(axis=1, skipna=False), **seconds)
    frame = frame.sort_values("mean_rank", kind="stable").reset_index(names="estimator")
    columns = [
        Column("estimator", "Estimator"),
        Column("mean_rank", "Mean rank", "coarse", group="ranks"),
        *(Column(f"rank_{name}", DATASETS[name], "count", group="ranks") for name in runs),
        *(
            Column(f"seconds_{name}", f"Seconds, {DATASETS[name]}", "coarse", group="times")
            for name in runs
        ),
    ]
    title = "The estimators' ranks across the data sets, and their fitting times"
    return [DisplayTable("ranking", title, frame, columns, list(notes.OF_RANKING))]


def _interval_section(scored: dict[str, tuple[Run, pd.DataFrame]]) -> Section:
    section = Section("intervals", "Intervals")
    for dataset, (run, scores) in scored.items():
        remarks = notes.of_selection(run) if dataset in paper.REPEATS else []
        title = f"{100 * run.config['level']:g}% intervals"
        table = _named(nuisance_table(run, scores), title, run, remarks)
        own_pairs = table.frame["pairs"] == PAPER_PAIRS
        by_pair = _named(pair_table(run, featured(scores), "pairs"), f"{title} by pair", run, [])
        section.tables.append(paper.beside(table, dataset, "nuisances", "nuisance", own_pairs))
        section.tables.append(by_pair)
        section.details.append(by_pair.name)
    if panels := [scored[name] for name in ("ihdp", "twins") if name in scored]:
        for measure, caption in _FIGURES.items():
            section.pictures.append(
                Picture(measure, caption, partial(share_figure, panels, measure))
            )
    return section


def _selection_section(runs: Runs) -> Section:
    section = Section(selection.EXPERIMENT, "Selection accuracy and the true gap")
    for run in filter(selection.explains_selection, runs.get(("ihdp", selection.EXPERIMENT), [])):
        scores = selection.score_readings(run)
        errors = replace(accuracy_table(run), name="stock_accuracy")
        errors = _named(errors, "Errors of relerr's and the stock candidates", run, [])
        as_in_paper = dict(zip(selection.STOCK, paper.CANDIDATES, strict=True))
        errors.frame["paper_row"] = errors.frame["estimator"].map(as_in_paper).fillna("")
        section.tables.append(paper.beside(errors, "ihdp", "accuracy", "paper_row"))
        for table in selection.selection_tables(run, scores):
            if table.name == "readings":
                stock = table.frame["pairs"] == "stock"
                table = paper.beside(table, "ihdp", "nuisances", "nuisance", stock)
            section.tables.append(table)
        section.pictures.append(Picture(BY_GAP, notes.BY_GAP, partial(gap_figure, run, scores)))
    return section


def _named(table: DisplayTable, title: str, run: Run, remarks: list[str]) -> DisplayTable:
    dataset = run.config["dataset"]["name"]
    unfinished = [f"{DATASETS[dataset]}: {run.shortfall}"] if run.shortfall else []
    return replace(
        table,
        name=f"{table.name}_{dataset}",
        title=f"{title} on {DATASETS[dataset]}",
        notes=[*table.notes, *remarks, *unfinished],
    )


def _sweep_section(part: str, runs: Runs) -> Section:
    section = Section(part, _SWEEPS[part])
    for dataset, label in DATASETS.items():
        if not (found := runs.get((dataset, part))):
            continue
        sweep, name = sweep_tables(found), f"{part}_{dataset}"
        remarks = [note for note in sweep.values.notes if note != UNCHANGED]
        values = replace(
            sweep.values,
            name=name,
            title=f"{section.title} on {label}",
            notes=[*remarks, *notes.of_sweep(part, found[0])],
        )
        own_method = values.frame["method"] == f"{paper.NUISANCE} + {paper.LEARNER}"
        section.tables.append(paper.beside(values, dataset, part, sweep.keys[0], own_method))
        if sweep.differences:
            title = f"{sweep.differences.title}, on {label}"
            differences = replace(sweep.differences, name=f"{name}_differences", title=title)
            section.tables.append(differences)
            section.details.append(differences.name)
    return section
