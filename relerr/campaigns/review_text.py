"""A review in words: what was earned, the promise, the rival, and what to do next."""

from relerr.campaigns.findings import NOTHING, Findings
from relerr.decisions.sentences import SEE_WARNINGS
from relerr.inference.statistics import Interval
from relerr.render.numbers import interval, number, percent

_CHOOSE_AGAIN = "choose again with select, on this month's rows"


def answers(found: Findings) -> list[str]:
    first, *others = [*_earned(found), *_promise(found), *_rival(found), *_off_list(found)]
    if not found.warnings:
        return [first, *others, f"Next month, {_step(found)}."]
    settle = f"Settle the warnings first. If they change nothing, then next month {_step(found)}."
    return [first + SEE_WARNINGS, *others, settle]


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
    return "" if found.in_money else f" in {found.outcome}"


def basis(found: Findings) -> list[str]:
    lines = [
        f"Totals are for the plan's {found.rows:,} rows, with {percent(found.level)} ranges in "
        "brackets."
    ]
    return lines + ([found.departures] if found.departures else [])


def _amount(found: Findings, per_row: Interval, sign: float = 1.0) -> str:
    estimate, *ends = (sign * each + 0.0 for each in found.total(per_row))
    return f"{number(estimate)} ({interval(*sorted(ends))})"


def _money(found: Findings, per_row: Interval, sign: float = 1.0) -> str:
    return _amount(found, per_row, sign) + unit(found)


def _gain(found: Findings, per_row: Interval) -> str:
    """Such as "earned 120 (80 to 160)", or "lost" so much."""
    if per_row.estimate < 0:
        return f"lost {_money(found, per_row, -1)}"
    return f"{'saved' if found.lower_is_better else 'earned'} {_money(found, per_row)}"


def _by_chance(figure: Interval) -> str:
    return ", which could be chance" if figure.low <= 0 <= figure.high else ""


def _earned(found: Findings) -> list[str]:
    earned, value, net = found.earned, found.value, "" if found.is_free else " after costs"
    if not found.treated:
        return ["No one was treated, so the campaign earned nothing and cost nothing."]
    if earned is None:
        lines = ["What the campaign earned is not known, as too few rows like it went untreated."]
    else:
        start = "The campaign paid: it" if earned.low > 0 else "The campaign"
        start = "By these outcomes, the campaign" if found.warnings else start
        lines = [f"{start} {_gain(found, earned)}{net}{_by_chance(earned)}."]
    if found.effect is not None and (found.in_money or not found.is_free):
        cost = "" if found.is_free else f" and cost {number(found.campaign.spend)}"
        lines.append(
            f"Treating {found.treated:,} rows changed {found.outcome} by "
            f"{_amount(found, found.effect)}{cost}."
        )
    if value is not None and value != NOTHING:
        lines.append(
            f"Following the advice in full would have {_gain(found, value)}, or "
            f"{number(abs(value.estimate))} per row of the plan."
        )
    return lines


def _promise(found: Findings) -> list[str]:
    value, gap = found.value, found.over_promise
    if value is None or gap is None or found.promised is None:
        return []
    promise = f"the promise of {_amount(found, found.promised)}"
    if found.falls_short:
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
    if lead.high < 0 and (use := found.campaign.rival_use):
        amount = _money(found, lead, -1)
        return [f"The rival's list is worth {amount} more, but takes {use:.1f} times the limit."]
    if lead.high < 0:
        return [f"The rival is better: it beats the advice by {_money(found, lead, -1)}."]
    return [f"The advice's lead over the rival, {_money(found, lead)}, could be chance."]


def _off_list(found: Findings) -> list[str]:
    if found.off_list is None:
        return []
    each = ", each with an arm at random," if len(found.campaign.arms.treated) > 1 else ""
    gain = _gain(found, found.off_list) + _by_chance(found.off_list)
    return [f"Treating the rows off the list{each} would have {gain}."]


def _step(found: Findings) -> str:
    """What to do next month."""
    value, lead, effect = found.value, found.over_rival, found.effect
    pays = value is not None and value.low > 0
    check = ""
    if found.falls_short and effect is not None and effect.low <= 0 <= effect.high:
        check = (
            ". But no effect shows at all, so first check that the list went out, and that these "
            "are this campaign's outcomes, each with its own row"
        )
    if value is not None and value.high < 0:
        return f"stop following this advice, and {_CHOOSE_AGAIN}{check}"
    if lead is not None and lead.high < 0 and not found.campaign.rival_use:
        return f"prefer the rival to this advice, or {_CHOOSE_AGAIN}{check}"
    if found.falls_short:
        return _CHOOSE_AGAIN + ("; until then the list still pays" if pays else check)
    if found.off_list is not None and found.off_list.low > 0:
        return f"{_CHOOSE_AGAIN}, as the list leaves out rows that pay"
    if pays:
        return "keep following the advice, and keep a holdout"
    if value is None:
        return "hold out more of the list, to learn whether it pays"
    if value != NOTHING:
        return "test it again with a larger holdout or more rows, before you rely on it"
    if found.treated:
        return "keep treating no one, unless select finds a list in this month's rows"
    return "give the plan explore=, to learn whether treating some rows would pay"
