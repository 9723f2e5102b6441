"""A comparison as HTML: one page that needs no other file, or a notebook's cell."""

from typing import Literal

from relerr import __version__
from relerr.criteria import all_measures
from relerr.render import numbers
from relerr.render.charts import Axis, Chart, Series
from relerr.render.page import render_page
from relerr.render.style import BLUE, GREEN, GREY, PINK, SKY
from relerr.results import action_text, advice_text, groups_text, verdict_text
from relerr.results.estimates import Estimates

# Each colour has one meaning: a candidate, or an arm. Orange is kept for warnings.
_PALETTE = (BLUE, GREEN, PINK, SKY, "#999933")
_COLOURS = {"leader": _PALETTE[0], "treated": "#5E3C99", "control": GREY}
_BAR_ENDS = (3, 97)  # in percent of a cell's width, which leaves room for the marks


def report_page(estimates: Estimates) -> str:
    return _render("comparison.html", estimates)


def notebook_cell(estimates: Estimates) -> str:
    return _render("notebook.html", estimates)


def _render(template: str, estimates: Estimates) -> str:
    return render_page(
        "relerr.results",
        template,
        estimates=estimates,
        title="The " + advice_text.effect_of(estimates).removeprefix("the "),
        words=verdict_text,
        measures=all_measures(),
        advice=advice_text,
        action=action_text,
        groups=groups_text,
        colours=_COLOURS,
        scale_of=lambda values: Axis([0.0, *values], *_BAR_ENDS, percent=False),
        marks_in_reach=marks_in_reach,
        numbers=numbers,
        calibration_chart=calibration_chart,
        qini_chart=qini_chart,
        value_chart=value_chart,
        overlap_chart=overlap_chart,
        version=__version__,
    )


def marks_in_reach(estimates: Estimates) -> list[float]:
    """The subgroups' predictions that can be drawn without shrinking the bars to dots."""
    ends = [0.0, *(end for each in estimates.groups.subgroups for end in each.effect)]
    low, high = min(ends), max(ends)
    marks = (each.predicted for each in estimates.groups.subgroups if each.predicted is not None)
    return [each for each in marks if 2 * low - high <= each <= 2 * high - low]


def calibration_chart(estimates: Estimates, leaders: list[str]) -> Chart:
    series = _series(estimates, "calibration", "points", leaders)
    ends = [pick(x for each in series for x in each.x) for pick in (min, max)]
    guide = Series("perfect calibration", ends, ends)
    return Chart([*series, guide], "predicted effect", "measured effect", x_is_share=False)


def qini_chart(estimates: Estimates, leaders: list[str]) -> Chart:
    series = [*_series(estimates, "qini", "band", leaders), Series("at random", [0, 1], [0, 0])]
    return Chart(series, "share treated, best first", "benefit over random, per row")


def value_chart(estimates: Estimates, leaders: list[str]) -> Chart:
    series = _series(estimates, "value", "band", leaders)
    if estimates.worth.treat_everyone is not None:
        series.append(Series("at random", [0, 1], [0, estimates.worth.treat_everyone.estimate]))
    if estimates.settings.budget is not None:
        reach = [pick(y for each in series for y in each.y) for pick in (min, max)]
        series.append(Series("the budget (upright)", [estimates.settings.budget] * 2, reach))
    return Chart(series, "share treated, best first", "net benefit per row")


def overlap_chart(estimates: Estimates) -> Chart:
    """The propensity's histogram in each arm."""

    def histogram(label: str, counts: list[int], colour: str) -> Series:
        edges = [edge / len(counts) for edge in range(len(counts) + 1) for _ in range(2)]
        heights = [0, *(count for count in counts for _ in range(2)), 0]
        return Series(label, edges, heights, colour=colour, kind="area")

    series = [
        histogram("treated", estimates.confounding.treated_counts, _COLOURS["treated"]),
        histogram("control", estimates.confounding.control_counts, _COLOURS["control"]),
    ]
    source = "known" if estimates.confounding.clip is None else "estimated"
    return Chart(series, f"{source} chance of treatment", "rows")


def _series(
    estimates: Estimates, curve: str, kind: Literal["band", "points"], leaders: list[str]
) -> list[Series]:
    """The page's `leaders` keep their colours in every arm's chart; others take those left."""
    curves = estimates.worth.curves[curve]
    colour_of = {
        name: colour for name, colour in zip(leaders, _PALETTE, strict=False) if name in curves
    }
    spare = (colour for colour in _PALETTE if colour not in colour_of.values())
    return [
        Series(name, each.x, each.y, each.margin, colour_of.get(name) or next(spare), kind)
        for name, each in curves.items()
    ]
