"""A review in words: what was earned, the promise, the rival, and what to do next."""

from relerr.campaigns.findings import NOTHING, Findings
from relerr.decisions.sentences import SEE_WARNINGS
from relerr.inference.statistics import Interval
from relerr.render.numbers import interval, number, percent

_CHOOSE_AGAIN = "choose again with select, on this month's rows"


def answers(found: Findings) -> list[str]:
    first, *others = [*_earned(found), *_promise(found), *_rival(found), *_off_list(found)]
    return [first + (SEE_WARNINGS if found.warnings else ""), *others, _next_month(found)]


def figures(found: Findings) -> list[tuple[str, str, Interval]]:
    """Those that are known, each with its name in review.csv and its title on the page."""
    titles = {
        "earned": "The campaign, as it was drawn",
        "value": "Following the advice in full",
        "promised": "The promise",
        "over_rival": "The advice's lead over the rival",
        "off_list": "Treating the rows off the list",
    }
    known = ((name, title, getattr(found, name)) for name, title in titles.items())
    return [each for each in known if each[2] is not None]


def unit(found: Findings) -> str:
    return "" if found.in_money else f" in {found.outcome_name or 'the outcome'}"


def basis(found: Findings) -> list[str]:
    lines = [
        f"Totals are for the plan's {found.rows:,} rows, with {percent(found.level)} ranges in "
        "brackets."
    ]
    is_warned = any(each.startswith(found.departures or "\0") for each in found.warnings)
    return lines + ([found.departures] if found.departures and not is_warned else [])


def _amount(found: Findings, per_row: Interval, sign: float = 1.0) -> str:
    estimate, *ends = (sign * each + 0.0 for each in found.total(per_row))
    return f"{number(estimate)} ({interval(*sorted(ends))})"


def _money(found: Findings, per_row: Interval, sign: float = 1.0) -> str:
    return _amount(found, per_row, sign) + unit(found)


def _earned(found: Findings) -> list[str]:
    earned, value, net = found.earned, found.value, "" if found.is_free else " after costs"
    verb = "saved" if found.lower_is_better else "earned"
    if not found.treated:
        return ["No one was treated, so the campaign earned nothing and cost nothing."]
    if earned is None:
        lines = ["What the campaign earned is not known, as too few rows like it went untreated."]
    elif earned.low > 0:
        lines = [f"The campaign paid: it {verb} {_money(found, earned)}{net}."]
    elif earned.high < 0:
        lines = [f"The campaign lost {_money(found, earned, -1)}{net}."]
    else:
        lines = [f"The campaign {verb} about {_money(found, earned)}{net}, which could be chance."]
    if found.effect is not None and (found.in_money or not found.is_free):
        cost = "" if found.is_free else f" and cost {number(found.campaign.spend)}"
        outcome = found.outcome_name or "the outcome"
        lines.append(
            f"Treating {found.treated:,} rows changed {outcome} by {_amount(found, found.effect)}"
            f"{cost}."
        )
    if value is not None and value != NOTHING:
        lines.append(
            f"Following the advice in full would have {verb} {_money(found, value)}, which is "
            f"{number(value.estimate)} per row of the plan."
        )
    return lines


def _promise(found: Findings) -> list[str]:
    value, gap = found.value, found.over_promise
    if value is None or gap is None or found.promised is None:
        return []
    promise = f"the promise of {_amount(found, found.promised)}"
    if gap.high < 0:
        return [f"That falls short of {promise}, by {_amount(found, gap, -1)}."]
    if gap.low > 0:
        return [f"That is above {promise}, by {_amount(found, gap)}."]
    side = "below" if gap.estimate < 0 else "above"
    return [f"That is {side} {promise}, but by no more than chance could explain."]


def _rival(found: Findings) -> list[str]:
    lead = found.over_rival
    if found.disagreements is None:
        return []
    if not found.disagreements:
        return ["The rival agreed with the advice on every row."]
    if lead is None:
        return [f"The rival differed on too few rows ({found.disagreements:,}) to be judged."]
    if lead.low > 0:
        return [f"The advice beats the rival by {_money(found, lead)}."]
    if lead.high < 0:
        return [f"The rival is better: it beats the advice by {_money(found, lead, -1)}."]
    return [f"The advice's lead over the rival, {_money(found, lead)}, could be chance."]


def _off_list(found: Findings) -> list[str]:
    if found.off_list is None:
        return []
    each = ", each with an arm at random," if len(found.campaign.arms.treated) > 1 else ""
    verb, sign = ("add", 1) if found.off_list.estimate >= 0 else ("lose", -1)
    amount = _money(found, found.off_list, sign)
    return [f"Treating the rows off the list too{each} would {verb} {amount}."]


def _next_month(found: Findings) -> str:
    value, lead, gap = found.value, found.over_rival, found.over_promise
    if value is not None and value.high < 0:
        step = f"stop following this advice, and {_CHOOSE_AGAIN}"
    elif lead is not None and lead.high < 0:
        step = f"prefer the rival to this advice, or {_CHOOSE_AGAIN}"
    elif gap is not None and gap.high < 0:
        still = "; until then the list still pays" if value and value.low > 0 else ""
        step = _CHOOSE_AGAIN + still
    elif found.off_list is not None and found.off_list.low > 0:
        step = f"{_CHOOSE_AGAIN}, as the list leaves out rows that pay"
    elif value is not None and value.low > 0:
        step = "keep following the advice, and keep a holdout"
    elif value is None:
        step = "hold out more of the list, to learn whether it pays"
    elif value == NOTHING:
        step = "give the plan explore=, to learn whether treating some rows would pay"
        step = _CHOOSE_AGAIN if found.treated else step
    else:
        step = "test it again with a larger holdout or more rows, before you rely on it"
    return f"Next month, {step}."
