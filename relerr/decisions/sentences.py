"""The advice in words: what to do, what that should earn, and how sure that is."""

import math

from relerr.core.follow_up import total_words
from relerr.decisions.records import (
    EVERYONE,
    LIKE,
    NO_ONE,
    RULE,
    TESTED,
    PolicyValue,
    Recommendation,
)
from relerr.decisions.tested_rows import in_words
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval
from relerr.render.numbers import interval, number, percent, share_text
from relerr.tables.arms import arm_text

SEE_WARNINGS = " But see the warnings."
_PLAIN_LABELS = ("1", "true", "yes", "y", "t", "treated", "treatment")
_ALL = 1 - 1e-9


def sentences(advice: Recommendation) -> list[str]:
    first = order(advice) + (SEE_WARNINGS if advice.has_warnings else "")
    if advice.advised.kind == NO_ONE:
        return [first, _why_no_one(advice), *_not_known(advice)]
    return [first, _worth(advice), *_certainty(advice), *_not_known(advice)]


def order(advice: Recommendation) -> str:
    advised, outcome = advice.advised, advice.outcome
    verb = "raise" if advice.terms.better == "higher" else "lower"
    tested = advice.tested and f"rows like {in_words(advice.tested.rows, advice.tested.share)}"
    if advised.kind == NO_ONE:
        enough = "" if advice.terms.is_free else " by more than it costs"
        whom = f"no one among {tested}" if tested else "no one"
        policy = "policy that can be valued" if advice.everyone.is_guess else "policy"
        return f"Treat {whom}: no {policy} is expected to {verb} {outcome}{enough}."
    aim, (label, *others) = f"To {verb} {outcome}", advice.arms.treated
    if not others and (name := name_of_arm(label, advice.treatment_name)) != "the treatment":
        aim += f" with {name}"
    aim += f", keep to {tested}, and" if tested else ","
    if advice.rule is not None:
        return f"{aim} {advice.rule}."
    if advised.kind in (EVERYONE, TESTED):
        return f"{aim} {everyone(advice, 'treat', 'give', 'them')}."
    each = ", each with its best arm" if others else ""
    share = share_text(advised.share or 0)
    if tested:
        return f"{aim} treat those that {advised.policy} picks ({share} of all rows){each}."
    return f"{aim} treat the {share} of the rows that {advised.policy} picks{each}."


def everyone(
    advice: Recommendation,
    treat: str = "treating",
    give: str = "giving",
    tested: str = "the tested rows",
) -> str:
    """The policy that targets no one, after one of these verbs. It may keep to the `tested`."""
    share, shares = advice.everyone.share, advice.everyone.shares or []
    rows, every = "the rows", "everyone"
    if advice.tested is not None:
        rows, every = tested, f"all of {tested}"
        shares = [each / advice.tested.share for each in shares]
        share = sum(shares)
    given = {
        _arm(label): each for label, each in zip(advice.arms.treated, shares, strict=False) if each
    }
    is_whole = share is not None and share >= _ALL
    if (
        advice.terms.vary
        and advice.everyone.value.estimate > 0
        and (not is_whole or len(given) > 1)
    ):
        whom = every if is_whole else f"the {share_text(share or 0)} of {rows}"
        where = "" if is_whole else " where the average effect best repays the cost"
        return f"{treat} {whom}{where}" + (", each with its best arm" if len(shares) > 1 else "")

    def whom_of(part: float | None) -> str:
        is_all = part is None or part >= _ALL
        return every if is_all else f"a random {share_text(part or 0)} of {rows}"

    if len(advice.arms.treated) == 1 or not given:
        return f"{treat} {whom_of(share)}"
    return f"{give} " + " and ".join(f"{arm} to {whom_of(part)}" for arm, part in given.items())


def doing(advice: Recommendation, policy: PolicyValue) -> str:
    """Such as "treating everyone" or "acting on forest"."""
    if policy is advice.policies[0]:
        return "treating no one"
    if policy is advice.everyone:
        return everyone(advice)
    name = "the simple rule" if policy is advice.policies[2] else f"acting on {policy.policy}"
    return f"{name} among the tested rows" if policy.is_confined else name


def name_of_arm(label: object, column: str | None) -> str:
    """The arm's label where that says more than the name of the treatment's column."""
    text = arm_text(label)
    if label is None or text.casefold() in _PLAIN_LABELS:
        return column if column and column != "treat" else "the treatment"  # as a plan names it
    return f"{column or 'arm'} {text}" if text.isdigit() else text


def in_total(advice: Recommendation, per_row: Interval) -> Interval:
    return Interval(*(each * (advice.terms.audience or 1) for each in per_row))


def unit(advice: Recommendation) -> str:
    """What follows an amount that is not money."""
    return (
        "" if advice.terms.in_money else f" in {total_words(advice.outcome_name, advice.endpoint)}"
    )


def earn(advice: Recommendation) -> str:
    return "earn" if advice.terms.better == "higher" else "save"


