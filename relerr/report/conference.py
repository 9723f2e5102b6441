"""The tables of the four experiments that the paper's conference version (ICLR 2026) adds."""

import math
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from relerr.experiments.reproduction import DATASETS, WARM, schedule_of
from relerr.experiments.results import Run
from relerr.render.table import Column, DisplayTable
from relerr.report import paper
from relerr.report.means import paired_difference
from relerr.report.measures import (
    REPEATS_COLUMN,
    WITH_TRUTH,
    accuracy_measures,
    averages,
    dataset_title,
    estimator_scores,
    measure_columns,
    score_intervals,
)
from relerr.report.sweep import in_order

SECOND_HAND = (
    "Figures in [brackets] here are second-hand: they come from a third party's text conversion "
    "of the conference version (GitHub: weathon/split_review). It lacks the appendix, so the "
    "set-ups are ours."
)
_CANDIDATES = Column("candidates", "Candidates", "count")
_MOMENTS = {
    "balance_size_in": "Balance in, size",
    "balance_t_in": "Balance in, t",
    "balance_t_out": "Balance out, t",
    "outcome_size_in": "Outcome in, size",
    "outcome_t_in": "Outcome in, t",
    "outcome_t_out": "Outcome out, t",
}


def conference_tables(runs: list[Run]) -> list[DisplayTable]:
    """The table of the runs' experiment: none unless it is one of the four, as it is shipped."""
    name = runs[0].config.get("experiment") or ""
    if name not in _TABLES:
        return []
    make, keys = _TABLES[name]
    begun = [run for run in in_order(runs) if run.seconds]
    if not begun or any(run.setting.keys() != keys for run in runs) or (len(runs) > 1 and not keys):
        return []
    table = make(begun)
    unfinished = dict.fromkeys(run.shortfall for run in runs if run.shortfall)
    data = dataset_title(begun[0])
    title = f"{table.title}, on {DATASETS.get(data, data)}"
    return [replace(table, name=name, title=title, notes=[SECOND_HAND, *table.notes, *unfinished])]


def _noise_table(runs: list[Run]) -> DisplayTable:
    run, scores = runs[0], score_intervals(runs[0])
    measures = WITH_TRUTH
    rows = []
    for name, spec in run.config["nuisance"].items():
        own = scores[scores["nuisance"] == name]
        noise = (
            f"true + N({spec['mean']:g}, {spec['sd']:g}²)" if "sd" in spec else f"fitted by {name}"
        )
        rows.append(
            {"nuisance": name, "propensity": "true" if name == "no_noise" else noise}
            | averages(own, measures)
            | {"repeats": own.index.nunique()}
        )
    columns = [
        Column("propensity", "Propensity"),
        *measure_columns(measures, "_se", ""),
        REPEATS_COLUMN,
    ]
    notes = [
        f"The propensity head is fixed at the true value plus noise that is drawn for each row, "
        f"and kept between {run.config['clip']:g} and {1 - run.config['clip']:g}. L_const stays "
        "on. Selection accuracy depends on the simulation, so compare how the rows differ and not "
        "their level."
    ]
    table = DisplayTable(
        "", "Intervals with a noisy propensity", pd.DataFrame(rows), columns, notes
    )
    return paper.beside(table, run.config["dataset"]["name"], "propensity_noise", "nuisance")


