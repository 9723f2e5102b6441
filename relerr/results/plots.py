"""A result's charts, on matplotlib axes."""

import textwrap
from collections.abc import Callable
from typing import NamedTuple, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relerr.core.errors import RelerrError, unknown_name
from relerr.decisions import sentences
from relerr.render.axes import draw_chart, draw_columns, draw_rows_below
from relerr.render.numbers import percent
from relerr.render.style import BLUE, GREY, INK, figure_text, new_figure
from relerr.results import page_charts
from relerr.results.estimates import Estimates
from relerr.results.forest_plot import draw_forest, forest_lines
from relerr.results.page_text import policy_name
from relerr.results.unadjusted_text import arm_names
from relerr.results.verdict_text import with_interval

MOST_PAIRS_PLOTTED = 28
_WIDTH = 8.0
_LONGEST_NAME = 24
_NOT_STORED = "An earlier relerr stored it without them. Run the comparison again."


class _Drawing(NamedTuple):
    """The size of a figure of its own, in inches, and what draws it."""

    width: float
    height: float
    draw: Callable[[Axes], None]


def plot(estimates: Estimates, kind: str | None, axes: Axes | None) -> Figure:
    """On a new figure, unless `axes` are given."""
    if kind is None and axes is None:
        return interval_plot(estimates)
    if axes is not None and not isinstance(axes, Axes):
        raise RelerrError(
            f"ax must be one matplotlib Axes, and not a {type(axes).__name__}. Take one from "
            "pyplot.subplots()."
        )
    kind = "pairs" if kind is None else kind
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown_name("kind of plot", kind, _KINDS)
    drawing = _KINDS[kind](estimates)
    if axes is None:
        _, (axes,) = new_figure(drawing.width, drawing.height)
    drawing.draw(axes)
    return cast(Figure, axes.figure.figure)  # the whole, if the axes are in a subfigure


def interval_plot(estimates: Estimates) -> Figure:
    figure, (axes,) = new_figure(_WIDTH, _height_of_pairs(estimates))
    legend = _draw_pairs(axes, estimates)
    figure.legend(handles=legend, loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure


def _height_of_pairs(estimates: Estimates) -> float:
    return 1.4 + 0.36 * len(estimates.verdict.pairs_shown(MOST_PAIRS_PLOTTED))


def _draw_pairs(axes: Axes, estimates: Estimates) -> list[Line2D]:
    """One line per pair: thick for its own interval, thin for the simultaneous one.

    It returns the legend's entries.
    """
    pairs = estimates.verdict.pairs_shown(MOST_PAIRS_PLOTTED)
    for row, pair in enumerate(pairs):
        colour = GREY if pair.joint_winner is None else BLUE
        axes.hlines(row, pair.joint_low, pair.joint_high, colour, linewidth=1.2)
        axes.hlines(row, pair.ci_low, pair.ci_high, colour, linewidth=5)
        axes.plot(pair.delta, row, "o", color="white", markeredgecolor=INK, markersize=6)
    axes.axvline(0, color=INK, linewidth=0.8)
    labels = [
        " vs ".join(figure_text(name, _LONGEST_NAME) for name in (pair.first, pair.second))
        for pair in pairs
    ]
    axes.set_yticks(range(len(pairs)), labels)
    axes.set_ylim(len(pairs) - 0.4, -0.6)
    axes.set_xlabel("← first is better        δ        second is better →")
    level = percent(estimates.settings.level)
    return [
        Line2D([], [], color=GREY, linewidth=5, label=f"{level}, this pair alone"),
        Line2D([], [], color=GREY, linewidth=1.2, label=f"{level}, all pairs at once"),
        Line2D([], [], color=BLUE, marker="s", linestyle="", label="decided"),
    ]


def _pairs(estimates: Estimates) -> _Drawing:
    if not estimates.verdict.pairs:
        raise RelerrError("This result has no pairs to plot. Add a second candidate.")

    def draw(axes: Axes) -> None:
        legend = _draw_pairs(axes, estimates)
        axes.legend(
            handles=legend,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=3,
            frameon=False,
            fontsize=9,
        )

    return _Drawing(_WIDTH, _height_of_pairs(estimates), draw)


def _qini(estimates: Estimates) -> _Drawing:
    if estimates.arms:
        label = estimates.arms[0].basis.treated
        raise RelerrError(
            "Each treated arm has its own Qini curves. Choose one, as in "
            f"result.arms[{label!r}].plot('qini')."
        )
    if "qini" not in estimates.worth.curves:
        raise RelerrError(f"This result has no Qini curves to plot. {_NOT_STORED}")
    chart = page_charts.qini_chart(estimates, estimates)
    return _Drawing(6.0, 4.2, lambda axes: draw_chart(axes, chart))


def _policies(estimates: Estimates) -> _Drawing:
    if (advice := estimates.asked_advice) is None:
        raise RelerrError(
            "This result has no policies to plot, as it holds no decision. Add cost=, "
            "outcome_value=, budget= or criterion=policy. With several arms, plot the whole result."
        )
    shown = page_charts.policy_totals(estimates, advice)

    def draw(axes: Axes) -> None:
        names = []
        for row, (policy, total) in enumerate(shown):
            is_advised = policy is advice.advised
            colour = page_charts.COLOURS["treated" if is_advised else "control"]
            axes.barh(row, total.estimate, 0.6, color=colour, alpha=0.45)
            axes.hlines(row, total.low, total.high, INK, linewidth=1.5)
            axes.plot(total.estimate, row, "o", color="white", markeredgecolor=INK, markersize=6)
            name = figure_text(policy_name(advice, policy))
            names.append(f"{name} (advised)" if is_advised else name)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_yticks(range(len(shown)), names)
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.use_sticky_edges = False  # or the bars would leave no margin beside 0
        totals = [with_interval(total) if any(total) else "0" for _, total in shown]
        draw_columns(axes, {f"total ({percent(advice.level)} interval)": totals})
        costs = "" if advice.terms.is_free else ", after costs"
        gain = "gain" if advice.terms.better == "higher" else "saving"
        label = f"total {gain}{sentences.unit(advice)} for {sentences.audience(advice)}{costs}"
        axes.set_xlabel(textwrap.fill(figure_text(label, 120), 55))

    return _Drawing(_WIDTH, 1.2 + 0.4 * len(shown), draw)


def _subgroups(estimates: Estimates) -> _Drawing:
    if not estimates.groups.subgroups:
        raise RelerrError(
            "This result has no subgroups to plot. Name the columns that make them with by=."
        )
    lines = forest_lines(estimates)
    return _Drawing(10.5, 1.2 + 0.24 * len(lines), lambda axes: draw_forest(axes, estimates, lines))


def _survival(estimates: Estimates) -> _Drawing:
    curves = [each.curve for each in estimates.unadjusted.by_arm if each.curve is not None]
    if not curves:
        raise RelerrError(
            "This result has no survival curves to plot, as its outcome is not a time to an event. "
            "Give the times as the outcome, and add event= and horizon=."
        )

    def draw(axes: Axes) -> None:
        draw_chart(axes, page_charts.survival_chart(estimates))
        axes.set_xticks(curves[0].ticks)
        rows = [
            (name, [f"{count:,}" for count in curve.at_risk])
            for name, curve in zip(arm_names(estimates), curves, strict=True)
        ]
        draw_rows_below(axes, "number at risk", curves[0].ticks, rows)

    return _Drawing(7.0, 4.6 + 0.2 * len(curves), draw)


_KINDS = {
    "pairs": _pairs,
    "qini": _qini,
    "policies": _policies,
    "subgroups": _subgroups,
    "survival": _survival,
}
