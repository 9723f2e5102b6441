"""What is measured on each stored interval and estimator, and what it is called."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from relerr.experiments.results import Run
from relerr.render.table import Column
from relerr.report.means import Average, clustered_mean, clustered_median

WITH_TRUTH = ("coverage", "selection_accuracy", "wrong_picks", "median_width")
WITHOUT_TRUTH = ("winner_named", "median_width")
CALIBRATION = ("population_coverage", "warning_rate", "warned_misses")
ACCURACY = (
    "pehe_in", "ate_error_in", "pehe_out", "ate_error_out",
    "policy_risk_in", "att_error_in", "policy_risk_out", "att_error_out",
    "policy_risk_all_rows_in", "policy_risk_all_rows_out",
)  # fmt: skip
SHARES = {
    "coverage": "Coverage",
    "selection_accuracy": "Selection accuracy",
    "wrong_picks": "Wrong picks",
    "winner_named": "Winner named",
    "first_wins": "First wins",
    "second_wins": "Second wins",
    "clipped_share": "Clipped rows",
    "population_coverage": "Population coverage",
    "warning_rate": "Warning rate",
    "warned_misses": "Misses warned of",
    "all_rows_coverage": "Coverage, all rows",
    "all_rows_selection": "Selection, all rows",
    "sign_accuracy": "Selection by sign",
    "ceiling": "Ceiling",
}
TITLES = SHARES | {"median_width": "Median width", "delta": "Mean δ"}
TITLES |= {
    f"{metric}_{side}": f"{title} {side}"
    for metric, title in {
        "pehe": "√PEHE",
        "ate_error": "ATE error",
        "policy_risk": "Policy risk",
        "att_error": "ATT error",
        "policy_risk_all_rows": "All-rows risk",
    }.items()
    for side in ("in", "out")
}
# Coverage has no best end: it should be at its level.
_BEST: dict[str, Literal["min", "max"]] = {
    **dict.fromkeys((*ACCURACY, "wrong_picks", "median_width"), "min"),
    "selection_accuracy": "max",
}
# An exact estimate and its truth are the same sum, taken in another order.
_ROUNDING = 1e-9
REPEATS_COLUMN = Column("repeats", "Repeats", "count")


def measure_columns(measures: tuple[str, ...], spread: str | None, group: str) -> list[Column]:
    """`spread` is the suffix of the frame's columns that follow the ±."""
    return [
        Column(
            key,
            TITLES[key],
            "share" if key in SHARES else "number",
            spread and key + spread,
            group,
            _BEST.get(key),
        )
        for key in measures
    ]


def dataset_title(run: Run) -> str:
    dataset = run.config["dataset"]
    if dataset["name"] == "file":
        return Path(dataset["file"]).name
    return dataset["name"] + (f" ({dataset['family']})" if "family" in dataset else "")


def score_intervals(run: Run) -> pd.DataFrame:
    """One row per interval, indexed by repeat. A measure is NaN where it is undefined.

    A pair whose true δ is exactly 0 has no true winner: it is left out of selection accuracy,
    and naming either candidate is a wrong pick.
    """
    pairs = run.pairs.set_index("repeat")
    low, high, truth = (pairs[key].astype(float) for key in ("ci_low", "ci_high", "true_delta"))
    winner, named = pairs["winner"].astype(object), pairs["winner"].notna()
    first_wins, second_wins = (winner == pairs[side].astype(object) for side in ("first", "second"))
    right = names_winner(pairs, truth)
    warned = (pairs["warnings"].fillna("") != "").astype(float)
    coverage = covers(low, high, truth)
    scores = pairs[["nuisance", "first", "second", "delta"]].assign(
        coverage=coverage,
        selection_accuracy=right.astype(float).where(truth.abs() > 0),
        wrong_picks=(named & ~right).astype(float).where(truth.notna()),
        median_width=high - low,
        winner_named=named.astype(float),
        first_wins=first_wins.astype(float),
        second_wins=second_wins.astype(float),
        clipped_share=pairs["clipped_rows"] / pairs["test_rows"],
        warning_rate=warned,
        warned_misses=warned.where(coverage == 0),
    )
    if "population_delta" in pairs:
        scores["population_coverage"] = covers(low, high, pairs["population_delta"].astype(float))
    return scores


def names_winner(pairs: pd.DataFrame, truth: pd.Series) -> pd.Series:
    """Marks the intervals that name the candidate whom `truth` favours."""
    winner, first, second = (pairs[key].astype(object) for key in ("winner", "first", "second"))
    return ((winner == first) & (truth < 0)) | ((winner == second) & (truth > 0))


def interval_measures(scores: pd.DataFrame) -> tuple[str, ...]:
    """The measures that always stand together."""
    return WITH_TRUTH if scores["coverage"].notna().any() else WITHOUT_TRUTH


def calibration_measures(scores: pd.DataFrame) -> tuple[str, ...]:
    return CALIBRATION if "population_coverage" in scores else ()


def accuracy_measures(run: Run) -> tuple[str, ...]:
    return tuple(measure for measure in ACCURACY if measure in run.estimators)


def estimator_scores(run: Run, name: str) -> pd.DataFrame:
    """One estimator's rows, indexed by repeat."""
    return run.estimators[run.estimators["estimator"] == name].set_index("repeat")


def average(scores: pd.DataFrame, measure: str) -> Average:
    return (clustered_median if measure == "median_width" else clustered_mean)(scores[measure])


def averages(scores: pd.DataFrame, measures: tuple[str, ...]) -> dict[str, float]:
    """Each measure, and its Monte Carlo error as `<measure>_se`."""
    cells: dict[str, float] = {}
    for measure in measures:
        found = average(scores, measure)
        cells |= {measure: found.value, f"{measure}_se": found.error}
    return cells


def covers(low: pd.Series, high: pd.Series, truth: pd.Series) -> pd.Series:
    slack = _ROUNDING * np.maximum(low.abs(), high.abs())
    return ((low - slack <= truth) & (truth <= high + slack)).astype(float).where(truth.notna())
