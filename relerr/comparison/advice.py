"""The decision in plain words: what to do, what it earns, for whom, and how sure that is."""

from relerr.comparison import verdict
from relerr.comparison.estimates import Estimates, Subgroup
from relerr.comparison.verdict import join, with_interval
from relerr.render.numbers import number, percent

_MOST_DRIVERS = 4
_NEARLY_ALL = 0.9  # a blend with more of the leader is hardly another model


def opening(estimates: Estimates) -> tuple[list[str], list[str]]:
    """The answer to the question that was asked, and then the other: which model, whom to treat."""
    model = [_which_model(estimates), verdict.headline(estimates), *verdict.explanation(estimates)]
    model += _blend_advice(estimates)
    action = [*_whom_to_treat(estimates), *who_benefits(estimates)]
    is_priced = estimates.criterion == "policy" or estimates.cost != 0 or estimates.budget
    first, second = (action, model) if is_priced and estimates.advice else (model, action)
    caveat = " But see the warnings." if estimates.warnings else ""
    return [first[0] + caveat, *first[1:], *_fragility(estimates)], second


def effect_of(estimates: Estimates) -> str:
    """Such as "the effect of coupon on spend"."""
    return f"the effect of {_treatment(estimates)} on {estimates.outcome_name or 'the outcome'}"


def who_benefits(estimates: Estimates) -> list[str]:
    if not estimates.drivers:
        return []
    named = [name for name, p in estimates.drivers.items() if p < 1 - estimates.level]
    if not named:
        return ["The effect is not shown to vary with any one covariate."]
    others = len(named) - _MOST_DRIVERS
    shown = named[:_MOST_DRIVERS] + [f"{others} more"] * (others > 0)
    sentence = f"The effect varies with {join(shown, 'and')}."
    by_arm: dict[str | None, list[Subgroup]] = {}
    for each in estimates.subgroups:
        if each.covariate == named[0]:
            by_arm.setdefault(each.arm, []).append(each)
    if estimates.arms:  # only the arms whose own test names it
        clear = [a.treated for a in estimates.arms if (a.drivers or {})[named[0]] < 1 - a.level]
        by_arm = {arm: by_arm[arm] for arm in clear if arm in by_arm}
    for arm, groups in by_arm.items():
        low, high = (pick(groups, key=lambda each: each.effect.estimate) for pick in (min, max))
        sentence += (
            f" {'It' if arm is None else f'That of {arm}'} runs from {number(low.effect.estimate)} "
            f"where {named[0]} is {low.group} to {number(high.effect.estimate)} where it is "
            f"{high.group}."
        )
    return [sentence]


def _treatment(estimates: Estimates) -> str:
    """The arm's label where that says more than the column's name."""
    label = estimates.treated
    if label is None or label.casefold() in ("1", "true", "yes", "y", "t", "treated", "treatment"):
        return estimates.treatment_name or "the treatment"
    return f"{estimates.treatment_name or 'arm'} {label}" if label.isdigit() else label


def _which_model(estimates: Estimates) -> str:
    leader, effect = estimates.leader, effect_of(estimates)
    aims = {"error": f"predict {effect}", "policy": "choose whom to treat"}
    aim = aims.get(estimates.criterion, f"rank the rows by {effect}")
    if estimates.use == "blend" and estimates.blend[leader] < 1:
        return f"To {aim}, use {_blend(estimates)}."
    is_useful = estimates.beat_constant is None or leader in estimates.beat_constant
    if is_useful or (estimates.winner and estimates.pairs and estimates.beat_constant):
        return f"Use {leader} to {aim}."
    return f"If you need a model to {aim}, {leader} is the best guess."


def _blend(estimates: Estimates) -> str:
    ranked = sorted(estimates.blend.items(), key=lambda each: -each[1])
    parts = [f"{name} ({weight:.0%})" for name, weight in ranked if weight]
    return f"a blend of {join(parts, 'and')}" if parts[1:] else ranked[0][0]


def _blend_advice(estimates: Estimates) -> list[str]:
    leader = estimates.leader
    if estimates.blend.get(leader, 1) > _NEARLY_ALL or len(estimates.best_set) == 1:
        return []
    if estimates.use == "blend":
        return [f"The effects come from that blend; the figures here are for {leader} alone."]
    return [
        f"While the lead is unclear, {_blend(estimates)} is likely to predict better than "
        f"{leader} alone: add use=blend."
    ]


def _whom_to_treat(estimates: Estimates) -> list[str]:
    advice, rule, leader = estimates.advice, estimates.rule, estimates.leader
    if advice is None or rule is None:
        return _worth(estimates)
    everyone, simplest = _simplest(estimates, advice.simplest)
    treatment, outcome = _treatment(estimates), estimates.outcome_name or "the outcome"
    lifts = {"leader": advice.lift, "rule": advice.rule_lift}
    aim = f"To {'raise' if estimates.better == 'higher' else 'lower'} {outcome} with {treatment}"
    actions = {
        "leader": f"{aim}, treat the {advice.share:.0%} of the rows that {leader} picks.",
        "rule": f"{aim}, {rule}.",
        "everyone": f"{aim}, {everyone}.",
        "no one": f"Treat no one: {treatment} is not worth it for {outcome}.",
        "unclear": f"It is not shown that {treatment} is worth it for {outcome}, even if targeted.",
    }
    sentences, verb = [actions[advice.action]], _verb(estimates)
    if advice.action in lifts:
        sentences.append(
            f"That {verb} {with_interval(lifts[advice.action])} per {_unit(estimates)} more than "
            f"{simplest}, at the {percent(estimates.level)} level."
        )
    elif advice.lift.low == advice.lift.high == 0:
        sentences.append(f"Targeting earns nothing: acting on {leader} comes to {simplest}.")
    else:
        sentences.append(
            f"Targeting is not shown to earn anything: acting on {leader} {verb} "
            f"{with_interval(advice.lift)} per {_unit(estimates)} more than {simplest}."
        )
    if estimates.cost == 0:
        sentences[-1] += " This counts no cost of treating."
    return [*sentences, *_worth(estimates), *simple_rule(estimates)]


def simple_rule(estimates: Estimates) -> list[str]:
    advice, rule = estimates.advice, estimates.rule
    if advice is None or rule is None:
        return []
    simplest = _simplest(estimates, advice.simplest)[1]
    if not rule.bins:
        return [f"No simple rule is shown to beat {simplest}."]
    earns = f"{_verb(estimates)} {with_interval(rule.value)} per {_unit(estimates)}"
    if advice.rule_lift.low <= 0:
        return [f'No simple rule is shown to beat {simplest}. The best, "{rule}", {earns}.']
    subject = "The rule" if advice.action == "rule" else f'The simple rule "{rule}"'
    return [f"{subject} treats {rule.share:.0%} of the rows and {earns}, which beats {simplest}."]


def _worth(estimates: Estimates) -> list[str]:
    """What acting on the leader earns, beside treating everyone."""
    value = estimates.models.get(estimates.leader, {}).get("policy_value")
    if value is None:
        return []
    terms = [] if estimates.cost == 0 else ["after costs"]
    if estimates.cost:
        terms = [f"after a cost of {estimates.cost:g}"]
    if estimates.budget is not None:
        terms.append(f"treating at most {percent(estimates.budget)} of the rows")
    everyone = [
        with_interval(each.treat_everyone) + (f" with {each.treated}" if estimates.arms else "")
        for each in estimates.arms or [estimates]
    ]
    verb = _verb(estimates)
    return [
        f"{', '.join([f'Acting on {estimates.leader}', *terms])}{',' * bool(terms)} {verb} "
        f"{with_interval(value)} per {_unit(estimates)} against treating no one. Treating "
        f"everyone {verb} {join(everyone, 'and')}."
    ]


def _simplest(estimates: Estimates, arm: int) -> tuple[str, str]:
    """The best policy that targets no one, as an order and as a noun."""
    if arm == 0:
        return "treat no one", "treating no one"
    whom = "everyone"
    if estimates.budget not in (None, 1):
        whom = f"a random {percent(estimates.budget or 1)} of the rows"
    if not estimates.arms:
        return f"treat {whom}", f"treating {whom}"
    label = estimates.arms[arm - 1].treated
    return f"give {label} to {whom}", f"giving {label} to {whom}"


def _fragility(estimates: Estimates) -> list[str]:
    needed, seen = verdict.least_confounding(estimates), estimates.covariate_strength
    if needed is None or seen is None or needed >= seen:
        return []
    return [
        f"A hidden confounder weaker than the covariate {estimates.strongest_covariate} could undo "
        f"the lead of {estimates.leader}. If {_treatment(estimates)} was assigned at random there "
        "is none: say so with propensity=."
    ]


def _verb(estimates: Estimates) -> str:
    return "earns" if estimates.better == "higher" else "saves"


def _unit(estimates: Estimates) -> str:
    return "row of the overlap population" if estimates.population == "overlap" else "row"
