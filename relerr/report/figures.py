"""The plots: shares by pair (the paper's Figures 1 and 2), means by method, and a sweep's.

A PDF has no titles, so the axes' labels say what is plotted.
"""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relerr.experiments.results import Run
from relerr.render.style import (
    INK,
    Legend,
    draw_legend,
    draw_level,
    figure_text,
    new_figure,
)
from relerr.report import paper
from relerr.report.colours import method_colours
from relerr.report.means import Average
from relerr.report.measures import SHARES, TITLES, average, dataset_title
from relerr.report.paper import as_number
from relerr.report.selection import paper_gaps
from relerr.report.sweep import Sweep, rank
from relerr.report.tables import featured

BY_GAP = "selection_by_gap"
_MOST_BINS, _FEWEST_PER_BIN = 8, 30
_MEASURES = (
    "pehe_out", "ate_error_out", "policy_risk_out", "att_error_out",
    "coverage", "selection_accuracy", "wrong_picks", "winner_named", "median_width",
)  # fmt: skip
_MOST_LINES = 5  # in a panel, unless one method alone has more; the table has the rest
_MARKERS = "osD^vP*X<>"  # they tell apart the lines of one method


def share_figure(panels: list[tuple[Run, pd.DataFrame]], measure: str) -> Figure:
    """One panel for each run and its scored intervals."""
    figure, all_axes = new_figure(9, 0.5 + 3.1 * len(panels), rows=len(panels))
    nuisances = list(dict.fromkeys(name for run, _ in panels for name in run.config["nuisances"]))
    legend: Legend = {}
    for axes, (run, scores) in zip(all_axes, panels, strict=True):
        legend |= _draw_bars(axes, scores, measure, nuisances)
        if measure != "winner_named":
            legend |= draw_level(axes, run.config["level"])
        dataset = figure_text(dataset_title(run))
        title = f"{TITLES[measure]} on {dataset}, ± 1 standard error (repeats: {len(run.seconds)})"
        axes.set_title(title, loc="left", fontsize=11)
        axes.set(ylim=(0, 1.04), ylabel=f"{TITLES[measure]} on {dataset}")
        axes.grid(axis="y", alpha=0.3)
    draw_legend(figure, legend, columns=6)
    return figure


def _draw_bars(axes: Axes, scores: pd.DataFrame, measure: str, nuisances: list[str]) -> Legend:
    groups = {
        (f"{figure_text(first, 18)}\nvs {figure_text(second, 18)}", first, second): subset
        for (first, second), subset in featured(scores).groupby(["first", "second"], sort=False)
    }
    if (count := scores.groupby(["first", "second"]).ngroups) > 1:
        groups[f"all {count} pairs", "", ""] = scores
    positions, width = np.arange(len(groups)), min(0.8 / len(nuisances), 0.3)
    bars: Legend = {}
    colours = method_colours(nuisances)
    for index, nuisance in enumerate(nuisances):
        found = [average(each[each["nuisance"] == nuisance], measure) for each in groups.values()]
        centres = positions + (index - (len(nuisances) - 1) / 2) * width
        values = [each.value for each in found]
        colour = colours[nuisance]
        bars[figure_text(nuisance, 18)] = axes.bar(centres, values, 0.92 * width, color=colour)
        axes.vlines(
            centres,
            [each.value - each.error for each in found],
            [each.value + each.error for each in found],
            color=INK,
            lw=1,
        )
        # A share of 0 must not look like a missing bar.
        feet = centres[np.isfinite(values)]
        axes.hlines(0 * feet, feet - 0.46 * width, feet + 0.46 * width, colour, lw=3, clip_on=False)
    axes.set_xticks(positions, [label for label, *_ in groups])
    axes.set_xlim(-0.55, len(groups) - 0.45)
    return bars