def _time_table(runs: list[Run]) -> DisplayTable:
    """The conference version varies the rows at three candidates, and then the candidates."""
    printed = paper.published("synthetic", "running_time").set_index("row")["value"]
    rows = []
    for run in runs:
        size, count = run.config["dataset"]["rows"], len(run.config["estimators"])
        seconds = run.details.groupby("component")["seconds"].median()
        rows.append({
            "rows": size,
            "candidates": count,
            "seconds": seconds.get(paper.LEARNER, math.nan),
            "tarnet_seconds": seconds.get("tarnet", math.nan),
            "printed_seconds": printed.get(f"{size}x{count}", math.nan),
            "repeats": len(run.seconds),
        })  # fmt: skip
    frame = pd.DataFrame(rows).sort_values(["rows", "candidates"])
    longest, three = frame["rows"] == frame["rows"].max(), frame["candidates"] == 3
    frame = frame.assign(
        ratio=frame["seconds"] / frame.loc[longest & three, "seconds"].mean(),
        ratio_paper=frame["printed_seconds"] / printed["700x3"],
        to_tarnet=frame["seconds"] / frame["tarnet_seconds"],
        to_tarnet_paper=(frame["printed_seconds"] / printed["tarnet"]).where(longest),
    )[longest | three]
    columns = [
        Column("rows", "Rows", "count"),
        _CANDIDATES,
        Column("seconds", "Seconds", "coarse"),
        Column("ratio", "÷ three candidates on the most rows", "coarse"),
        Column("to_tarnet", "÷ tarnet", "coarse"),
        REPEATS_COLUMN,
    ]
    notes = [
        "The median CPU time of the learner, without its candidates'. Only ratios can be compared "
        "between machines."
    ]
    if schedule_of(runs[0]) == WARM:
        notes.append(
            "The warm start is made once for all pairs, so its time grows more slowly than their "
            "number."
        )
    return DisplayTable("", "The learner's running time", frame, columns, notes)


def _count_table(runs: list[Run]) -> DisplayTable:
    runs = sorted(runs, key=lambda run: len(run.config["estimators"]))
    measures = accuracy_measures(runs[0])[:4]
    scores = [estimator_scores(run, paper.LEARNER).reindex(columns=measures) for run in runs]
    rows: list[dict[str, float]] = []
    for run, own in zip(runs, scores, strict=True):
        change = paired_difference(own[measures[2]], scores[0][measures[2]])
        rows.append(
            {"candidates": len(run.config["estimators"]), "repeats": len(own)}
            | averages(own, measures)
            | (
                {"change": change.value, "change_se": change.error}
                if rows
                else {"change": math.nan}
            )
        )
    columns = [
        _CANDIDATES,
        *measure_columns(measures, "_se", "errors"),
        Column("change", "Change out", "difference", "change_se", "change"),
        REPEATS_COLUMN,
    ]
    notes = [
        f"The largest set is {', '.join(runs[-1].config['estimators'])}. The change is paired by "
        "repeat, from the first row. We have not seen the conference version's figures."
    ]
    title = "The learner's error by the number of candidates"
    frame = pd.DataFrame(rows)
    return DisplayTable("", title, frame, columns, notes, contests=pd.Series("all", frame.index))


def _moment_table(runs: list[Run]) -> DisplayTable:
    rows = []
    for run in runs:
        own = run.details[run.details["component"] == paper.LEARNER].set_index("repeat")
        cells = averages(own.reindex(columns=list(_MOMENTS)), tuple(_MOMENTS))
        rows.append({"recipe": run.setting["recipe"], **cells, "repeats": len(own)})
    columns = [
        Column("recipe", "recipe"),
        *(Column(key, title, "number", f"{key}_se", key[:7]) for key, title in _MOMENTS.items()),
        REPEATS_COLUMN,
    ]
    notes = [
        "Balance: the two conditions that L_const holds. Outcome: the first condition, with the "
        "signed d. Size is a condition's mean absolute value over the units of Φ, with the outcome "
        "and d standardised. t is its root mean square in standard errors: 0 is exact, and the "
        "true nuisances would give about 1. In: on the training rows; out: on the test rows, where "
        "the interval needs them. The conference version says that they hold to a high degree."
    ]
    title = "How well the networks meet the moment conditions"
    return DisplayTable("", title, pd.DataFrame(rows), columns, notes)


# Each experiment's table, and the keys that it sweeps.
_TABLES: dict[str, tuple[Callable[[list[Run]], DisplayTable], set[str]]] = {
    "propensity_noise": (_noise_table, set()),
    "running_time": (_time_table, {"dataset.rows", "estimators"}),
    "candidate_count": (_count_table, {"estimators"}),
    "moment_conditions": (_moment_table, {"recipe"}),
}