def audience(advice: Recommendation) -> str:
    weighted = ", weighted to those that could have had either arm"
    rows = f"{advice.terms.audience or 1:,} rows"
    return rows + (weighted if advice.population == "overlap" else "")


def worth_of_list(advice: Recommendation, decision: Decision, treated: int, rows: int) -> str:
    """For a list that has so many of some new `rows`. Each is taken to earn as the valued did."""
    terms, advised, unknown = advice.terms, advice.advised, "What it earns is not known, as"
    valued = terms.audience or rows
    expected = (advised.share or 0) * rows
    if not advice.has_like_prices(decision):
        return f"{unknown} the advice was valued with other costs or values."
    if not expected or abs(treated - expected) > LIKE * expected + 3 * math.sqrt(expected):
        found = f"{unknown} the advice was valued for treating {share_text(advised.share or 0)}"
        if (terms.max_spend or terms.max_treated) and abs(rows - valued) > LIKE * valued:
            return f"{found} of {valued:,} rows. To value it, run select with audience={rows}."
        return f"{found} of the rows."
    estimate, low, high = (each * rows * treated / expected for each in advised.value)
    total = f"{number(estimate)} ({interval(low, high)}){unit(advice)}{_net(advice)}"
    return f"If these rows are like the campaign's, it should {earn(advice)} {total}."


def price_warning(advice: Recommendation, decision: Decision) -> str | None:
    """A model's picks and "everyone" answer to new costs and values. The others cannot."""
    if advice.advised.kind not in (NO_ONE, RULE) or advice.has_like_prices(decision):
        return None
    return (
        "These costs or values differ from those for which the advice was chosen, and it treats "
        "the same rows whatever they are. It may now be wrong, so run compare or select again."
    )


def _net(advice: Recommendation) -> str:
    return ", if treating is free" if advice.terms.is_free else " after costs"


def _arm(label: object) -> str:
    text = arm_text(label)
    return f"arm {text}" if text.isdigit() else text


def _worth(advice: Recommendation) -> str:
    advised, rows = advice.advised, advice.terms.audience or 1
    parts = []
    if advised.share is not None and advised.share < _ALL:
        parts.append(f"treats about {advised.share * rows:,.0f} of them")
    if advised.spend and advised.spend > 0:
        parts.append(f"spends {number(advised.spend * rows)}")
    total = (
        f"should {earn(advice)} {number(in_total(advice, advised.value).estimate)}{unit(advice)}"
    )
    how = f" It {' and '.join(parts)}." if parts else ""
    return f"On {audience(advice)}, that {total}{_net(advice)}.{how}"


def _certainty(advice: Recommendation) -> list[str]:
    value, lift = in_total(advice, advice.advised.value), advice.advised.lift
    if value.low > 0:
        level = percent(advice.level)
        found = [f"It is shown to pay: the {level} range is {interval(value.low, value.high)}."]
    else:
        found = [f"This is a best guess: it {_could(advice, value)}."]
    if advice.advised.kind in (EVERYONE, TESTED) or advice.simplest.kind == NO_ONE:
        return found
    if lift is None or (advice.tested is not None and not any(lift)):
        return found
    lift, simplest = in_total(advice, lift), everyone(advice)
    by = f"{number(lift.estimate)} ({interval(lift.low, lift.high)})"
    if lift.low > 0:
        return [*found, f"It beats {simplest} by {by}."]
    return [*found, f"Its lead over {simplest}, {by}, could be chance."]


def _not_known(advice: Recommendation) -> list[str]:
    if advice.tested is not None:
        return [
            "On the other rows an arm had no chance. So what treating them would do is not "
            "known, and nor is the worth of treating everyone."
        ]
    if advice.everyone.is_guess:
        return [
            "The worth of treating everyone is not known, as some rows were hardly ever treated."
        ]
    return []


def _why_no_one(advice: Recommendation) -> str:
    """What is at stake: by the policy that could earn most, and else by treating everyone."""
    others = [each for each in advice.policies[1:] if each.value.low < each.value.high]
    if advice.everyone.is_guess:
        others = [each for each in others if not each.is_guess]
        if all(each.value.high <= 0 for each in others):
            return "No model or rule that can be valued was found to pay."
    best = max(others, key=lambda each: each.value.high, default=advice.everyone)
    where = f"on {audience(advice)}"
    if best.value.high > 0:
        could = _could(advice, in_total(advice, best.value))
        return f"This is a best guess: {where}, {doing(advice, best)} {could}{unit(advice)}."
    loss = in_total(advice, advice.everyone.value)
    return (
        f"On {audience(advice)}, {everyone(advice)} would lose {number(0 - loss.estimate)} "
        f"({interval(0 - loss.high, 0 - loss.low)}){unit(advice)}, and no model or rule was found "
        "that pays."
    )


def _could(advice: Recommendation, total: Interval) -> str:
    if total.low > 0:
        return f"could {earn(advice)} {interval(total.low, total.high)}"
    return f"could lose {number(0 - total.low)}, or {earn(advice)} {number(total.high)}"
