"""The pairs' intervals as a matplotlib figure."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from relerr.render.numbers import percent
from relerr.render.style import BLUE, GREY, INK, figure_text, new_figure
from relerr.results.estimates import Estimates

MOST_PAIRS_PLOTTED = 28
_WIDTH = 8.0
_LONGEST_NAME = 24


def interval_plot(estimates: Estimates) -> Figure:
    """One line per pair: thick for its own interval, thin for the simultaneous one."""
    pairs = estimates.verdict.pairs_shown(MOST_PAIRS_PLOTTED)
    figure, (axes,) = new_figure(_WIDTH, 1.4 + 0.36 * len(pairs))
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
    legend = [
        Line2D([], [], color=GREY, linewidth=5, label=f"{level}, this pair alone"),
        Line2D([], [], color=GREY, linewidth=1.2, label=f"{level}, all pairs at once"),
        Line2D([], [], color=BLUE, marker="s", linestyle="", label="decided"),
    ]
    figure.legend(handles=legend, loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure
