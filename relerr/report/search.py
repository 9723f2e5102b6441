"""A search's tables: every setting, the chosen ones on fresh repeats, and their verdicts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from relerr.experiments.reproduction import DATASETS
from relerr.experiments.results import Run
from relerr.experiments.search import ON_TEST, UNTUNED, Search, true_errors, validation_losses
from relerr.render.formats import write_table
from relerr.render.table import Column, DisplayTable
from relerr.render.terminal import terminal_text
from relerr.report import paper
from relerr.report.means import paired_difference
from relerr.report.measures import (
    REPEATS_COLUMN,
    SHARES,
    TITLES,
    accuracy_measures,
    averages,
    dataset_title,
    measure_columns,
)
from relerr.report.reproduction.printed import beside_printed, is_comparable, printed_baselines
from relerr.report.reproduction.readings import Reading
from relerr.report.reproduction.verdicts import (
    FEWEST_REPEATS,
    OTHER_COHORT,
    REACHED,
    REPRODUCED,
    Contrast,
    judge_advantage,
    judge_coverage,
    judge_figures,
)

# The learner and the nuisance that come from the paper's network, by the rows that it is fitted on.
_FITS = {"training rows": (paper.LEARNER, paper.NUISANCE), "test rows": (ON_TEST, "fit_on_test")}
_OF_INTERVALS = ("coverage", "selection_accuracy")
_FITTED_ON = Column("fitted_on", "Fitted on")
_RULES = (
    "Validation rows: the least R-loss on the third of each searched split that was held out, "
    "which needs no truth. True error: the least error on those rows, which only a benchmark can "
    "tell. Untuned: the default settings. The change is paired by repeat."
)


def write_search_report(search: Search, folder: Path) -> str:
    """Write tables/ into `folder`; return the tables, with only the leading settings."""
    settings, confirmed = settings_table(search), confirmation_tables(search)
    for table in (settings, *confirmed):
        write_table(table, folder)
    leading = replace(
        settings,
        title=f"{settings.title}: the first 5 (tables/settings.csv has all)",
        frame=settings.frame[settings.frame["setting"] <= 5],
    )
    return terminal_text([leading if len(search.drawn) > 5 else settings, *confirmed])


def settings_table(search: Search) -> DisplayTable:
    losses = pd.Series(
        {run: validation_losses(run, search.estimator).mean() for run in search.drawn}
    )
    frame = pd.DataFrame(
        {
            "setting": place,
            **_values(run),
            "validation_loss": loss,
            **cells,
            "status": run.shortfall,
        }
        for place, (run, loss) in enumerate(losses.sort_values(kind="stable").items(), 1)
        for cells in _by_fit(search, run)
    )
    columns = [
        Column("setting", "Setting", "count"),
        *(Column(key, key, group="values") for key in _values(search.drawn[0])),
        Column("validation_loss", "Validation loss", "number", group="values"),
        *[_FITTED_ON] * (frame["fitted_on"].nunique() > 1),
        *measure_columns(_measures(search), None, "measures"),
        REPEATS_COLUMN,
    ]
    notes = [
        f"Setting {row.setting}: {row.status}"
        for row in frame.drop_duplicates("setting").itertuples()
        if row.status
    ]
    title = f"{search.estimator} on {_label(search)}, by validation loss"
    return DisplayTable("settings", title, frame, columns, notes, "setting")


def confirmation_tables(search: Search) -> list[DisplayTable]:
    """The chosen settings' figures, and for the paper's learner on its data sets their verdicts."""
    rules: dict[Run, list[str]] = {}
    for rule, run in search.confirmed.items():
        rules.setdefault(run, []).append(rule)
    labels = {run: "; ".join(names) for run, names in rules.items() if run.seconds}
    if not labels:
        return []
    untuned, dataset = search.confirmed.get(UNTUNED), search.drawn[0].config["dataset"]["name"]
    rows = []
    for run, label in labels.items():
        for cells in _by_fit(search, run):
            row = {"chosen_by": label, **cells, "change": None}
            if untuned and run is not untuned:
                errors = (true_errors(each, cells["estimator"]) for each in (run, untuned))
                change = paired_difference(*errors)
                row |= {"change": change.value, "change_se": change.error}
            rows.append(row)
    frame, measures = pd.DataFrame(rows), _measures(search)
    keys = [Column("chosen_by", "Chosen by"), *[_FITTED_ON] * (frame["fitted_on"].nunique() > 1)]
    columns = [
        *keys,
        *measure_columns(measures[:2], "_se", "errors"),
        Column("change", "Change from untuned", "difference", "change_se", "change"),
        *measure_columns(measures[2:], "_se", "intervals"),
        REPEATS_COLUMN,
    ]
    notes = [_RULES, *_spans(search)]
    for run, label in labels.items():
        values = ", ".join(f"{key}={value}" for key, value in _values(run).items())
        notes += [f"Chosen by {label}: {values}. {run.shortfall}".strip()] * bool(values)
    title = f"The chosen settings on fresh repeats of {_label(search)}"
    table = DisplayTable("confirmed", title, frame, columns, notes, "chosen_by")
    if search.estimator != paper.LEARNER or dataset not in paper.REPEATS:
        return [table]
    for measure in measures:
        for contrast in beside_printed(Reading.of(next(iter(labels))), measure):
            frame[f"{measure}_paper"] = pd.Series({0: contrast.means[1]})
    verdicts = pd.DataFrame(
        {"chosen_by": label, "fitted_on": rows, **_verdicts(run, dataset, measures, *names)}
        for run, label in labels.items()
        for rows, names in _fits(search, run).items()
    )
    asked = [Column(key, key, group=key) for key in verdicts.columns[2:]]
    title = f"Their verdicts on {_label(search)}"
    note = "Errors are judged on the test rows, by the rules of the reproduction's claims."
    return [
        replace(table, notes=[paper.BRACKETS, *notes]),
        DisplayTable(
            "verdicts",
            title,
            verdicts,
            [*keys, *asked],
            [_finding(search, frame, verdicts), note],
            "chosen_by",
        ),
    ]


def _finding(search: Search, figures: pd.DataFrame, verdicts: pd.DataFrame) -> str:
    """Whether tuning wins a verdict that the untuned network, on the training rows, does not."""
    error, tuned = _measures(search)[0], figures["chosen_by"] != UNTUNED
    if tuned.all() or not tuned.any():
        return f"The search on {_label(search)} is unfinished."
    won = verdicts.isin([REACHED, REPRODUCED])
    gains = won.columns[won[tuned].any() & ~won[~tuned].iloc[0]].str.lower()
    outcome = f"Tuning wins these verdicts: {', '.join(gains)}."
    if gains.empty:
        few = figures["repeats"].min() < FEWEST_REPEATS
        outcome = "That is too few for a verdict." if few else "Tuning wins no verdict."
    return (
        f"On {_label(search)}, the settings chosen from {len(search.drawn)} draws "
        f"have at best {figures[error][tuned].min():.3f} ({TITLES[error]}), and the untuned "
        f"default has {figures[error][~tuned].iloc[0]:.3f}, over {figures['repeats'].min()} fresh "
        f"repeats. {outcome}"
    )


def _verdicts(
    run: Run, dataset: str, measures: tuple[str, ...], learner: str, nuisance: str
) -> dict[str, str]:
    reading, error, repeats = Reading.of(run), measures[0], paper.REPEATS[dataset]
    printed = [
        contrast
        for row in printed_baselines(dataset)
        for contrast in beside_printed(reading, error, row, learner)
    ]
    ours = [
        Contrast.of("", reading.values(error, learner), reading.values(error, name), sign=-1)
        for name in run.config["estimators"]
    ]
    verdicts = {
        "Published error": judge_figures(beside_printed(reading, error, name=learner), repeats),
        "Below the printed baselines": judge_advantage(printed, repeats),
    }
    if not is_comparable(dataset, error):
        verdicts = dict.fromkeys(verdicts, OTHER_COHORT)
    verdicts["Below its candidates here"] = judge_advantage(ours, repeats)
    if "coverage" in measures:
        selection = beside_printed(reading, "selection_accuracy", name=nuisance)
        verdicts["Nominal coverage"] = judge_coverage(
            reading.values("coverage", nuisance), run.config["level"]
        )
        verdicts["Published selection"] = judge_figures(selection, repeats)
    return {question: verdict.outcome for question, verdict in verdicts.items()}


def _spans(search: Search) -> list[str]:
    """What the whole search spans, which says whether any setting comes near a figure."""
    frame = pd.DataFrame(cells for run in search.drawn for cells in _by_fit(search, run))
    notes = []
    for rows, own in frame[frame["repeats"] > 0].groupby("fitted_on", sort=False):
        error, *_ = measures = _measures(search)
        spans = [f"the error ran from {own[error].min():.3f} to {own[error].max():.3f}"]
        spans += [f"mean {TITLES[key].lower()} was {own[key].mean():.2f}" for key in measures[2:]]
        notes.append(
            f"Over the {len(own)} settings of the search (repeats: {own['repeats'].max()}), fitted "
            f"on the {rows}, {'; '.join(spans)}."
        )
    return notes


def _fits(search: Search, run: Run) -> dict[str, tuple[str, str]]:
    if search.estimator != paper.LEARNER:
        return {"training rows": (search.estimator, "")}
    return {rows: names for rows, names in _FITS.items() if names[0] in run.config["learners"]}


def _by_fit(search: Search, run: Run) -> list[dict[str, Any]]:
    rows, reading = [], Reading.of(run)
    for fitted_on, (learner, nuisance) in _fits(search, run).items():
        row: dict[str, Any] = {"fitted_on": fitted_on, "estimator": learner}
        for key in _measures(search):
            values = reading.values(key, nuisance if key in SHARES else learner)
            row |= averages(values.to_frame(key), (key,))
        rows.append(row | {"repeats": len(true_errors(run, learner))})
    return rows


def _measures(search: Search) -> tuple[str, ...]:
    """The true error, the average effect's, and the intervals' shares where there are any."""
    run = max(search.drawn, key=lambda run: len(run.seconds))
    judged = search.estimator == paper.LEARNER and run.pairs["true_delta"].notna().any()
    errors = [key for key in accuracy_measures(run) if key.endswith("_out")]
    return (*errors[:2], *_OF_INTERVALS * int(judged))


def _values(run: Run) -> dict[str, str]:
    """A setting's values under the names that its ranges have."""
    return {
        key.split(".", 2 if key.startswith("estimator.") else 1)[-1]: value
        for key, value in run.setting.items()
    }


def _label(search: Search) -> str:
    title = dataset_title(search.drawn[0])
    return DATASETS.get(title, title)
