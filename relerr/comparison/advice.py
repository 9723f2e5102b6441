"""The decision in plain words: what to do, what it earns, for whom, and how sure that is."""

from relerr.comparison import verdict
from relerr.comparison.estimates import Advice, Estimates, Interval, Subgroup
from relerr.comparison.options import MEASURE_OF
from relerr.comparison.verdict import join, with_interval
from relerr.render.numbers import number, percent

_NO_COST = " This takes treating to be free; if it is not, add cost=."
_CHECK_SIGN = "Check the sign: scores must follow treated minus control, even with better=lower."
_MOST_DRIVERS = 4
_EFFECT_SLOPES = (1 / 3, 3)  # scores for ranking that have another slope are not effects
_NEARLY_ALL = 0.9  # a blend with more of the leader is hardly another model


def opening(estimates: Estimates) -> tuple[list[str], list[str]]:
    """The answer to the question that was asked, and then the other: which model, whom to treat."""
    is_usable = _worse_than_nothing(estimates) is None
    model = [_which_model(estimates), verdict.headline(estimates)]
    model += verdict.explanation(estimates, is_usable)
    if not is_usable and estimates.criterion in ("qini", "autoc") and not estimates.fitted_here:
        model.append(_CHECK_SIGN)
    model += _blend_advice(estimates) if is_usable or estimates.use == "blend" else []
    action = [*_whom_to_treat(estimates), *who_benefits(estimates)]
    is_priced = estimates.criterion == "policy" or estimates.cost != 0 or estimates.budget
    first, second = (action, model) if is_priced and estimates.advice else (model, action)
    caveat = " But see the warnings." if estimates.warnings else ""
    return [first[0] + caveat, *first[1:], *_fragility(estimates)], second


def reminders(estimates: Estimates) -> list[str]:
    """What someone who acts on the chosen model later on should know of its comparison."""
    found, advice = [], estimates.advice
    if count := len(estimates.warnings):
        found.append(f"has {count} warning{'s' * (count > 1)}. Read its report before you act.")
    if advice is not None and advice.action != "leader" and estimates.rule is not None:
        action = _action(estimates, advice)
        found.append(f'advised: "{action}" The column treat holds the picks of the model.')
    return found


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
            f" {'It' if arm is None else f'That of {arm}'} is lowest where {named[0]} is "
            f"{low.group} ({number(low.effect.estimate)}), and highest where it is {high.group} "
            f"({number(high.effect.estimate)})."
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
    if worse := _worse_than_nothing(estimates):
        whom = "any of these" if estimates.pairs else leader
        return (
            f"Do not use {whom} to {aim}: {'even the best' if estimates.pairs else 'it'} {worse}."
        )
    if _is_blended(estimates):
        return f"To {aim}, use {_blend(estimates)}."
    is_useful = estimates.beat_constant is None or leader in estimates.beat_constant
    if not (is_useful or (estimates.winner and estimates.pairs and estimates.beat_constant)):
        return f"If you need a model to {aim}, {leader} is the best guess."
    if estimates.criterion == "policy" and estimates.advice and estimates.advice.action != "leader":
        return f"If you need a model to {aim}, use {leader}."
    return f"Use {leader} to {aim}."


def _worse_than_nothing(estimates: Estimates) -> str | None:
    """How the leader is shown to do worse than no model at all, if it is."""
    criterion, advice = estimates.criterion, estimates.advice
    if criterion == "policy":
        if advice is None or advice.lift.high >= 0:
            return None
        return f"does worse than {_simplest(estimates, advice.simplest)[1]}"
    found = estimates.models.get(estimates.leader, {}).get(MEASURE_OF[criterion])
    if found is None or found.high >= 0 or estimates.leader == "constant":
        return None
    if criterion == "error":
        return "does worse than one effect for everyone"
    return "ranks worse than chance"


def _is_blended(estimates: Estimates) -> bool:
    return estimates.use == "blend" and estimates.blend[estimates.leader] < 1


def _blend(estimates: Estimates) -> str:
    ranked = sorted(estimates.blend.items(), key=lambda each: -each[1])
    parts = [f"{name} ({weight:.0%})" for name, weight in ranked if weight]
    return f"a blend of {join(parts, 'and')}" if parts[1:] else ranked[0][0]


