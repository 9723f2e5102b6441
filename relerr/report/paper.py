"""The paper's set-up and its published figures (arXiv 2510.16419). No result depends on them."""

import math
from dataclasses import replace
from functools import cache

import pandas as pd

from relerr.core.paths import BUILTIN_DATA_DIR
from relerr.render.table import DisplayTable

BRACKETS = "In [brackets]: the paper's figure."
NUISANCE, LEARNER = "constrained", "pair_average"  # the paper's "Ours"
CANDIDATES = ("causal_forest", "x_learner", "tarnet")
REPEATS = {"ihdp": 100, "twins": 50, "jobs": 20}
_DEFAULTS = {"recipe": "default", "network.lambda1": 0.5, "network.lambda2": 1, "network.rho": 100}
_DEPARTURES: dict[str, dict[str, float]] = {
    "twins": {"network.lambda2": 0.5},
    "jobs": {"network.lambda1": 1},
}


def chosen_values(dataset: str) -> dict[str, object]:
    """The paper's value of each key that it sweeps. Other data sets take IHDP's."""
    return {**_DEFAULTS, **_DEPARTURES.get(dataset, {})}


def among_candidates(pairs: pd.DataFrame) -> pd.DataFrame:
    """The rows of the paper's three pairs."""
    return pairs[pairs["first"].isin(CANDIDATES) & pairs["second"].isin(CANDIDATES)]


def published(dataset: str, part: str) -> pd.DataFrame:
    """One table of the paper, with columns row, measure, value and sd; empty if it has none."""
    results = _all_results()
    return results[(results["dataset"] == dataset) & (results["part"] == part)]


def beside(
    table: DisplayTable, dataset: str, part: str, key: str, comparable: pd.Series | bool = True
) -> DisplayTable:
    """Add the paper's figures to the `comparable` rows, matched on the column `key`."""
    printed, frame = published(dataset, part), table.frame.copy()
    if printed.empty:
        return table
    rows = frame[key].map(as_number)
    for measure, cells in printed.groupby("measure", sort=False):
        for source, suffix in (("value", "_paper"), ("sd", "_paper_sd")):
            if cells[source].notna().any():
                figures = dict(zip(map(as_number, cells["row"]), cells[source], strict=True))
                frame[f"{measure}{suffix}"] = rows.map(figures).where(rows.notna() & comparable)
    number = printed["table"].iloc[0]
    if not number.isdecimal():  # the conference version's, whose tables say so themselves
        return replace(table, frame=frame)
    title = f"{table.title} (the paper's Table {number})"
    return replace(table, title=title, frame=frame, notes=[BRACKETS, *table.notes])


def as_number(value: str) -> float | str:
    """`value` as a number if it is one, so that 1 and 1.0 are the same setting."""
    try:
        number = float(value)
    except ValueError:
        return value
    return value if math.isnan(number) else number


@cache
def _all_results() -> pd.DataFrame:
    return pd.read_csv(BUILTIN_DATA_DIR / "paper_results.csv", dtype={"table": str, "row": str})