def means_figure(means: dict[str, Average], measure: str, run: Run) -> Figure:
    """A bar for each method, the lowest at the top."""
    figure, (axes,) = new_figure(7, 1.1 + 0.3 * len(means))
    colours, names = method_colours(means), sorted(means, key=lambda name: -means[name].value)
    axes.barh(
        range(len(names)),
        [means[name].value for name in names],
        xerr=np.nan_to_num([means[name].error for name in names]),
        color=[colours[name] for name in names],
        error_kw={"ecolor": INK, "elinewidth": 1},
    )
    axes.set_yticks(range(len(names)), [figure_text(name) for name in names])
    axes.set_xlabel(f"{measure} on {figure_text(dataset_title(run))}")
    axes.set_title(
        f"Mean ± 1 standard error (repeats: {len(run.seconds)})", loc="left", fontsize=11
    )
    axes.grid(axis="x", alpha=0.3)
    return figure


def gap_figure(run: Run, scores: pd.DataFrame) -> Figure:
    """One line per nuisance, over bins that hold equally many comparisons."""
    figure, (axes,) = new_figure(9, 5)
    nuisances = run.config["nuisances"]
    scores = scores[scores["gap"] > 0]
    count = int(np.clip(len(scores) // len(nuisances) // _FEWEST_PER_BIN, 1, _MOST_BINS))
    scores = scores.assign(bin=np.ceil(count * scores["gap"].rank(method="dense", pct=True)))
    colours = method_colours(nuisances)
    legend: Legend = {}
    for name, colour in colours.items():
        bins = [rows for _, rows in scores[scores["nuisance"] == name].groupby("bin")]
        found = [average(rows, "selection_accuracy") for rows in bins]
        legend[figure_text(name, 18)] = axes.errorbar(
            [rows["gap"].median() for rows in bins],
            [each.value for each in found],
            np.nan_to_num([each.error for each in found]),
            color=colour,
            marker="o",
            ms=4,
            elinewidth=0.8,
        )
    best = scores.groupby("bin").agg({"gap": "median", "ceiling": "mean"})
    (legend["ceiling of a valid interval"],) = axes.plot(best["gap"], best["ceiling"], "--", c=INK)
    legend |= _draw_paper(axes, run.config["dataset"]["name"], colours)
    title = f"Selection accuracy on {figure_text(dataset_title(run))}, ± 1 standard error"
    axes.set_title(f"{title} (repeats: {len(run.seconds)})", loc="left", fontsize=11)
    axes.set(xscale="log", xlabel="True |δ|", ylim=(0, 1.04), ylabel="Selection accuracy")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3, which="both")
    draw_legend(figure, legend, columns=4)
    return figure


def _draw_paper(axes: Axes, dataset: str, colours: dict[str, str]) -> Legend:
    """A star at the mean gap between its errors, and a line on to the gap in single repeats."""
    gaps = paper_gaps(dataset)
    printed = paper.published(dataset, "nuisances").query("measure == 'selection_accuracy'")
    if printed.empty:
        return {}
    span = [gaps["gap"].mean(), gaps["repeat_gap"].mean()]
    star: dict[str, Any] = {"marker": "*", "ms": 15, "mec": INK, "ls": ":", "zorder": 4}
    for name, value in zip(printed["row"], printed["value"], strict=True):
        axes.plot(span, [value, value], color=colours.get(name, INK), markevery=[0], lw=2, **star)
    return {"the paper's, in its nuisance's colour": axes.plot([], [], color=INK, **star)[0]}


def sweep_measures(sweep: Sweep) -> list[str]:
    """Those that a figure could show."""
    frame = sweep.values.frame
    return [key for key in _MEASURES if sweep.keys and key in frame and frame[key].notna().any()]


def sweep_figure(sweep: Sweep, runs: list[Run]) -> Figure:
    """The key with the most values runs along the axis; the others make separate lines."""
    frame, measures = sweep.values.frame, sweep_measures(sweep)
    across = max(reversed(sweep.keys), key=lambda key: frame[key].nunique())
    values = sorted(frame[across].unique(), key=lambda value: rank(across, value))
    others = [key for key in sweep.keys if key != across and frame[key].nunique() > 1]
    frame = frame.assign(
        position=frame[across].map(values.index),
        line=[_line_label(row, others) for row in frame.to_dict("records")],
    )
    drawn = {measure: _first_methods(frame, measure) for measure in measures}
    lines = list(dict.fromkeys(line for rows in drawn.values() for line in rows["line"]))
    colours = method_colours(frame["method"])
    method_of = dict(zip(frame["line"], frame["method"], strict=True))
    styles = {
        line: (colours[method_of[line]], marker)
        for line, marker in zip(lines, cycle(_MARKERS), strict=False)
    }
    columns = 2 if len(measures) == 4 else min(3, len(measures))
    rows = math.ceil(len(measures) / columns)
    numeric = not any(isinstance(as_number(value), str) for value in values)
    height = rows * (2.7 if numeric else 3.3) + 0.6 + 0.1 * len(lines)
    figure, panels = new_figure(10, height, rows, columns)
    ticks = [_tick_label(value, frame.loc[frame[across] == value, "status"]) for value in values]
    slanted = sum(map(len, ticks)) > 28
    legend: Legend = {}
    for axes, measure in zip(panels, measures, strict=False):
        legend |= _draw_lines(axes, drawn[measure], measure, styles, numeric)
        axes.set_xticks(
            range(len(values)), ticks, rotation=35 * slanted, ha="right" if slanted else "center"
        )
        axes.set(xlim=(-0.5, len(values) - 0.5), xlabel=figure_text(across))
        if measure == "coverage":
            for level in sorted({run.config["level"] for run in runs}):
                legend |= draw_level(axes, level)
        if measure in SHARES:
            low, high = axes.get_ylim()
            margin = 0.04 * (high - low)  # room for a marker at 0 or 1
            axes.set_ylim(max(low, -margin), min(high, 1 + margin))
    for axes in panels[len(measures) :]:
        axes.remove()
    figure.suptitle("Each setting's value ± 1 standard error", fontsize=11)
    draw_legend(figure, legend, columns=2)
    return figure


def _line_label(row: dict[str, str], others: list[str]) -> str:
    return ", ".join([row["method"], *(f"{key}={row[key]}" for key in others)])


def _tick_label(value: str, statuses: pd.Series) -> str:
    problems = sorted(set(statuses) - {"finished"})
    return figure_text(value, 22) + (f" ({', '.join(problems)})" if problems else "")


def _first_methods(frame: pd.DataFrame, measure: str) -> pd.DataFrame:
    measured = frame[frame["line"].isin(frame.loc[frame[measure].notna(), "line"])]
    lines = measured.groupby("method", sort=False)["line"].nunique().cumsum()
    return measured[measured["method"].isin(lines.index[: max(1, sum(lines <= _MOST_LINES))])]


def _draw_lines(
    axes: Axes, frame: pd.DataFrame, measure: str, styles: dict[str, tuple[str, str]], joined: bool
) -> Legend:
    handles: Legend = {}
    lines = frame.groupby("line", sort=False)
    # Side by side, so that equal values don't hide one another.
    offsets = (np.arange(lines.ngroups) - (lines.ngroups - 1) / 2) * min(0.08, 0.5 / lines.ngroups)
    for offset, (line, rows) in zip(offsets, lines, strict=True):
        colour, marker = styles[line]
        handles[figure_text(line, 70)] = axes.errorbar(
            rows["position"] + offset,
            rows[measure],
            rows[f"{measure}_se"].fillna(0),
            color=colour,
            marker=marker,
            markersize=4.5,
            linestyle="-" if joined else "none",
            linewidth=1.2,
        )
    axes.set_ylabel(TITLES[measure])
    axes.grid(axis="y", alpha=0.3)
    axes.ticklabel_format(axis="y", useOffset=False)
    return handles
