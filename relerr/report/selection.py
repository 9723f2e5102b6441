"""Why selection accuracy is what it is: the gap, the disagreement, and the way of scoring."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from relerr.core.arrays import Array
from relerr.experiments.results import Run
from relerr.render.table import Column, DisplayTable
from relerr.report import paper
from relerr.report.measures import (
    REPEATS_COLUMN,
    averages,
    covers,
    measure_columns,
    names_winner,
    score_intervals,
)
from relerr.report.tables import without_yardsticks

EXPERIMENT = "stock_baselines"
TITLE = "Selection accuracy and the true gap"
CAPTION = (
    "Selection accuracy against the true gap. The paper's points stand at its gap of means, and "
    "their lines reach to its gap in a repeat."
)
STOCK = ("stock_forest", "stock_x_learner", "stock_tarnet")  # in the order of paper.CANDIDATES
_PAPER_ACCURACY = 0.8
_READINGS = (
    "coverage", "selection_accuracy", "wrong_picks",
    "all_rows_coverage", "all_rows_selection", "sign_accuracy",
)  # fmt: skip
_CEILING = (
    "Ceiling: in large-sample theory, the highest selection accuracy of any interval that keeps "
    "its level whatever the outcome means are, "
    "Φ(|δ|/s − z). Here s = 2σD/√(n·p·(1 − p)) for n test rows, a treated share "
    "p, noise of sd σ and the disagreement D, the root mean square of τ₁ − τ₂. It is generous: it "
    "takes treatment as randomised, and z lets all the misses fall on one side."
)


def explains_selection(run: Run) -> bool:
    """Whether this is the experiment, on data whose true means and noise are known."""
    known = "least_std_error" in run.pairs and run.pairs["least_std_error"].notna().any()
    return run.config.get("experiment") == EXPERIMENT and bool(known)


def ceiling(gap: Array | float, least_std_error: Array | float, level: float) -> Array:
    """The power of the most powerful one-sided test of δ = 0 at the size 1 − `level`."""
    with np.errstate(all="ignore"):
        return ndtr(np.divide(gap, least_std_error) - ndtri(level))


def score_readings(run: Run) -> pd.DataFrame:
    """`score_intervals`, with each pair's gap and ceiling, and the other ways to score it."""
    pairs = run.pairs.set_index("repeat")
    truth, all_rows = pairs["true_delta"], pairs["all_rows_delta"]
    return score_intervals(run).assign(
        gap=truth.abs(),
        disagreement=pairs["disagreement"],
        least_std_error=pairs["least_std_error"],
        ceiling=ceiling(truth.abs(), pairs["least_std_error"], run.config["level"]),
        all_rows_coverage=covers(pairs["ci_low"], pairs["ci_high"], all_rows),
        all_rows_selection=names_winner(pairs, all_rows).astype(float).where(all_rows != 0),
        sign_accuracy=(pairs["delta"] * truth > 0).astype(float).where(truth != 0),
    )


def selection_tables(run: Run, scores: pd.DataFrame) -> list[DisplayTable]:
    groups = _groups(scores)
    tables = [_gap_table(groups), _readings_table(run, groups), _paper_table(run, scores)]
    return [table for table in tables if len(table.frame)]


def paper_gaps(dataset: str) -> pd.DataFrame:
    """The |δ| that the paper's errors imply for its three pairs; empty if it prints none.

    `gap` is that between the mean squared errors. `repeat_gap` is the mean |δ| of single repeats,
    were the two squared errors normal and independent.
    """
    printed = paper.published(dataset, "accuracy").query("measure == 'pehe_out'").set_index("row")
    rows = []
    for pair in combinations(paper.CANDIDATES, 2) if len(printed) else ():
        mean, sd = (printed.loc[list(pair), key].to_numpy() for key in ("value", "sd"))
        gap = abs(np.diff(mean**2 + sd**2)[0])
        spread = math.sqrt(np.sum(4 * mean**2 * sd**2 + 2 * sd**4))
        ratio = gap / spread
        folded = spread * math.sqrt(2 / math.pi) * math.exp(-(ratio**2) / 2)
        rows.append((*pair, gap, folded + gap * (2 * ndtr(ratio) - 1)))
    return pd.DataFrame(rows, columns=["first", "second", "gap", "repeat_gap"])


def _among(scores: pd.DataFrame, names: Any) -> pd.Series:
    return scores["first"].isin(names) & scores["second"].isin(names)


