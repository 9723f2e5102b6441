"""What the page draws: its curves, and the scales and lines of its tables of intervals."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, cycle

from relerr.decisions import sentences
from relerr.decisions.records import PolicyValue, Recommendation
from relerr.inference.statistics import Interval
from relerr.render.charts import Axis, Chart, Kind, Series
from relerr.render.style import BLUE, GREEN, GREY, PINK, RED, SKY
from relerr.results.action_text import policies_shown
from relerr.results.estimates import Estimates
from relerr.results.records import Subgroup
from relerr.results.unadjusted_text import arm_names

# Each colour has one meaning: a candidate, treating, or a bound. Orange is kept for warnings.
_PALETTE = (BLUE, GREEN, PINK, SKY, "#999933")
COLOURS = {"leader": _PALETTE[0], "treated": "#5E3C99", "control": GREY, "bound": RED}
_BAR_ENDS = (5, 95)  # in percent of a cell's width, which leaves room for the axis's labels
_BAR_TICKS = 5
_MOST_GROUPS = 10  # above the details


def scale_of(intervals: Iterable[Sequence[float]], marks: Iterable[float] = ()) -> Axis:
    """One for all the bars of a table. It holds 0."""
    values = [0.0, *(end for each in intervals for end in each), *marks]
    return Axis(values, *_BAR_ENDS, percent=False, most=_BAR_TICKS)


def policy_totals(
    estimates: Estimates, advice: Recommendation
) -> list[tuple[PolicyValue, Interval]]:
    return [(each, sentences.in_total(advice, each.value)) for each in policies_shown(estimates)]


def first_groups(estimates: Estimates) -> list[Subgroup]:
    """Those of the first covariate, and of as many more as leave the plot short."""
    groups = estimates.groups
    sizes = Counter(each.covariate for each in groups.subgroups)
    shown: list[Subgroup] = []
    for name in groups.by or groups.drivers or sizes:
        if shown and len(shown) + sizes[name] > _MOST_GROUPS:
            break
        shown += [each for each in groups.subgroups if each.covariate == name]
    return shown


def marks_in_reach(groups: Sequence[Subgroup]) -> list[float]:
    """The predictions that can be drawn without shrinking the bars to dots."""
    ends = [0.0, *(end for each in groups for end in each.effect)]
    low, high = min(ends), max(ends)
    marks = (each.predicted for each in groups if each.predicted is not None)
    return [each for each in marks if 2 * low - high <= each <= 2 * high - low]


def break_evens(estimates: Estimates, groups: Sequence[Subgroup]) -> dict[str | None, float]:
    """For each arm of the `groups`, the effect that just repays the cost, if that is one number."""
    advice = estimates.asked_advice
    if advice is None or advice.terms.cost is None or not advice.terms.outcome_value:
        return {}
    worth = advice.terms.outcome_value * (1 if advice.terms.better == "higher" else -1)
    arms = [each.basis.treated for each in estimates.arms] or [None]
    cost_of = dict(zip(arms, advice.terms.cost, strict=True))
    return {each.arm: cost_of[each.arm] / worth for each in groups if cost_of[each.arm]}


def calibration_chart(whole: Estimates, part: Estimates) -> Chart:
    series = _series(whole, part, "calibration", "points")
    ends = [pick(x for each in series for x in each.x) for pick in (min, max)]
    guide = Series("perfect calibration", ends, ends)
    return Chart([*series, guide], "predicted effect", "measured effect", x_is_share=False)


def qini_chart(whole: Estimates, part: Estimates) -> Chart:
    series = [*_series(whole, part, "qini", "band"), Series("at random", [0, 1], [0, 0])]
    return Chart(series, "share treated, best first", "benefit over random, per row")


def profit_chart(whole: Estimates, part: Estimates, advice: Recommendation) -> Chart:
    """Of each candidate whose curve was kept. `part` is the `whole`, or one of its arms."""
    curves = _series(whole, part, "value", "band", advice.terms.audience or 1)
    costs = advice.terms.cost
    if costs is not None and part is not whole:
        costs = [costs[[each is part for each in whole.arms].index(True)]]
    return _profit([*curves, *_at_random(part, advice), *_limit(advice, costs)], advice)


def advice_chart(estimates: Estimates, advice: Recommendation) -> Chart:
    """One candidate's profit, the advised one's if there is one, and where the advice lies."""
    advised, rows = advice.advised, advice.terms.audience or 1
    followed = advised.policy if advice.follows_candidate else None
    curve = min(
        _series(estimates, estimates, "value", "band", rows),
        key=lambda each: (each.label != followed, each.label in estimates.choice.constants),
    )
    limit = _limit(advice, advice.terms.cost, curve.label)
    series = [curve, *_at_random(estimates, advice), *limit]
    if advised.share is not None:
        point = [advised.share], [advised.value.estimate * rows]
        series.append(Series("the advice", *point, colour=COLOURS["treated"], kind="mark"))
    return _profit(series, advice)


def overlap_chart(estimates: Estimates) -> Chart:
    """The estimated propensity's histogram in each arm."""

    def histogram(label: str, counts: list[int]) -> Series:
        edges = [edge / len(counts) for edge in range(len(counts) + 1) for _ in range(2)]
        heights = [0, *(count for count in counts for _ in range(2)), 0]
        return Series(label, edges, heights, colour=COLOURS[label], kind="area")

    series = [
        histogram("treated", estimates.confounding.treated_counts),
        histogram("control", estimates.confounding.control_counts),
    ]
    return Chart(series, "estimated chance of treatment", "rows")