def _blend_advice(estimates: Estimates) -> list[str]:
    leader = estimates.leader
    if estimates.blend.get(leader, 1) > _NEARLY_ALL or len(estimates.best_set) == 1:
        return []
    if estimates.use == "blend":
        source = _blend(estimates) if _worse_than_nothing(estimates) else "that blend"
        return [f"The effects come from {source}; the figures here are for {leader} alone."]
    if leader == "ensemble":  # already a blend, which more averaging does not improve
        return []
    return [
        f"While the lead is unclear, {_blend(estimates)} is likely to predict better than "
        f"{leader} alone: add use=blend."
    ]


def _whom_to_treat(estimates: Estimates) -> list[str]:
    advice = estimates.advice
    if advice is None or estimates.rule is None:
        return [*_leaders_worth(estimates), *_everyones_worth(estimates)]
    lift = _lift(estimates, advice) + _NO_COST * (estimates.cost == 0)
    # Against no one, a lift is the value itself, which is not said twice.
    is_said = advice.simplest == 0 and advice.action != "rule"
    worth = [*([] if is_said else _leaders_worth(estimates)), *_everyones_worth(estimates)]
    sentences = [_action(estimates, advice), lift, " ".join(worth), *simple_rule(estimates)]
    return [*sentences, *_limits(estimates, advice)]


def _action(estimates: Estimates, advice: Advice) -> str:
    outcome = estimates.outcome_name or "the outcome"
    treatment = "any arm" if estimates.arms else _treatment(estimates)
    verb = "raise" if estimates.better == "higher" else "lower"
    aim, enough = f"To {verb} {outcome}", " by more than it costs" * (estimates.cost != 0)
    fails = f"no arm {verb}s" if estimates.arms else f"{treatment} does not {verb}"
    if not estimates.arms and treatment != "the treatment":
        aim += f" with {treatment}"
    picked = f"treat the {_share(advice.share)} of the rows that {estimates.leader} picks"
    return {
        "leader": f"{aim}, {picked}{', each with its best arm' * bool(estimates.arms)}.",
        "rule": f"{aim}, {estimates.rule}.",
        "everyone": f"{aim}, {_simplest(estimates, advice.simplest)[0]}.",
        "no one": f"Treat no one: on average, {fails} {outcome}{enough}.",
        "unclear": f"It is not shown that {treatment} {verb}s {outcome}{enough} on average.",
    }[advice.action]


