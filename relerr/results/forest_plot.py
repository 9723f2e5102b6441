"""The subgroups' effects as a forest plot, with each arm's counts and the tests of interaction."""

import textwrap
from itertools import groupby, pairwise
from typing import NamedTuple

from matplotlib.axes import Axes

from relerr.inference.statistics import Interval
from relerr.render.axes import draw_columns
from relerr.render.numbers import p_value, percent
from relerr.render.style import BLUE, GREY, INK, figure_text
from relerr.results.estimates import Estimates
from relerr.results.records import Observed, Subgroup
from relerr.results.verdict_text import with_interval

_MOST_GROUPS = 80
_LONGEST_NAME = 28
_LABEL_WIDTH = 36


class Line(NamedTuple):
    """A group's effect, the average effect, or else a heading."""

    label: str
    effect: Interval | None = None
    control: Observed | None = None
    treated: Observed | None = None
    is_group: bool = False
    p_value: float | None = None
    raw_p_value: float | None = None


def forest_lines(estimates: Estimates) -> list[Line]:
    """For each treated arm, its average effect and then its groups, column by column."""
    lines, most = [], max(_MOST_GROUPS // len(estimates.each_arm), 1)
    for arm in estimates.each_arm:
        own = [each for each in estimates.groups.subgroups if each.arm in (None, arm.basis.treated)]
        label = "All tested rows" if arm.basis.tested_share < 1 else "All rows"
        if estimates.arms:
            label = f"{arm.basis.treated}: {label.lower()}"
        control, treated = [each.observed for each in arm.unadjusted.by_arm] or (None, None)
        lines.append(Line(label, arm.worth.average_effect, control, treated))
        for name, groups in groupby(own[:most], key=lambda each: each.covariate):
            is_tested = sum(each.covariate == name for each in own) > 1
            lines += [_heading(arm, name) if is_tested else Line(name), *map(_group, groups)]
        if own[most:]:
            lines.append(Line(f"and {len(own) - most:,} more groups", is_group=True))
    return lines


def draw_forest(axes: Axes, estimates: Estimates, lines: list[Line]) -> None:
    for row, line in enumerate(lines):
        if line.effect is None:
            continue
        colour, marker = (INK, "s") if line.is_group else (BLUE, "D")
        axes.hlines(row, line.effect.low, line.effect.high, colour, linewidth=1.3)
        axes.plot(line.effect.estimate, row, marker, color=colour, markersize=5)
    averages = [row for row, line in enumerate(lines) if line.effect and not line.is_group]
    for start, stop in pairwise([*averages, len(lines)]):
        average = lines[start].effect
        assert average is not None
        axes.vlines(average.estimate, start, stop - 0.6, BLUE, linestyle=":", linewidth=1)
    axes.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(lines)), [figure_text(each.label, _LONGEST_NAME) for each in lines])
    for label, line in zip(axes.get_yticklabels(), lines, strict=True):
        label.set_fontweight("normal" if line.is_group else "bold")
    axes.tick_params(axis="y", length=0)
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.set_xlabel(_axis_label(estimates))
    draw_columns(axes, _columns(estimates, lines))


def _heading(arm: Estimates, name: str) -> Line:
    adjusted = (arm.groups.drivers or {}) | arm.groups.by_p_values
    # Where the raw differences may be confounded, so may their test.
    raw = arm.groups.raw_p_values if arm.unadjusted.has_equal_chances else {}
    return Line(name, p_value=adjusted.get(name), raw_p_value=raw.get(name))


def _group(group: Subgroup) -> Line:
    return Line(group.group, group.effect, group.control, group.treated, is_group=True)


def _columns(estimates: Estimates, lines: list[Line]) -> dict[str, list[str]]:
    """Those that have a cell, as an earlier release stored no counts."""
    has_events = lines[0].control is not None and lines[0].control.events is not None
    counted = "events/rows" if has_events else "rows"
    columns = {
        f"treated\n{counted}": [_count(each.treated) for each in lines],
        f"control\n{counted}": [_count(each.control) for each in lines],
        f"adjusted effect\n({percent(estimates.settings.level)} interval)": [
            with_interval(each.effect) if each.effect else "" for each in lines
        ],
        "interaction\np, adjusted": [_p_value(each.p_value) for each in lines],
        "interaction\np, raw": [_p_value(each.raw_p_value) for each in lines],
    }
    return {title: cells for title, cells in columns.items() if any(cells)}


def _count(found: Observed | None) -> str:
    if found is None:
        return ""
    return f"{found.rows:,}" if found.events is None else f"{found.events:,}/{found.rows:,}"


def _p_value(found: float | None) -> str:
    return "" if found is None else p_value(found)


def _axis_label(estimates: Estimates) -> str:
    effect = textwrap.fill(f"effect on {figure_text(estimates.outcome, 60)}", _LABEL_WIDTH)
    return f"{effect}\n(treated minus control)"
