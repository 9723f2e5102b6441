"""Whom to treat, in plain words: what to do, what it earns, who benefits, and how sure that is."""

from typing import NamedTuple

from relerr.decisions.advice import Advice
from relerr.inference.statistics import Interval
from relerr.render.numbers import percent
from relerr.results.estimates import Estimates
from relerr.results.verdict_text import join, with_interval

_NO_COST = " This takes treating to be free; if it is not, add cost=."
_LEAST_SLOPE, _MOST_SLOPE = 1 / 3, 3  # scores for ranking that have another slope are not effects


def whom_to_treat(estimates: Estimates) -> list[str]:
    advice = estimates.advice
    if advice is None or estimates.rule is None:
        return [*_leaders_worth(estimates), *_everyones_worth(estimates)]
    lift = _lift(estimates, advice)
    if estimates.settings.cost == 0:
        lift += _NO_COST
    # Against no one, a lift is the value itself, which is not said twice.
    is_said = advice.simplest == 0 and advice.action != "rule"
    worth = [*([] if is_said else _leaders_worth(estimates)), *_everyones_worth(estimates)]
    sentences = [advised_action(estimates, advice), lift, " ".join(worth), *simple_rule(estimates)]
    return [*sentences, *_limits(estimates, advice)]


def advised_action(estimates: Estimates, advice: Advice) -> str:
    outcome = estimates.basis.outcome_name or "the outcome"
    treatment = "any arm" if estimates.arms else treatment_name(estimates)
    verb = "raise" if estimates.settings.better == "higher" else "lower"
    aim = f"To {verb} {outcome}"
    enough = "" if estimates.settings.cost == 0 else " by more than it costs"
    fails = f"no arm {verb}s" if estimates.arms else f"{treatment} does not {verb}"
    if not estimates.arms and treatment != "the treatment":
        aim += f" with {treatment}"
    picked = f"treat the {_share(advice.share)} of the rows that {estimates.leader} picks"
    if estimates.arms:
        picked += ", each with its best arm"
    return {
        "leader": f"{aim}, {picked}.",
        "rule": f"{aim}, {estimates.rule}.",
        "everyone": f"{aim}, {simplest_policy(estimates, advice.simplest).order}.",
        "no one": f"Treat no one: on average, {fails} {outcome}{enough}.",
        "unclear": f"It is not shown that {treatment} {verb}s {outcome}{enough} on average.",
    }[advice.action]


def _lift(estimates: Estimates, advice: Advice) -> str:
    """What targeting earns over the simplest policy."""
    simplest, verb = simplest_policy(estimates, advice.simplest).noun, _verb(estimates)
    lift = advice.rule_lift if advice.action == "rule" else advice.lift
    per_row, acting = f"per {_unit(estimates)}", f"acting on {estimates.leader}"
    if advice.simplest == 0:
        acting += _terms(estimates)
    if advice.action in ("leader", "rule"):
        return (
            f"That {verb} {with_interval(lift)} {per_row} more than {simplest}"
            f"{_terms(estimates) or ','} at the {percent(estimates.settings.level)} level."
        )
    if lift.low == lift.high == 0:
        return f"Targeting earns nothing: {acting} is the same as {simplest}."
    if lift.high < 0:
        loss = with_interval(Interval(-lift.estimate, -lift.high, -lift.low))
        return f"Targeting loses: {acting} {verb} {loss} {per_row} less than {simplest}."
    return (
        f"Targeting is not shown to earn anything: {acting} {verb} {with_interval(lift)} "
        f"{per_row} more than {simplest}."
    )


def _limits(estimates: Estimates, advice: Advice) -> list[str]:
    """What could make a reader act wrongly on the advice."""
    leader, action, sentences = estimates.leader, advice.action, []
    if estimates.settings.population == "overlap":
        sentences.append(
            "This is about rows that could have had either arm. It does not tell what to do with "
            "the others."
        )
    averages = [each.worth.average_effect for each in estimates.each_arm]
    is_lowered = all(each is not None and each.high < 0 for each in averages)
    if action == "no one" and estimates.settings.better == "higher" and is_lowered:
        outcome = estimates.basis.outcome_name or "the outcome"
        sentences.append(f"Treating lowers {outcome}. If that is the aim, add better=lower.")
    if action == "leader":
        return sentences
    if not _predicts_effects(estimates):
        sentences.append(
            f"Acting on {leader} reads its scores as effects, and they do not have that size. To "
            "value its order alone, give a budget and no cost, or see the report's curves."
        )
    if rival := _better_to_act_on(estimates, advice):
        sentences.append(f"Acting on {rival} may earn more: check that with criterion=policy.")
    if estimates.choice.fitted_here and (action == "rule" or advice.lift != (0, 0, 0)):
        model = "the blend" if estimates.is_blended else leader
        remedy = " rule.treat(X) follows the rule." if action == "rule" else ""
        sentences.append(
            f"The column treat and treat(X) hold the picks of {model}, which can differ from this "
            f"advice.{remedy}"
        )
    return sentences


