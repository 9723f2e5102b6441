"""Drawing on matplotlib axes that may be a user's own: a page's chart, and figures as text."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from relerr.render.charts import Chart
from relerr.render.style import INK, figure_text

FONT_SIZE = 9
_MOST_TICKS = 5  # on axes that share their figure's width with columns of text
# In points, so that text keeps its place on axes of any size.
_LETTER_WIDTH, _LINE_HEIGHT, _GAP, _BELOW_THE_LABEL = 5.4, 13, 14, 48


def draw_chart(axes: Axes, chart: Chart) -> None:
    """Its bands, guides and uprights, with a legend."""
    lines = []
    for each in chart.series:
        if each.kind == "upright":
            line = axes.axvline(each.x[0], color=each.colour, linestyle="--", linewidth=1.2)
        elif each.kind == "band":
            ends = each.bound(-1), each.bound(1)
            axes.fill_between(each.x, *ends, color=each.colour, alpha=0.15, linewidth=0)
            (line,) = axes.plot(each.x, each.y, color=each.colour, linewidth=1.8)
        else:
            (line,) = axes.plot(each.x, each.y, color=each.colour, linestyle="--", linewidth=1)
        # A legend leaves out a label that starts with an underscore.
        label = figure_text(each.label)
        line.set_label(f" {label}" if label.startswith("_") else label)
        lines.append(line)
    if chart.x_is_share:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(figure_text(chart.x_label))
    axes.set_ylabel(figure_text(chart.y_label))
    axes.legend(handles=lines, frameon=False, fontsize=FONT_SIZE)


def draw_columns(axes: Axes, columns: Mapping[str, Sequence[str]]) -> None:
    """Under their titles, to the right of the axes. The cells stand at y = 0, 1, 2 and so on."""
    axes.locator_params(axis="x", nbins=_MOST_TICKS)
    right = 0.0
    for title, cells in columns.items():
        right += _GAP + _LETTER_WIDTH * max(map(len, [*title.splitlines(), *cells]))
        _write(axes, title, (1, 1), ("axes fraction", "axes fraction"), (right, 3), va="bottom")
        for row, cell in enumerate(cells):
            if cell:
                _write(axes, cell, (1, row), ("axes fraction", "data"), (right, 0))


def draw_rows_below(
    axes: Axes, title: str, places: Sequence[float], rows: Sequence[tuple[str, Sequence[str]]]
) -> None:
    """Each row has a name, and a cell below each of these `places` on the x axis."""
    widest = max(len(cells[0]) for _, cells in rows)
    left, corner = -_GAP - _LETTER_WIDTH * widest / 2, ("data", "axes fraction")
    _write(axes, title, (places[0], 0), corner, (left, -_BELOW_THE_LABEL))
    for line, (name, cells) in enumerate(rows, 1):
        down = -_BELOW_THE_LABEL - line * _LINE_HEIGHT
        _write(axes, figure_text(name, 20), (places[0], 0), corner, (left, down))
        for place, cell in zip(places, cells, strict=True):
            _write(axes, cell, (place, 0), corner, (0, down), ha="center")


def _write(
    axes: Axes,
    text: str,
    at: tuple[float, float],
    coordinates: tuple[str, str],
    offset: tuple[float, float],
    ha: str = "right",
    va: str = "center",
) -> None:
    axes.annotate(
        text,
        at,
        offset,
        xycoords=coordinates,
        textcoords="offset points",
        annotation_clip=False,
        horizontalalignment=ha,
        verticalalignment=va,
        fontsize=FONT_SIZE,
        color=INK,
    )
