"""The opening of a summary: whom to treat if that was asked, and which model to use."""

from relerr.decisions import sentences
from relerr.decisions.tested_rows import in_words
from relerr.results import action_text, unadjusted_text, verdict_text
from relerr.results.estimates import Estimates
from relerr.results.groups_text import who_benefits
from relerr.results.verdict_text import join

_CHECK_SIGN = "Check the sign: scores must follow treated minus control, even with better=lower."
_NEARLY_ALL = 0.9  # a blend with more of the leader is hardly another model


def opening(estimates: Estimates) -> tuple[list[str], list[str]]:
    """The answer to the question that was asked, and then the rest."""
    model = [*which_model(estimates), *about_models(estimates)]
    effects = [*verdict_text.average_effect(estimates), *unadjusted_text.raw_effect(estimates)]
    effects += who_benefits(estimates)
    if advice := action_text.whom_to_treat(estimates):
        others = [*action_text.simple_rule(estimates), *effects, *model, *fragility(estimates)]
        return [*advice, *action_text.hints(estimates)], others
    return [*model, *fragility(estimates)], effects


def which_model(estimates: Estimates) -> list[str]:
    """Which to use, and how sure that is. These words name no option."""
    opens = estimates.asked_advice is None
    caveat = sentences.SEE_WARNINGS if opens and estimates.warnings else ""
    return [_use(estimates) + caveat, verdict_text.headline(estimates)]


def about_models(estimates: Estimates) -> list[str]:
    is_usable = _worse_than_nothing(estimates) is None
    found = verdict_text.explanation(estimates, is_usable)
    if not is_usable and estimates.criterion.only_order_counts and not estimates.choice.fitted_here:
        found.insert(0, _CHECK_SIGN)
    if is_usable or estimates.choice.use == "blend":
        found += _blend_advice(estimates)
    return found


def reminders(estimates: Estimates) -> list[str]:
    """What someone who acts on the chosen model later on should know of its comparison."""
    found, advice = [], estimates.advice
    if count := len(estimates.warnings):
        noun = "warning" if count == 1 else "warnings"
        found.append(f"has {count} {noun}. Read its report before you act.")
    if advice is not None and estimates.earlier_advice and action_text.picks_differ(advice):
        order = sentences.order(advice)
        found.append(f'advised: "{order}" The column treat holds the picks of the model.')
    return found


def effect_of(estimates: Estimates) -> str:
    """Such as "the effect of coupon on spend"."""
    return f"the effect of {_treatment_name(estimates)} on {estimates.outcome}"


def _treatment_name(estimates: Estimates) -> str:
    return sentences.name_of_arm(estimates.basis.treated, estimates.basis.treatment_name)


def _use(estimates: Estimates) -> str:
    """It is as sure as the headline that follows it."""
    verdict, leader, advice = estimates.verdict, estimates.leader, estimates.asked_advice
    aim = estimates.criterion.reads.aim.format(effect=effect_of(estimates))
    if estimates.basis.tested_share < 1:
        aim += f" among rows like {in_words(estimates.basis.rows, estimates.basis.tested_share)}"
    followed = advice.advised.policy if advice and advice.follows_candidate else None
    if worse := _worse_than_nothing(estimates):
        but = f" The advice takes only the picks of {followed}." if followed else ""
        if verdict.pairs:
            return f"Do not use any of these to {aim}: even the best {worse}.{but}"
        return f"Do not use {leader} to {aim}: it {worse}.{but}"
    if estimates.is_blended:
        opening = "To" if advice is None or followed else "If you need a model to"
        return f"{opening} {aim}, use {_blend(estimates)}."
    is_useful = verdict.beat_constant is None or leader in verdict.beat_constant
    is_unvalued = estimates.criterion.is_policy_value and estimates.leaders_measure is None
    if is_unvalued and followed not in (None, leader):
        return f"If you need a model to {aim}, {followed} is the best guess."
    if verdict.winner is None or not (is_useful or verdict.pairs):
        return f"If you need a model to {aim}, {leader} is the best guess."
    if estimates.criterion.judges_decisions and advice is not None and followed != leader:
        return f"If you need a model to {aim}, use {leader}."
    if is_useful or leader in estimates.choice.constants:
        return f"Use {leader} to {aim}."
    rivals = [name for name in verdict.candidates if name != leader]
    return f"Use {leader} rather than {'the others' if rivals[1:] else rivals[0]} to {aim}."


def _worse_than_nothing(estimates: Estimates) -> str | None:
    """How the leader is shown to do worse than no model at all, if it is."""
    no_use, advice = estimates.criterion.reads.no_use, estimates.advice
    if estimates.criterion.judges_decisions:
        if not estimates.criterion.is_policy_value or advice is None:
            return None
        lift = next(each.lift for each in advice.candidates if each.policy == estimates.leader)
        if lift is None or lift.high >= 0:
            return None
        return no_use.format(simplest=sentences.doing(advice, advice.simplest))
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
        source = _blend(estimates)
        if source not in estimates.choice.blend and not _worse_than_nothing(estimates):
            source = "that blend"  # its parts were just named
        return [f"The effects come from {source}; the comparison of models is for {leader} alone."]
    if (
        leader in estimates.choice.ensembles
    ):  # already a blend, which more averaging does not improve
        return []
    return [
        f"While the lead is unclear, {_blend(estimates)} is likely to predict better than "
        f"{leader} alone: add use=blend."
    ]


def fragility(estimates: Estimates) -> list[str]:
    fragile, seen = verdict_text.most_fragile_lead(estimates), estimates.confounding
    if fragile is None or seen.covariate_strength is None:
        return []
    rival, strength = fragile
    if strength >= seen.covariate_strength:
        return []
    return [
        f"A hidden confounder weaker than the covariate {seen.strongest_covariate!r} could undo "
        f"the lead of {estimates.leader} over {rival}. If {_treatment_name(estimates)} was "
        "randomised, give its chance with propensity= and this doubt goes away."
    ]