def _groups(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    ours, stock = _among(scores, paper.CANDIDATES), _among(scores, STOCK)
    masks = {"relerr's": ours, "stock": stock, "mixed": ~(ours | stock)}
    return {label: scores[mask] for label, mask in masks.items() if mask.any()}


def _gap_table(groups: dict[str, pd.DataFrame]) -> DisplayTable:
    rows = [
        {"pairs": label, **scores[["gap", "disagreement"]].median()}
        | averages(scores, ("ceiling",))
        | {"repeats": scores.index.nunique()}
        for label, scores in groups.items()
    ]
    columns = [
        Column("pairs", "Pairs"),
        Column("gap", "Median true |δ|", "number"),
        Column("disagreement", "Median disagreement", "number"),
        *measure_columns(("ceiling",), "_se", ""),
        REPEATS_COLUMN,
    ]
    notes = [
        "relerr's: the pairs of causal_forest, x_learner and tarnet. stock: those of the same "
        "three as shipped. mixed: one of each.",
        _CEILING,
    ]
    title = "The gaps, and the most that a valid interval could do"
    return DisplayTable("gaps", title, pd.DataFrame(rows), columns, notes)


def _readings_table(run: Run, groups: dict[str, pd.DataFrame]) -> DisplayTable:
    rows = [
        {"pairs": label, "nuisance": nuisance}
        | averages(scores[scores["nuisance"] == nuisance], _READINGS)
        for label, scores in groups.items()
        for nuisance in run.config["nuisances"]
    ]
    columns = [
        Column("pairs", "Pairs"),
        Column("nuisance", "Nuisance"),
        *measure_columns(_READINGS[:3], "_se", "as defined"),
        *measure_columns(_READINGS[3:], "_se", "other readings"),
    ]
    notes = [
        "fit_on_test is constrained with network.fit_on=test: it sees the outcomes that it scores.",
        "All rows: the same intervals, judged by the true δ over the training and test rows "
        "together. By sign: the estimate's sign picks a winner every time, with no interval.",
    ]
    title = "Other ways to fit and to score the intervals"
    frame = pd.DataFrame(rows)
    # A fit on the test rows does not keep its level, so it cannot be the best.
    valid = frame["pairs"].where(frame["nuisance"] != "fit_on_test")
    contests = without_yardsticks(valid, frame["nuisance"])
    return DisplayTable("readings", title, frame, columns, notes, "pairs", contests)


def _paper_table(run: Run, scores: pd.DataFrame) -> DisplayTable:
    """The ceiling at the paper's own gaps, if its candidates disagree as the stock ones do."""
    level, stock_of = run.config["level"], dict(zip(paper.CANDIDATES, STOCK, strict=True))
    rows = []
    for first, second, gap, repeat_gap in paper_gaps(run.config["dataset"]["name"]).to_numpy():
        stock = scores[_among(scores, (stock_of[first], stock_of[second]))]
        if len(stock):
            error, disagreement = stock[["least_std_error", "disagreement"]].median()
            widest_error = repeat_gap / (ndtri(level) + ndtri(_PAPER_ACCURACY))
            rows.append({
                "pair": f"{first} vs {second}",
                "disagreement": disagreement,
                "gap": gap,
                "ceiling": float(ceiling(gap, error, level)),
                "repeat_gap": repeat_gap,
                "repeat_ceiling": float(ceiling(repeat_gap, error, level)),
                "allowed": disagreement * widest_error / error,
            })  # fmt: skip
    columns = [
        Column("pair", "The paper's pair"),
        Column("disagreement", "Stock disagreement", "number"),
        Column("gap", "Gap of means", "number"),
        Column("ceiling", "Ceiling there", "share"),
        Column("repeat_gap", "Gap in a repeat", "number"),
        Column("repeat_ceiling", "Ceiling there", "share"),
        Column("allowed", "Allowed disagreement", "number"),
    ]
    notes = [
        "Gap of means: the difference of the mean squared errors that the paper's √PEHE out and "
        "its sd imply. Gap in a repeat: the mean |δ| if the two errors vary independently. The "
        "paper gives no disagreement, so the stock pair's median stands in. Allowed disagreement: "
        f"the largest at which the ceiling reaches {_PAPER_ACCURACY:.2f}, at the gap in a repeat."
    ]
    title = "The ceiling at the paper's own gaps"
    return DisplayTable("paper_gaps", title, pd.DataFrame(rows), columns, notes)
