"""A sweep's settings in order, its combined table, and its paired differences."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from relerr.experiments.results import Run
from relerr.render.table import Column, DisplayTable
from relerr.report import measures, paper
from relerr.report.means import paired_difference
from relerr.report.measures import REPEATS_COLUMN, measure_columns
from relerr.report.paper import as_number, chosen_values
from relerr.report.tables import estimator_kinds, interval_notes, without_yardsticks

# From the full method to its parts, and from the paper's letter back to the default.
_RECIPES = (
    "default", "no_cross_entropy", "no_constraint", "warm_start_only",
    "as_printed", "cold_test", "cold_train", "cold_regularised", "sign_split",
)  # fmt: skip
Method = tuple[str, str]  # a nuisance and an estimator, of which one may be ""
UNCHANGED = "Methods that the sweep does not change are in each setting's own tables."
_GROUPS = {
    "accuracy": measures.ACCURACY[:4],
    "policy": measures.ACCURACY[4:8],
    "intervals": ("coverage", "selection_accuracy", "wrong_picks", "winner_named", "median_width"),
    "calibration": measures.CALIBRATION,
}
_TAKEN_NAMES = ("nuisance", "estimator", "repeat", "repeats", "status", "reference")


def swept_keys(runs: list[Run]) -> list[str]:
    """Those that change the data come first, so that comparable settings are neighbours."""
    keys = dict.fromkeys(key for run in runs for key in run.setting)
    return sorted(keys, key=lambda key: not key.startswith(("dataset", "seed")))


def in_order(runs: list[Run]) -> list[Run]:
    keys = swept_keys(runs)
    return sorted(runs, key=lambda run: [rank(key, run.setting.get(key, "")) for key in keys])


def rank(key: str, value: str) -> tuple[float, str]:
    """Numbers by size, recipes in their own order, and other words by alphabet."""
    if key == "recipe" and value in _RECIPES:
        return _RECIPES.index(value), value
    number = as_number(value)
    return (math.inf if isinstance(number, str) else number), value


def reference_of(run: Run, runs: list[Run]) -> Run:
    """Among the settings on `run`'s splits: the one nearest the paper's values, else the first."""
    chosen = chosen_values(run.config["dataset"]["name"])

    def merit(other: Run) -> tuple[bool, int]:
        matches = sum(as_number(value) == chosen.get(key) for key, value in other.setting.items())
        return bool(other.seconds) and not other.stopped, matches

    return max((other for other in in_order(runs) if _splits(other) == _splits(run)), key=merit)


def describe(run: Run) -> str:
    return ", ".join(f"{key}={value}" for key, value in run.setting.items())


def _splits(run: Run) -> tuple[object, object]:
    return run.config["dataset"], run.config["seed"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """`differences` is None where no two settings share their splits."""

    values: DisplayTable
    differences: DisplayTable | None
    keys: list[str]


def sweep_tables(runs: list[Run]) -> Sweep:
    """One row for each setting and each method that the sweep changes."""
    runs, keys = in_order(runs), swept_keys(runs)
    scored = {run: measures.score_intervals(run) for run in runs}
    found = {run: _measured(run, scored[run]) for run in runs}
    references = {run: reference_of(run, runs) for run in runs}
    every = list(dict.fromkeys(method for run in runs for method in found[run]))
    changed = [method for method in every if _changes(method, found)]
    methods = changed or every[:1]
    cases = [(method, run) for method in methods for run in runs if method in found[run]]
    frame = pd.DataFrame(
        setting_cells(run, keys) | _row(method, run, references[run], found)
        for method, run in cases
    )
    labels = [Column(column_name(key), key) for key in keys]
    title = "The sweep"
    if len(methods) > 1:
        labels.insert(0, Column("method", "Method"))
    else:
        title += f" for {frame['method'].iloc[0]}"
    status = [Column("status", "Status")] if (frame["status"] != "finished").any() else []
    columns = [
        column
        for group, members in _GROUPS.items()
        for column in measure_columns(tuple(key for key in members if key in frame), "_se", group)
    ]
    notes = []
    if any(key in frame for key in measures.ACCURACY):
        notes.append(
            "Errors of the effect estimates are means over repeats ± their standard error."
        )
    notes += [note for run in runs if len(run.pairs) for note in interval_notes(run, scored[run])]
    notes += [f"{describe(run)}: {run.shortfall}" for run in runs if run.shortfall]
    if len(methods) < len(every):
        notes.append(UNCHANGED)
    shown = [*labels, *columns, REPEATS_COLUMN, *status]
    # Only rows on the same splits compete.
    splits = pd.Series([str(_splits(run)) for _, run in cases])
    contests = without_yardsticks(splits, frame["method"])
    notes = list(dict.fromkeys(notes))
    values = DisplayTable("sweep", title, frame, shown, notes, "method", contests)
    return Sweep(values, _differences(frame, labels, columns), [column_name(key) for key in keys])


def setting_cells(run: Run, keys: list[str]) -> dict[str, str]:
    return {column_name(key): run.setting.get(key, "") for key in keys}


def column_name(key: str) -> str:
    return f"setting.{key}" if key in _TAKEN_NAMES else key


def _measured(run: Run, scores: pd.DataFrame) -> dict[Method, dict[str, pd.Series]]:
    """Each method's measures by repeat. The paper's nuisance and learner share a row."""
    nuisances, kinds = run.config["nuisances"], estimator_kinds(run)
    estimators = sorted(kinds, key=lambda name: kinds[name] != "learner")
    methods = [(name, "") for name in nuisances] + [("", name) for name in estimators]
    if paper.NUISANCE in nuisances and paper.LEARNER in estimators:
        halves = ((paper.NUISANCE, ""), ("", paper.LEARNER))
        methods = [(paper.NUISANCE, paper.LEARNER)] + [m for m in methods if m not in halves]
    of_intervals = measures.interval_measures(scores) + measures.calibration_measures(scores)
    found: dict[Method, dict[str, pd.Series]] = {method: {} for method in methods or [("", "")]}
    for (nuisance, estimator), series in found.items():
        if estimator:
            own = measures.estimator_scores(run, estimator)
            series |= {key: own[key].astype(float) for key in measures.accuracy_measures(run)}
        if nuisance and len(scores):
            own = scores[scores["nuisance"] == nuisance]
            series |= {key: own[key] for key in of_intervals}
    return found


def _changes(method: Method, found: dict[Run, dict[Method, dict[str, pd.Series]]]) -> bool:
    """Whether any two settings differ in this method, on a repeat that both have."""
    if any(method not in methods for run, methods in found.items() if run.seconds):
        return True
    stacked: dict[str, list[pd.Series]] = {}
    for methods in found.values():
        for key, series in methods.get(method, {}).items():
            stacked.setdefault(key, []).append(series.groupby(level=0).mean())
    return any((pd.concat(each).groupby(level=0).nunique() > 1).any() for each in stacked.values())


def _row(
    method: Method, run: Run, reference: Run, found: dict[Run, dict[Method, dict[str, pd.Series]]]
) -> dict[str, Any]:
    series = found[run][method]
    row: dict[str, Any] = {
        "method": " + ".join(filter(None, method)),
        "status": "stopped" if run.stopped else "unfinished" if run.shortfall else "finished",
        "repeats": len({repeat for values in series.values() for repeat in values.index}),
        "reference": describe(reference) if reference is not run else None,
    }
    for key, values in series.items():
        row |= measures.averages(values.to_frame(key), (key,))
        others = found[reference].get(method, {})
        if reference is not run and key in others:
            difference = paired_difference(_by_repeat(values, key), _by_repeat(others[key], key))
            row[f"{key}_difference"] = difference.value
            row[f"{key}_difference_se"] = difference.error
            row["shared_repeats"] = max(row.get("shared_repeats", 0), difference.repeats)
    return row


def _by_repeat(values: pd.Series, key: str) -> pd.Series:
    return values.groupby(level=0).median() if key == "median_width" else values


def _differences(
    frame: pd.DataFrame, labels: list[Column], shown: list[Column]
) -> DisplayTable | None:
    if "shared_repeats" not in frame or not (frame["shared_repeats"] > 0).any():
        return None
    columns = [
        Column(key, column.title, "difference", f"{key}_se", column.group)
        for column in shown
        if (key := f"{column.key}_difference") in frame
    ]
    kept = ["method", *(label.key for label in labels), "reference", "shared_repeats"]
    kept += [key for key in frame if "_difference" in key]
    frame = frame.loc[frame["shared_repeats"] > 0, list(dict.fromkeys(kept))]
    moved = frame.loc[frame.filter(like="_difference").abs().gt(0).any(axis=1), "method"]
    if len(moved):
        frame = frame[frame["method"].isin(moved)]
    return DisplayTable(
        "sweep_differences",
        "Paired differences from " + "; ".join(frame["reference"].unique()),
        frame,
        [*labels, *columns, Column("shared_repeats", "Repeats", "count")],
        [
            "A difference is a setting's value minus the reference's on the same split, averaged "
            "over the repeats that both have, ± its standard error. For a width, that value is "
            "the repeat's own median."
        ],
        blocks="method",
    )
