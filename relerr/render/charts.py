"""Small line charts, laid out for the SVG macro in templates/chart.html.

A page draws several, and matplotlib takes longer to load than a small comparison takes to run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from relerr.render.style import INK

WIDTH, HEIGHT = 380, 270
LEFT, RIGHT, TOP, BOTTOM = 62, WIDTH - 18, 10, HEIGHT - 44
_MOST_TICKS = 6
_SUFFIXES = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))

Kind = Literal["band", "points", "guide", "area", "upright", "mark"]


@dataclass(frozen=True)
class Series:
    """A `band` is a line within its margin, `points` have error bars, a `guide` is dashed.

    An `upright` is a line from top to bottom through its one point, and a `mark` is a large dot.
    `limits` are the lower and the upper ends, in place of a `margin` that is the same both ways.
    """

    label: str
    x: Sequence[float]
    y: Sequence[float]
    margin: Sequence[float] = ()
    colour: str = INK
    kind: Kind = "guide"
    limits: tuple[Sequence[float], Sequence[float]] | None = None

    def bound(self, side: int) -> list[float]:
        if side and self.limits is not None:
            return list(self.limits[side > 0])
        margins = self.margin or [0.0] * len(self.y)
        return [y + side * margin for y, margin in zip(self.y, margins, strict=True)]


class Axis:
    """Maps values between `start` and `stop`, in pixels. `ticks` are round values, with labels."""

    def __init__(
        self, values: Sequence[float], start: int, stop: int, percent: bool, most: int = _MOST_TICKS
    ) -> None:
        low, high = (0.0, 1.0) if percent else (min(values), max(values))
        if not percent:
            size = max(abs(low), abs(high))
            spare = (high - low) / 25 if high - low > 1e-6 * size else size / 10 or 1.0
            low, high = low - spare, high + spare
        self._low, self._scale, self._start = low, (stop - start) / (high - low), start
        unit = 10.0 ** math.floor(math.log10((high - low) / most))
        step = next(k * unit for k in (1, 2, 5, 10) if (high - low) / (k * unit) <= most)
        marks = [k * step for k in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
        self.ticks = [
            (self(each), f"{each:.0%}" if percent else _tick(each, step)) for each in marks
        ]

    def __call__(self, value: float) -> float:
        return round(self._start + (value - self._low) * self._scale, 1)


def _tick(value: float, step: float) -> str:
    """Short, as totals for a large audience would run into each other."""
    largest = min(abs(value), 10 * step)  # a finer step would need more than one decimal
    size, suffix = next((each for each in _SUFFIXES if each[0] <= largest), (1, ""))
    return f"{value / size:,.6g}{suffix}"


class Chart:
    width, height, left, right, top, bottom = WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM

    def __init__(
        self, series: Sequence[Series], x_label: str, y_label: str, x_is_share: bool = True
    ) -> None:
        self.series, self.x_label, self.y_label = series, x_label, y_label
        self.x_is_share = x_is_share
        heights = [y for each in series for side in (-1, 1) for y in each.bound(side)]
        self.x = Axis([x for each in series for x in each.x], LEFT, RIGHT, x_is_share)
        self.y = Axis(heights, BOTTOM, TOP, percent=False)

    def points(self, series: Series, side: int = 0) -> list[tuple[float, float]]:
        """In pixels: the values, or with `side` ±1 the ends of their margins."""
        return [(self.x(x), self.y(y)) for x, y in zip(series.x, series.bound(side), strict=True)]