def survival_chart(estimates: Estimates) -> Chart:
    """Each arm's Kaplan–Meier curve as steps, and a line at the horizon."""
    assert estimates.endpoint is not None

    def steps(values: list[float]) -> list[float]:
        return [each for each in values for _ in range(2)]

    series = []
    colours = chain([COLOURS["control"]], cycle([COLOURS["treated"], *_PALETTE[1:]]))
    for arm, name in zip(estimates.unadjusted.by_arm, arm_names(estimates), strict=True):
        assert arm.curve is not None
        x, y = steps(arm.curve.times)[1:], steps(arm.curve.survival)[:-1]
        limits = steps(arm.curve.low)[:-1], steps(arm.curve.high)[:-1]
        series.append(Series(name, x, y, colour=next(colours), kind="band", limits=limits))
    horizon, unit = estimates.endpoint.horizon, estimates.endpoint.unit
    series.append(Series("the horizon", [horizon], [1], colour=COLOURS["bound"], kind="upright"))
    time = f"{unit}s" if unit else estimates.endpoint.time_name or "time"
    return Chart(series, time, "share without the event", x_is_share=False)


def _profit(series: list[Series], advice: Recommendation) -> Chart:
    gain = "profit" if advice.terms.better == "higher" else "saving"
    return Chart(series, "share treated, best first", f"total {gain}")


def _at_random(estimates: Estimates, advice: Recommendation) -> list[Series]:
    """With several arms, of the one that would be given most without a model."""
    arm, label = estimates, "at random"
    if estimates.arms and (shares := advice.everyone.shares):
        arm = estimates.arms[shares.index(max(shares))]
        label = f"{sentences.name_of_arm(arm.basis.treated, None)} at random"
    if (value := arm.worth.treat_everyone) is None or advice.everyone.is_guess:
        return []
    return [Series(label, [0, 1], [0, sentences.in_total(advice, value).estimate])]


def _limit(
    advice: Recommendation, costs: list[float] | None, candidate: str | None = None
) -> list[Series]:
    """A line at the share that may be treated, unless that depends on who gets which arm."""
    terms, rows = advice.terms, advice.terms.audience or 1
    share = terms.budget if terms.max_treated is None else terms.max_treated / rows
    if terms.max_spend is not None:
        if costs is not None and len(set(costs)) == 1 and costs[0] > 0:
            share = terms.max_spend / (costs[0] * rows)
        elif len(advice.arms.treated) == 1:  # where the money runs out in this candidate's order
            own = next((each for each in advice.candidates if each.policy == candidate), None)
            if own and math.isclose((own.spend or 0) * rows, terms.max_spend, rel_tol=1e-6):
                share = own.share
    if share is None or share >= 1:
        return []
    return [Series("the limit", [share], [0], colour=COLOURS["bound"], kind="upright")]


def _series(
    whole: Estimates, part: Estimates, curve: str, kind: Kind, times: int = 1
) -> list[Series]:
    """The `whole`'s leaders keep their colours in every arm's chart; others take those left."""
    curves = part.worth.curves[curve]
    leaders = zip(whole.worth.models, _PALETTE, strict=False)
    colour_of = {name: colour for name, colour in leaders if name in curves}
    spare = (colour for colour in _PALETTE if colour not in colour_of.values())
    return [
        Series(
            name,
            each.x,
            [times * y for y in each.y],
            [times * margin for margin in each.margin],
            colour_of.get(name) or next(spare),
            kind,
        )
        for name, each in curves.items()
    ]