def _predicts_effects(estimates: Estimates) -> bool:
    """False if the leader was judged by its order alone, and its sizes are shown to be far off."""
    slope = estimates.worth.of(estimates.leader, "slope")
    if not estimates.criterion.only_order_counts or estimates.choice.fitted_here or slope is None:
        return True
    return slope.high >= _LEAST_SLOPE and slope.low <= _MOST_SLOPE


def _better_to_act_on(estimates: Estimates, advice: Advice) -> str | None:
    """A candidate that trails by the criterion, but whose policy seems to beat the advice."""
    values = {name: each["policy_value"] for name, each in estimates.worth.models.items()}
    lows = {name: each.low for name, each in values.items() if each is not None}
    own = values.get(estimates.leader)
    if estimates.criterion.is_policy_value or own is None:
        return None
    advised = own.estimate - advice.lift.estimate
    if advice.action == "rule":
        advised += advice.rule_lift.estimate
    best = max(lows, key=lows.__getitem__)
    return best if best != estimates.leader and lows[best] > max(advised, own.estimate) else None


def simple_rule(estimates: Estimates) -> list[str]:
    advice, rule = estimates.advice, estimates.rule
    if advice is None or rule is None:
        return []
    simplest = simplest_policy(estimates, advice.simplest).noun
    if not rule.bins:
        sentence = f"No simple rule is shown to beat {simplest}."
        if advice.action == "leader" and estimates.settings.binding_budget:
            sentence += " A rule treats whole groups, and the best may be too large for the budget."
        return [sentence]
    earns = f"{_verb(estimates)} {with_interval(rule.value)} per {_unit(estimates)}"
    if advice.rule_lift.low <= 0:
        return [f'No simple rule is shown to beat {simplest}. The best, "{rule}", {earns}.']
    subject = "The rule" if advice.action == "rule" else f'The simple rule "{rule}"'
    if advice.action == "rule" and estimates.verdict.rules:  # beside the user's own
        subject = "The advised rule"
    treats = f"{subject} treats {_share(rule.share)} of the rows"
    return [f"{treats} and {earns}, which beats {simplest}."]


def _leaders_worth(estimates: Estimates) -> list[str]:
    value = estimates.worth.of(estimates.leader, "policy_value")
    if value is None:
        return []
    return [
        f"Acting on {estimates.leader}{_terms(estimates)} {_verb(estimates)} "
        f"{with_interval(value)} per {_unit(estimates)} against treating no one."
    ]


def _everyones_worth(estimates: Estimates) -> list[str]:
    everyone = [
        with_interval(each.worth.treat_everyone)
        + (f" with {each.basis.treated}" if estimates.arms else "")
        for each in estimates.each_arm
        if each.worth.treat_everyone is not None
    ]
    beyond = ", which exceeds the budget," if estimates.settings.binding_budget else ""
    sentence = f"Treating everyone{beyond} {_verb(estimates)}"
    return [f"{sentence} {join(everyone, 'and')}."] if everyone else []


def _terms(estimates: Estimates) -> str:
    """Such as ", after a cost of 3,", to follow a sentence's subject."""
    cost, budget, terms = estimates.settings.cost, estimates.settings.binding_budget, []
    if cost != 0:
        terms.append("after costs" if cost is None else f"after a cost of {cost:g}")
    if budget:
        terms.append(f"within a budget of {percent(budget)}")
    return f", {' and '.join(terms)}," if terms else ""


def _share(share: float) -> str:
    """With the digits that tell it from none and from all."""
    texts = (f"{share:.{digits}%}" for digits in range(4))
    return next((each for each in texts if 0 < float(each[:-1]) < 100), f"{share:.0%}")


class _PolicyWords(NamedTuple):
    order: str
    noun: str


def simplest_policy(estimates: Estimates, arm: int) -> _PolicyWords:
    """The best policy that targets no one."""
    if arm == 0:
        return _PolicyWords("treat no one", "treating no one")
    budget = estimates.settings.binding_budget
    whom = f"a random {percent(budget)} of the rows" if budget else "everyone"
    if not estimates.arms:
        return _PolicyWords(f"treat {whom}", f"treating {whom}")
    label = str(estimates.arms[arm - 1].basis.treated)
    label = f"arm {label}" if label.isdigit() else label
    return _PolicyWords(f"give {label} to {whom}", f"giving {label} to {whom}")


def _verb(estimates: Estimates) -> str:
    return "earns" if estimates.settings.better == "higher" else "saves"


def _unit(estimates: Estimates) -> str:
    return "row of the overlap population" if estimates.settings.population == "overlap" else "row"


def treatment_name(estimates: Estimates) -> str:
    """The arm's label where that says more than the column's name."""
    label = estimates.basis.treated
    if label is None or label.casefold() in ("1", "true", "yes", "y", "t", "treated", "treatment"):
        return estimates.basis.treatment_name or "the treatment"
    return f"{estimates.basis.treatment_name or 'arm'} {label}" if label.isdigit() else label
