"""The reproduction's tables and figures, in the order of the report."""

from dataclasses import replace
from functools import partial

import pandas as pd

from relerr.experiments.reproduction import (
    DATASETS,
    EFFECTS,
    INTERVALS,
    SCHEDULES,
    WARM,
    Part,
    Runs,
    runs_of,
)
from relerr.experiments.results import Run
from relerr.experiments.search import true_errors
from relerr.render.table import Column, DisplayTable
from relerr.report import paper, selection
from relerr.report.conference import conference_tables
from relerr.report.figures import BY_GAP, gap_figure, share_figure
from relerr.report.measures import score_intervals
from relerr.report.page import Picture, Section
from relerr.report.reproduction import notes
from relerr.report.reproduction.pair_tables import pair_tables
from relerr.report.reproduction.schedules import add_side_by_side, of_schedule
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
    "coverage": "Coverage, {trained} (the paper's Figure 1, whose values it does not print).",
    "selection_accuracy": "Selection accuracy, {trained} (the paper's Figure 2).",
}


def build_sections(runs: Runs) -> list[Section]:
    """Only those that have something to show."""
    sections = [
        _effect_section(runs),
        _interval_section(runs),
        Section("readings", "Selection accuracy, pair by pair", pair_tables(runs)),
        *(_sweep_section(name, runs) for name in _SWEEPS),
        _ranking_section(runs),
        _conference_section(runs),
        _selection_section(runs),
    ]
    return [section for section in sections if section.tables]


def _begun(runs: Runs, dataset: str, name: str) -> dict[str, Run]:
    """By schedule, the one run of a part, where it has a repeat."""
    return {
        schedule: run
        for schedule in SCHEDULES
        for run in runs_of(runs, Part(schedule, dataset, name))
        if run.seconds
    }


def _effect_section(runs: Runs) -> Section:
    section = Section("effects", "Effect estimates")
    for dataset in DATASETS:
        tables = {
            schedule: paper.beside(table, dataset, "accuracy", "estimator")
            for schedule, run in _begun(runs, dataset, EFFECTS).items()
            for table in [_named(accuracy_table(run), "Errors", run, notes.of_accuracy(run))]
        }
        add_side_by_side(section, tables, ["estimator"])
    return section


def _interval_section(runs: Runs) -> Section:
    section = Section("intervals", "Intervals")
    panels: dict[str, list[tuple[Run, pd.DataFrame]]] = {schedule: [] for schedule in SCHEDULES}
    for dataset in DATASETS:
        tables, by_pair = {}, {}
        for schedule, run in _begun(runs, dataset, INTERVALS).items():
            if not len(run.pairs):
                continue
            scores, title = score_intervals(run), f"{100 * run.config['level']:g}% intervals"
            remarks = notes.of_selection(run) if dataset in paper.REPEATS else []
            table = _named(nuisance_table(run, scores), title, run, remarks)
            own_pairs = table.frame["pairs"] == PAPER_PAIRS
            tables[schedule] = paper.beside(table, dataset, "nuisances", "nuisance", own_pairs)
            table = pair_table(run, featured(scores), "pairs")
            by_pair[schedule] = _named(table, f"{title} by pair", run, [])
            if dataset in ("ihdp", "twins"):
                panels[schedule].append((run, scores))
        add_side_by_side(section, tables, ["nuisance", "pairs"])
        add_side_by_side(section, by_pair, ["nuisance", "pair"], is_detail=True)
    for schedule in filter(panels.get, SCHEDULES):
        for measure, caption in _FIGURES.items():
            caption = caption.format(trained=notes.TRAINED[schedule])
            draw = partial(share_figure, panels[schedule], measure)
            section.pictures.append(Picture(of_schedule(measure, schedule), caption, draw))
    return section


