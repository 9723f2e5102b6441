"""One run's tables: how close each estimator comes to the truth, and how good the intervals are."""

from typing import Any

import pandas as pd

from relerr.experiments.results import Run
from relerr.render.table import Column, DisplayTable
from relerr.report.measures import (
    REPEATS_COLUMN,
    TITLES,
    accuracy_measures,
    averages,
    calibration_measures,
    dataset_title,
    estimator_scores,
    interval_measures,
    measure_columns,
)
from relerr.report.paper import among_candidates

_CONSTANT_EFFECT = (
    "constant_effect predicts for everyone the difference between the arms' means on the {rows}."
)
_POLICY_RISK = (
    "Policy risk follows the paper's formula, on the randomised rows. All-rows risk also counts "
    "the survey controls, who were not randomised. treat_all and treat_none predict no effect "
    "size, so they have no ATT error."
)
PAPER_PAIRS = "paper's 3"
_FEW_PAIRS = 6
_DIAGNOSTICS = ("clipped_share", "warning_rate")
_MUCH_CLIPPING = 0.25
_NUISANCE_COLUMN = Column("nuisance", "Nuisance")
_DECISIONS = ("delta", "first_wins", "second_wins", "median_width")


def accuracy_table(run: Run) -> DisplayTable:
    """Mean ± sd over repeats. An estimator that always failed keeps its row, with 0 repeats."""
    measures, dataset = accuracy_measures(run), run.config["dataset"]["name"]
    kinds = estimator_kinds(run)
    rows = [
        {"estimator": name, "kind": kind, **_errors(estimator_scores(run, name), measures)}
        for name, kind in kinds.items()
    ]
    columns = [
        Column("estimator", "Estimator"),
        *measure_columns(measures[:4], "_sd", "main"),
        *measure_columns(measures[4:], "_sd", "more"),
    ]
    if dataset == "ihdp100":  # a few realisations with huge effects dominate the mean
        columns += [
            Column(f"{key}_median", f"Median {TITLES[key]}", "number", group="more")
            for key in measures
        ]
    notes = [
        "Mean ± standard deviation over repeats; in: on the training rows; out: on the test rows."
    ]
    if "treat_all" in kinds:
        notes += [_CONSTANT_EFFECT.format(rows="randomised training rows"), _POLICY_RISK]
    elif "constant_effect" in kinds:
        notes.append(_CONSTANT_EFFECT.format(rows="training rows"))
    notes += shifted_notes(run)
    title, frame = f"Errors of the effect estimates on {dataset_title(run)}", pd.DataFrame(rows)
    one_contest = pd.Series("all", frame.index)
    return DisplayTable(
        "accuracy", title, frame, [*columns, REPEATS_COLUMN], notes, "kind", one_contest
    )


def shifted_notes(run: Run) -> list[str]:
    """Wherever a candidate that was made worse appears, the table says so."""
    specs = run.config.get("estimator", {}).items()
    shifts = [f"{name} adds {spec['shift']:g}" for name, spec in specs if is_shifted(spec)]
    if not shifts:
        return []
    return [
        "The shifted candidates are made worse on purpose, and are no baselines: to every effect, "
        f"{in_words(shifts)}."
    ]


def is_shifted(spec: dict[str, Any]) -> bool:
    return bool(spec["_target_"] == "relerr.estimators.shifted.Shifted")


