"""The intervals under each reading of the paper, pair by pair."""

import pandas as pd

from relerr.experiments.reproduction import DATASETS, PAPER, SCHEDULES, WARM, Runs
from relerr.render.table import Column, DisplayTable
from relerr.report import paper
from relerr.report.means import clustered_mean
from relerr.report.measures import REPEATS_COLUMN
from relerr.report.reproduction.method_claims import ON_NETWORKS_ROWS, REFERENCES
from relerr.report.reproduction.printed import printed_figure
from relerr.report.reproduction.readings import Reading, further_readings
from relerr.report.tables import shifted_notes

_NETWORKS = {PAPER: "Network", WARM: "Network, our warm start"}
_OTHERS = {
    **{name: f"{name}, test rows" for name in REFERENCES},
    **{name: f"{name.partition('_')[0]}, network's rows" for name in ON_NETWORKS_ROWS},
    "oracle": "oracle",
}
_SET_UP = Column("set_up", "Reading")
_ROWS = (
    "Test rows: Gao's references, cross-fitted in two folds of the test rows. Network's rows: the "
    "same models, fitted on the training rows, which are four times as many as a fold."
)
_CEILING = (
    "Ceiling: in large-sample theory, the most that an interval could do that keeps its level "
    "whatever the outcome means are."
)
_ONE_DRAW = (
    "The published outcomes are one draw of the noise. Their rates hold its luck, which ± leaves "
    "out, and so can pass the ceiling."
)


def pair_tables(runs: Runs) -> list[DisplayTable]:
    """For each data set, the selection accuracy of every pair, and the widths."""
    tables = []
    for dataset in DATASETS:
        found = {schedule: further_readings(runs, schedule, dataset) for schedule in SCHEDULES}
        if found := {schedule: readings for schedule, readings in found.items() if readings}:
            tables += [_selection_table(found, dataset), _width_table(found, dataset)]
    return tables


def _selection_table(found: dict[str, list[Reading]], dataset: str) -> DisplayTable:
    with_pairs = {
        schedule: [each for reading in readings for each in (*reading.by_pair(), reading)]
        for schedule, readings in found.items()
    }
    frame, first = _frame(with_pairs, "selection_accuracy"), next(iter(found))
    columns = [
        _SET_UP,
        Column("pair", "Pair"),
        Column("coverage", f"{_NETWORKS[first]}: coverage", "share", group="network"),
        *(Column(key, _NETWORKS[key], "share", f"{key}_se", "network") for key in found),
        *(Column(key, title, "share", group="others") for key, title in _OTHERS.items()),
    ]
    published = ", ".join(
        f"{printed_figure(dataset, 'selection_accuracy', name):.2f} for {title}"
        for name, title in {paper.NUISANCE: "the network", **{n: n for n in REFERENCES}}.items()
    )
    notes = [f"The paper has {published}, and does not say for which pair.", *_notes(found)]
    if frame["ceiling"].notna().any():
        columns.append(Column("ceiling", "Ceiling", "share", group="others"))
        notes.append(_CEILING)
    if frame["set_up"].str.startswith("published").any():
        notes.append(_ONE_DRAW)
    title = f"Selection accuracy on {DATASETS[dataset]}, by reading and pair"
    columns.append(REPEATS_COLUMN)
    return DisplayTable(f"pair_by_pair_{dataset}", title, frame, columns, notes, "set_up")


def _width_table(found: dict[str, list[Reading]], dataset: str) -> DisplayTable:
    titles = {key: _NETWORKS[key] for key in found} | _OTHERS
    columns = [_SET_UP, *(Column(key, title, "number") for key, title in titles.items())]
    title = f"Median width on {DATASETS[dataset]}, by reading"
    frame = _frame(found, "median_width").drop(columns=["pair", "coverage", "ceiling"])
    return DisplayTable(f"widths_{dataset}", title, frame, columns, _notes(found))


def _frame(found: dict[str, list[Reading]], measure: str) -> pd.DataFrame:
    """A row for each reading. All but the networks' columns come from the first schedule."""
    rows: dict[str, dict[str, object]] = {}
    for schedule, readings in found.items():
        for reading in readings:
            shared = {
                "set_up": reading.set_up,
                "pair": reading.pair or "all three",
                "coverage": reading.mean("coverage"),
                **{name: reading.mean(measure, name) for name in _OTHERS},
                "ceiling": reading.mean("ceiling"),
                "repeats": len(reading.run.seconds),
            }
            row = rows.setdefault(reading.label, shared)
            row[schedule] = reading.mean(measure)
            if measure != "median_width":
                row[f"{schedule}_se"] = clustered_mean(reading.values(measure)).error
    return pd.DataFrame(rows.values())


def _notes(found: dict[str, list[Reading]]) -> list[str]:
    runs = [reading.run for readings in found.values() for reading in readings]
    return list(dict.fromkeys([_ROWS, *(note for run in runs for note in shifted_notes(run))]))