def _sweep_section(name: str, runs: Runs) -> Section:
    section = Section(name, _SWEEPS[name])
    for dataset, label in DATASETS.items():
        values, differences = {}, {}
        for schedule in SCHEDULES:
            if not (found := runs.get(Part(schedule, dataset, name))):
                continue
            sweep = sweep_tables(found)
            remarks = [note for note in sweep.values.notes if note != UNCHANGED]
            table = replace(
                sweep.values,
                name=f"{name}_{dataset}",
                title=f"{section.title} on {label}",
                notes=[*remarks, *notes.of_sweep(name, found[0])],
            )
            own_method = table.frame["method"] == f"{paper.NUISANCE} + {paper.LEARNER}"
            values[schedule] = paper.beside(table, dataset, name, sweep.keys[0], own_method)
            if sweep.differences:
                differences[schedule] = replace(
                    sweep.differences,
                    name=f"{table.name}_differences",
                    title=f"{sweep.differences.title}, on {label}",
                )
        if name == "recipes":  # each of them has a training of its own
            section.tables.extend([*values.values(), *differences.values()])
            section.details.extend(table.name for table in differences.values())
        else:
            add_side_by_side(section, values)
            add_side_by_side(section, differences, is_detail=True)
    return section


def _ranking_section(runs: Runs) -> Section:
    """One table for each schedule, as the learner's place moves the others'."""
    section = Section("ranking", "All estimators")
    begun = {dataset: _begun(runs, dataset, EFFECTS) for dataset in DATASETS}
    for schedule in SCHEDULES:
        if own := {name: found[schedule] for name, found in begun.items() if schedule in found}:
            add_side_by_side(section, {schedule: _ranking(own)}, is_detail=bool(section.tables))
    return section


def _ranking(runs: dict[str, Run]) -> DisplayTable:
    """Every estimator's rank by its error on each data set, and the time that a fit takes."""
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
        Column("mean_rank", "Mean rank", "coarse", group="ranks", best="min"),
        *(
            Column(f"rank_{name}", DATASETS[name], "count", group="ranks", best="min")
            for name in runs
        ),
        *(
            Column(f"seconds_{name}", f"Seconds, {DATASETS[name]}", "coarse", group="times")
            for name in runs
        ),
    ]
    title = "Ranks and fitting times of the baselines and the paper's learner"
    one_contest = pd.Series("all", frame.index)
    return DisplayTable("ranking", title, frame, columns, [*notes.OF_RANKING], contests=one_contest)


def _conference_section(runs: Runs) -> Section:
    section = Section("conference", "The conference version's experiments")
    found: dict[str, dict[str, DisplayTable]] = {}
    for part, own in runs.items():
        for table in conference_tables(own):
            found.setdefault(table.name, {})[part.schedule] = table
    for tables in found.values():
        add_side_by_side(section, tables)
    return section


def _selection_section(runs: Runs) -> Section:
    section = Section(selection.EXPERIMENT, selection.TITLE)
    found = runs.get(Part(WARM, "ihdp", selection.EXPERIMENT), [])
    for run in filter(selection.explains_selection, found):
        scores = selection.score_readings(run)
        errors = replace(accuracy_table(run), name="stock_accuracy")
        errors = _named(errors, "Errors of relerr's and the stock candidates", run, [])
        as_in_paper = dict(zip(selection.STOCK, paper.CANDIDATES, strict=True))
        errors.frame["paper_row"] = errors.frame["estimator"].map(as_in_paper).fillna("")
        section.tables.append(paper.beside(errors, "ihdp", "accuracy", "paper_row"))
        for table in selection.selection_tables(run, scores):
            if table.name == "readings":
                stock = table.frame["pairs"] == "stock"
                table = replace(table, title=f"{table.title}, {notes.TRAINED[WARM]}")
                table = paper.beside(table, "ihdp", "nuisances", "nuisance", stock)
            section.tables.append(table)
        caption = f"{selection.CAPTION} The network has our warm start."
        section.pictures.append(Picture(BY_GAP, caption, partial(gap_figure, run, scores)))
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