def in_words(names: list[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def without_yardsticks(contests: pd.Series, nuisances: pd.Series) -> pd.Series:
    """The oracle reads the truth, so it competes with no method."""
    return contests.where(nuisances != "oracle")


def estimator_kinds(run: Run) -> dict[str, str]:
    """Each row's name and kind: the candidates, then the learners, then the references."""
    kinds = dict.fromkeys(run.config["estimators"], "candidate")
    kinds |= dict.fromkeys(run.config["learners"], "learner")
    return kinds | {name: "reference" for name in run.estimators["estimator"] if name not in kinds}


def _errors(scores: pd.DataFrame, measures: tuple[str, ...]) -> dict[str, Any]:
    cells: dict[str, Any] = {}
    for key in measures:
        values = scores[key].astype(float).dropna()
        cells |= {key: values.mean(), f"{key}_sd": values.std(), f"{key}_median": values.median()}
    return cells | {"repeats": len(scores)}


def nuisance_table(run: Run, scores: pd.DataFrame) -> DisplayTable:
    """Each nuisance over the paper's three pairs, and over all pairs."""
    count, paper_scores = len(_pairs_of(scores)), among_candidates(scores)
    subsets = {PAPER_PAIRS: paper_scores} if len(_pairs_of(paper_scores)) == 3 else {}
    if not subsets or count > 3:
        subsets[f"all {count}"] = scores
    measures = interval_measures(scores)
    rows = [
        {"nuisance": nuisance, "pairs": label, **_summary(subset, nuisance, measures)}
        for label, subset in subsets.items()
        for nuisance in run.config["nuisances"]
    ]
    # Where coverage can't be measured, warnings are the only sign of trouble.
    diagnostics = ("clipped_share",) if "coverage" in measures else _DIAGNOSTICS
    columns = [
        _NUISANCE_COLUMN,
        Column("pairs", "Pairs"),
        *measure_columns(measures, "_se", "intervals"),
        *measure_columns(diagnostics, None, "intervals"),
        *measure_columns(calibration_measures(scores), "_se", "calibration"),
        REPEATS_COLUMN,
    ]
    title = f"{_intervals_of(run)}, by nuisance"
    notes = [
        *interval_notes(run, scores),
        "Clipped rows: the share of test rows whose propensity was clipped.",
    ]
    if scores.groupby("nuisance")["clipped_share"].mean().max() > _MUCH_CLIPPING:
        notes.append(
            "Many rows are clipped: they have hardly any counterpart in the other arm, so the "
            "intervals rest on the outcome model there and can be wrong."
        )
    frame = pd.DataFrame(rows)
    contests = without_yardsticks(frame["pairs"], frame["nuisance"])
    return DisplayTable("nuisances", title, frame, columns, notes, "pairs", contests)


def pair_table(run: Run, scores: pd.DataFrame, name: str) -> DisplayTable:
    """Each pair in `scores` under each nuisance."""
    measures = interval_measures(scores)
    if "coverage" not in measures:
        measures = _DECISIONS
    rows = [
        {"pair": f"{first} vs {second}", "first": first, "second": second, "nuisance": nuisance}
        | _summary(subset, nuisance, measures)
        for (first, second), subset in scores.groupby(["first", "second"], sort=False)
        for nuisance in run.config["nuisances"]
    ]
    columns = [
        Column("pair", "Pair"),
        _NUISANCE_COLUMN,
        *measure_columns(measures, "_se", "intervals"),
        *measure_columns(calibration_measures(scores), "_se", "calibration"),
        REPEATS_COLUMN,
    ]
    title, notes = f"{_intervals_of(run)}, by pair", interval_notes(run, scores)
    blocks = "pair" if len(run.config["nuisances"]) > 1 else None
    frame = pd.DataFrame(rows)
    contests = without_yardsticks(frame["pair"], frame["nuisance"])
    return DisplayTable(name, title, frame, columns, notes, blocks, contests)


def featured(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows of a few pairs: all if they are few, else the paper's, else the first three."""
    pairs = _pairs_of(scores)
    if len(pairs) <= _FEW_PAIRS:
        return scores
    chosen = _pairs_of(among_candidates(scores)) or pairs[:3]
    return scores[pd.MultiIndex.from_frame(scores[["first", "second"]]).isin(chosen)]


def interval_notes(run: Run, scores: pd.DataFrame) -> list[str]:
    notes = ["For intervals, ± is the Monte Carlo standard error, clustered by repeat."]
    notes += shifted_notes(run)
    if "coverage" not in interval_measures(scores):
        return [
            *notes,
            "Without a true δ there is no coverage. δ < 0 favours the first of a pair, and a "
            "winner is named where the interval excludes 0.",
        ]
    notes.append(
        "Coverage: the interval holds the true δ. Selection accuracy: it names the true winner; "
        "naming none is a miss. Wrong picks: it names the loser. A narrow interval is better only "
        "if it covers."
    )
    if (scores["selection_accuracy"].isna() & scores["coverage"].notna()).any():
        notes.append(
            "Where the true δ is exactly 0 there is no true winner: such comparisons are left out "
            "of selection accuracy, and naming either candidate is a wrong pick."
        )
    if calibration_measures(scores):
        notes.append(
            "Population coverage: the interval holds the δ of a large fresh sample. Misses warned "
            "of: the warning rate among intervals that miss the test rows' δ."
        )
    if run.config["dataset"]["name"] == "twins" and (scores["nuisance"] == "oracle").any():
        notes.append(
            "On Twins the oracle reads both twins' outcomes, so its estimate is the true δ itself: "
            "it always covers, and its width is no target for the others."
        )
    return notes


def _intervals_of(run: Run) -> str:
    return f"{100 * run.config['level']:g}% intervals on {dataset_title(run)}"


def _pairs_of(scores: pd.DataFrame) -> list[tuple[str, str]]:
    return list(dict.fromkeys(zip(scores["first"], scores["second"], strict=True)))


def _summary(scores: pd.DataFrame, nuisance: str, measures: tuple[str, ...]) -> dict[str, Any]:
    own = scores[scores["nuisance"] == nuisance]
    cells = averages(own, (*measures, *calibration_measures(scores), *_DIAGNOSTICS))
    return cells | {"comparisons": len(own), "repeats": own.index.nunique()}
