"""The opening of a summary: which model to use and whom to treat, the one asked for first."""

from relerr.results import verdict_text
from relerr.results.action_text import (
    advised_action,
    simplest_policy,
    treatment_name,
    whom_to_treat,
)
from relerr.results.estimates import Estimates
from relerr.results.groups_text import who_benefits
from relerr.results.verdict_text import join

_CHECK_SIGN = "Check the sign: scores must follow treated minus control, even with better=lower."
_NEARLY_ALL = 0.9  # a blend with more of the leader is hardly another model


def opening(estimates: Estimates) -> tuple[list[str], list[str]]:
    """The answer to the question that was asked, and then the other: which model, whom to treat."""
    is_usable = _worse_than_nothing(estimates) is None
    model = [_which_model(estimates), verdict_text.headline(estimates)]
    model += verdict_text.explanation(estimates, is_usable)
    if not is_usable and estimates.criterion.only_order_counts and not estimates.choice.fitted_here:
        model.append(_CHECK_SIGN)
    if is_usable or estimates.choice.use == "blend":
        model += _blend_advice(estimates)
    action = [*whom_to_treat(estimates), *who_benefits(estimates)]
    settings = estimates.settings
    is_priced = estimates.criterion.judges_decisions or settings.cost != 0 or settings.budget
    first, second = (action, model) if is_priced and estimates.advice else (model, action)
    caveat = " But see the warnings." if estimates.warnings else ""
    return [first[0] + caveat, *first[1:], *_fragility(estimates)], second


def reminders(estimates: Estimates) -> list[str]:
    """What someone who acts on the chosen model later on should know of its comparison."""
    found, advice = [], estimates.advice
    if count := len(estimates.warnings):
        noun = "warning" if count == 1 else "warnings"
        found.append(f"has {count} {noun}. Read its report before you act.")
    if advice is not None and advice.action != "leader" and estimates.rule is not None:
        action = advised_action(estimates, advice)
        found.append(f'advised: "{action}" The column treat holds the picks of the model.')
    return found


def effect_of(estimates: Estimates) -> str:
    """Such as "the effect of coupon on spend"."""
    outcome = estimates.basis.outcome_name or "the outcome"
    return f"the effect of {treatment_name(estimates)} on {outcome}"


def _which_model(estimates: Estimates) -> str:
    verdict, leader, advice = estimates.verdict, estimates.leader, estimates.advice
    aim = estimates.criterion.reads.aim.format(effect=effect_of(estimates))
    if worse := _worse_than_nothing(estimates):
        if verdict.pairs:
            return f"Do not use any of these to {aim}: even the best {worse}."
        return f"Do not use {leader} to {aim}: it {worse}."
    if estimates.is_blended:
        return f"To {aim}, use {_blend(estimates)}."
    is_useful = verdict.beat_constant is None or leader in verdict.beat_constant
    if not (is_useful or (verdict.winner and verdict.pairs and verdict.beat_constant)):
        return f"If you need a model to {aim}, {leader} is the best guess."
    if estimates.criterion.judges_decisions and advice and advice.action != "leader":
        return f"If you need a model to {aim}, use {leader}."
    return f"Use {leader} to {aim}."


def _worse_than_nothing(estimates: Estimates) -> str | None:
    """How the leader is shown to do worse than no model at all, if it is."""
    no_use, advice = estimates.criterion.reads.no_use, estimates.advice
    if estimates.criterion.judges_decisions:
        if not estimates.criterion.is_policy_value or advice is None or advice.lift.high >= 0:
            return None
        return no_use.format(simplest=simplest_policy(estimates, advice.simplest).noun)
    found = estimates.leaders_measure
    if found is None or found.high >= 0 or estimates.leader in estimates.choice.constants:
        return None
    return no_use


def _blend(estimates: Estimates) -> str:
    weights = estimates.choice.blend
    ranked = sorted(filter(weights.get, weights), key=lambda name: -weights[name])
    parts = [f"{name} ({weights[name]:.0%})" for name in ranked]
    return f"a blend of {join(parts, 'and')}" if len(parts) > 1 else ranked[0]


def _blend_advice(estimates: Estimates) -> list[str]:
    leader = estimates.leader
    if estimates.choice.blend.get(leader, 1) > _NEARLY_ALL or len(estimates.verdict.best_set) == 1:
        return []
    if estimates.choice.use == "blend":
        source = _blend(estimates) if _worse_than_nothing(estimates) else "that blend"
        return [f"The effects come from {source}; the figures here are for {leader} alone."]
    if (
        leader in estimates.choice.ensembles
    ):  # already a blend, which more averaging does not improve
        return []
    return [
        f"While the lead is unclear, {_blend(estimates)} is likely to predict better than "
        f"{leader} alone: add use=blend."
    ]


def _fragility(estimates: Estimates) -> list[str]:
    fragile, seen = verdict_text.most_fragile_lead(estimates), estimates.confounding
    if fragile is None or seen.covariate_strength is None:
        return []
    rival, strength = fragile
    if strength >= seen.covariate_strength:
        return []
    return [
        f"A hidden confounder weaker than the covariate {seen.strongest_covariate!r} could undo "
        f"the lead of {estimates.leader} over {rival}. If {treatment_name(estimates)} was "
        "randomised, give its chance with propensity= and this doubt goes away."
    ]
