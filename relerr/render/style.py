"""The look of every figure. Nothing here uses pyplot, or leaves matplotlib's settings changed."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

from relerr.core.warning_filters import muted
from relerr.render.escaping import plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
PINK, SKY, RED = "#CC79A7", "#56B4E9", "#D55E00"
GREY, INK = "#8A8F98", "#22262B"
_DOTS_PER_INCH = 140

Legend = dict[str, Any]  # each label's handle


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1
) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained", facecolor="white")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
        axes.set_axisbelow(True)
    return figure, panels


def figure_text(text: str, limit: int = 40) -> str:
    """A user's text as a label: at most `limit` characters, and never read as mathematics."""
    text = plain_text(text)
    if len(text) > limit:  # names often differ only at the end
        text = text[: limit // 2] + "…" + text[limit // 2 + 1 - limit :]
    return text.replace("$", r"\$")


def draw_level(axes: Axes, level: float) -> Legend:
    return {f"{100 * level:g}%": axes.axhline(level, color=RED, ls="--", lw=1.2, zorder=3)}


def draw_legend(figure: Figure, legend: Legend, columns: int) -> None:
    figure.legend(
        legend.values(),
        legend,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )


def png_bytes(figure: Figure) -> bytes:
    return _saved(figure, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})


def pdf_bytes(figure: Figure) -> bytes:
    """For a manuscript, which has captions: the figure loses its titles for good."""
    from matplotlib import rc_context

    for axes in figure.axes:
        axes.set_title("", loc="left")
    if figure.get_suptitle():
        figure.suptitle("").set_in_layout(False)
    with rc_context({"pdf.fonttype": 42}):  # publishers refuse matplotlib's default, Type 3
        return _saved(figure, format="pdf", metadata={"CreationDate": None})


def _saved(figure: Figure, **options: Any) -> bytes:
    buffer = io.BytesIO()
    with muted(UserWarning):  # of glyphs that the font lacks
        figure.savefig(buffer, **options)
    return buffer.getvalue()