def _lift(estimates: Estimates, advice: Advice) -> str:
    """What targeting earns over the simplest policy."""
    simplest, verb = _simplest(estimates, advice.simplest)[1], _verb(estimates)
    lift = advice.rule_lift if advice.action == "rule" else advice.lift
    per_row, acting = f"per {_unit(estimates)}", f"acting on {estimates.leader}"
    if advice.simplest == 0:
        acting += _terms(estimates)
    if advice.action in ("leader", "rule"):
        return (
            f"That {verb} {with_interval(lift)} {per_row} more than {simplest}"
            f"{_terms(estimates) or ','} at the {percent(estimates.level)} level."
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
    if estimates.population == "overlap":
        sentences.append(
            "This is about rows that could have had either arm. It does not tell what to do with "
            "the others."
        )
    averages = [each.average_effect for each in estimates.arms or [estimates]]
    is_lowered = all(each is not None and each.high < 0 for each in averages)
    if action == "no one" and estimates.better == "higher" and is_lowered:
        outcome = estimates.outcome_name or "the outcome"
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
    if estimates.fitted_here and (action == "rule" or any(advice.lift)):
        model = "the blend" if _is_blended(estimates) else leader
        sentences.append(
            f"The column treat and treat(X) hold the picks of {model}, which can differ from this "
            f"advice.{' rule.treat(X) follows the rule.' * (action == 'rule')}"
        )
    return sentences


def _predicts_effects(estimates: Estimates) -> bool:
    """False if the leader was judged by its order alone, and its sizes are shown to be far off."""
    slope = estimates.models.get(estimates.leader, {}).get("slope")
    if estimates.criterion not in ("qini", "autoc") or estimates.fitted_here or slope is None:
        return True
    return slope.high >= _EFFECT_SLOPES[0] and slope.low <= _EFFECT_SLOPES[1]


def _better_to_act_on(estimates: Estimates, advice: Advice) -> str | None:
    """A candidate that trails by the criterion, but whose policy seems to beat the advice."""
    values = {name: each["policy_value"] for name, each in estimates.models.items()}
    lows = {name: each.low for name, each in values.items() if each is not None}
    own = values.get(estimates.leader)
    if estimates.criterion == "policy" or own is None:
        return None
    advised = own.estimate - advice.lift.estimate
    advised += advice.rule_lift.estimate * (advice.action == "rule")
    best = max(lows, key=lows.__getitem__)
    return best if best != estimates.leader and lows[best] > max(advised, own.estimate) else None


def simple_rule(estimates: Estimates) -> list[str]:
    advice, rule = estimates.advice, estimates.rule
    if advice is None or rule is None:
        return []
    simplest = _simplest(estimates, advice.simplest)[1]
    if not rule.bins:
        too_large = " A rule treats whole groups, and the best may be too large for the budget."
        is_cramped = advice.action == "leader" and estimates.budget not in (None, 1)
        return [f"No simple rule is shown to beat {simplest}.{too_large * is_cramped}"]
    earns = f"{_verb(estimates)} {with_interval(rule.value)} per {_unit(estimates)}"
    if advice.rule_lift.low <= 0:
        return [f'No simple rule is shown to beat {simplest}. The best, "{rule}", {earns}.']
    subject = "The rule" if advice.action == "rule" else f'The simple rule "{rule}"'
    if advice.action == "rule" and estimates.rules:  # beside the user's own
        subject = "The advised rule"
    treats = f"{subject} treats {_share(rule.share)} of the rows"
    return [f"{treats} and {earns}, which beats {simplest}."]


def _leaders_worth(estimates: Estimates) -> list[str]:
    value = estimates.models.get(estimates.leader, {}).get("policy_value")
    if value is None:
        return []
    return [
        f"Acting on {estimates.leader}{_terms(estimates)} {_verb(estimates)} "
        f"{with_interval(value)} per {_unit(estimates)} against treating no one."
    ]


def _everyones_worth(estimates: Estimates) -> list[str]:
    everyone = [
        with_interval(each.treat_everyone) + (f" with {each.treated}" if estimates.arms else "")
        for each in estimates.arms or [estimates]
        if each.treat_everyone is not None
    ]
    beyond = ", which exceeds the budget," * (estimates.budget not in (None, 1))
    sentence = f"Treating everyone{beyond} {_verb(estimates)}"
    return [f"{sentence} {join(everyone, 'and')}."] if everyone else []


def _terms(estimates: Estimates) -> str:
    """Such as ", after a cost of 3,", to follow a sentence's subject."""
    terms = [] if estimates.cost == 0 else ["after costs"]
    if estimates.cost:
        terms = [f"after a cost of {estimates.cost:g}"]
    if estimates.budget not in (None, 1):
        terms.append(f"within a budget of {percent(estimates.budget or 1)}")
    return f", {' and '.join(terms)}," if terms else ""


def _share(share: float) -> str:
    """With the digits that tell it from none and from all."""
    texts = (f"{share:.{digits}%}" for digits in range(4))
    return next((each for each in texts if 0 < float(each[:-1]) < 100), f"{share:.0%}")


def _simplest(estimates: Estimates, arm: int) -> tuple[str, str]:
    """The best policy that targets no one, as an order and as a noun."""
    if arm == 0:
        return "treat no one", "treating no one"
    whom = "everyone"
    if estimates.budget not in (None, 1):
        whom = f"a random {percent(estimates.budget or 1)} of the rows"
    if not estimates.arms:
        return f"treat {whom}", f"treating {whom}"
    label = str(estimates.arms[arm - 1].treated)
    label = f"arm {label}" if label.isdigit() else label
    return f"give {label} to {whom}", f"giving {label} to {whom}"


def _fragility(estimates: Estimates) -> list[str]:
    needed, seen = verdict.least_confounding(estimates), estimates.covariate_strength
    if needed is None or seen is None or needed >= seen:
        return []
    return [
        f"A hidden confounder weaker than the covariate {estimates.strongest_covariate!r} could "
        f"undo the lead of {estimates.leader} over {verdict.most_fragile_rival(estimates)}. If "
        f"{_treatment(estimates)} was randomised, give its chance with propensity= and this doubt "
        "goes away."
    ]


def _verb(estimates: Estimates) -> str:
    return "earns" if estimates.better == "higher" else "saves"


def _unit(estimates: Estimates) -> str:
    return "row of the overlap population" if estimates.population == "overlap" else "row"
