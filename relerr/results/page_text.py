"""The few words that only the page has. They stand above its details, so they name no option."""

import math

from relerr.decisions import sentences
from relerr.decisions.records import PolicyValue, Recommendation
from relerr.decisions.rule import TreeRule
from relerr.render.charts import Chart
from relerr.render.numbers import number, percent, share_text
from relerr.results.estimates import Estimates
from relerr.results.page_charts import policy_totals
from relerr.results.verdict_text import join
from relerr.tables.arms import arm_text


def given_terms(advice: Recommendation) -> list[str]:
    """The prices and the limit, which a reader may know better than the analyst did."""
    terms, outcome, parts = advice.terms, advice.outcome, []
    if terms.outcome_value is None:
        parts.append(f"the worth of {outcome} differs by row")
    elif terms.in_money and advice.endpoint is not None:
        parts.append(f"{advice.endpoint.one_unit} is worth {_exact(terms.outcome_value)}")
    elif terms.in_money:
        parts.append(f"one unit of {outcome} is worth {_exact(terms.outcome_value)}")
    if terms.cost is None:
        parts.append("the cost differs by row")
    elif len(set(terms.cost)) > 1:
        costs = zip(terms.cost, advice.arms.treated, strict=True)
        each = [f"{_exact(cost)} with {arm_text(arm)}" for cost, arm in costs]
        parts.append(f"treating a row costs {join(each, 'and')}")
    elif not terms.is_free:
        parts.append(f"treating a row costs {_exact(terms.cost[0])}{sentences.unit(advice)}")
    if terms.max_spend is not None:
        parts.append(f"at most {_exact(terms.max_spend)} may be spent")
    elif terms.max_treated is not None:
        parts.append(f"at most {terms.max_treated:,} of the rows may be treated")
    elif terms.budget is not None and terms.budget < 1:
        parts.append(f"at most {share_text(terms.budget)} of the rows may be treated")
    return [f"As given: {'; '.join(parts)}."] if parts else []


def policy_name(advice: Recommendation, policy: PolicyValue) -> str:
    name = sentences.doing(advice, policy)
    return name[0].upper() + name[1:]


def higher_estimate(estimates: Estimates, advice: Recommendation) -> list[str]:
    """The longest bar is not always the advised one, which would look like a mistake."""
    advised = sentences.in_total(advice, advice.advised.value)
    best, total = max(policy_totals(estimates, advice), key=lambda each: each[1].estimate)
    if number(total.estimate) == number(advised.estimate):
        return []
    why = "the ranges overlap" if total.low <= advised.high else "see the details"
    return [f"{policy_name(advice, best)} has a higher estimate, but {why}."]


def profit_caption(advice: Recommendation, chart: Chart) -> str:
    caption = f"The band is the {percent(advice.level)} range. A peak is partly luck."
    caption += only_tested(advice)
    has_line = any(each.kind == "upright" for each in chart.series)
    most = max(advice.terms.cost or [math.inf]) * (advice.terms.audience or 1)
    if not has_line and advice.terms.max_spend is not None and advice.terms.max_spend < most:
        caption += " The curve ignores the limit on spending."
    return caption


def only_tested(advice: Recommendation) -> str:
    return "" if advice.tested is None else " Only tested rows are treated."


def wider_ranges(estimates: Estimates) -> list[str]:
    """A group that `who_benefits` names can have a wider interval there than in the plot."""
    driver = estimates.groups.clear_drivers(estimates.settings.level)[:1]
    if any(
        each.covariate in driver
        and each.picked_low is not None
        and number(each.picked_low) != number(each.effect.low)
        for each in estimates.groups.subgroups
    ):
        return ["The ranges in the text are wider, as those groups were picked for standing out."]
    return []


def leaf(rule: TreeRule, arm: int) -> str:
    """What the drawn rule does with a group, of which a limit may leave only a part."""
    if arm == 0 or rule.part == 1:
        return rule.action(arm)
    to = "" if len(rule.arms) == 2 else " to"
    return f"{rule.action(arm)}{to} a random {share_text(rule.part)}"


def _exact(given: float) -> str:
    return f"{given:,.10g}"
