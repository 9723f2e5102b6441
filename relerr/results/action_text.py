"""What goes with the advice: the simple rule, and what could make a reader act wrongly on it."""

from relerr.decisions import sentences
from relerr.decisions.records import NO_ONE, PolicyValue, Recommendation
from relerr.render.numbers import share_text
from relerr.results.estimates import Estimates
from relerr.results.verdict_text import with_interval

PICKS_DIFFER = "Beside the effects, the column treat has the model's own picks, and not the advice."
_MOST_CANDIDATES = 5


def whom_to_treat(estimates: Estimates) -> list[str]:
    """The advice, in words that name no option. Nothing, unless a decision was asked for."""
    if (advice := estimates.asked_advice) is None:
        return []
    found = sentences.sentences(advice)
    if estimates.settings.population == "overlap":
        found.append(
            "This is about rows that could have had either arm. It does not tell what to do with "
            "the others."
        )
    return found


def hints(estimates: Estimates) -> list[str]:
    """For the analyst: the options that could change the advice."""
    if (advice := estimates.asked_advice) is None:
        return []
    found, terms = [], advice.terms
    if terms.is_free and advice.advised.kind != NO_ONE:
        found.append("If treating has a cost, add cost=.")
    averages = [each.worth.average_effect for each in estimates.each_arm]
    is_lowered = all(each is not None and each.high < 0 for each in averages)
    if terms.better == "higher" and is_lowered:
        found.append(
            f"On average, treating lowers {estimates.outcome}. If that is the aim, add "
            "better=lower."
        )
    if advice.curves is not None:
        found.append(
            f"Only the order of {advice.advised.policy} is used; its scores are not effects."
        )
    best = max(advice.candidates, key=lambda each: each.value.low)
    is_unused = estimates.choice.fitted_here and not estimates.criterion.is_policy_value
    if is_unused and best.value.low > advice.advised.value.estimate:
        found.append(f"Acting on {best.policy} may earn more: check that with criterion=policy.")
    return found


def simple_rule(estimates: Estimates) -> list[str]:
    """A rule that is not advised. One that only fits noise has no questions, and is not told."""
    advice, rule = estimates.asked_advice, estimates.rule
    if advice is None or rule is None or advice.rule is not None or not rule.bins:
        return []
    total = with_interval(sentences.in_total(advice, rule.value))
    among, rows = ("", "the rows") if advice.tested is None else (" for the tested", "all rows")
    return [
        f'The best simple rule{among}, "{rule}", treats {share_text(rule.share)} of {rows} '
        f"and would {sentences.earn(advice)} {total}{sentences.unit(advice)}."
    ]


def policies_shown(estimates: Estimates) -> list[PolicyValue]:
    """No one, everyone, a rule that has questions, and the first few candidates.

    A constant learner would be one of the first two again, with another range.
    """
    advice = estimates.advice
    if advice is None:
        return []
    no_one, everyone, rule = advice.policies[:3]
    rules = [rule] if estimates.rule is not None and estimates.rule.bins else []
    models = [each for each in advice.candidates if each.policy not in estimates.choice.constants]
    first = [
        each
        for each in advice.candidates
        if each in models[:_MOST_CANDIDATES] or each is advice.advised
    ]
    return [each for each in (no_one, everyone, *rules, *first) if not each.is_guess]


def picks_differ(advice: Recommendation) -> bool:
    """Whether the column treat, which has the model's own picks, can differ from the advice."""
    return not advice.follows_candidate or advice.curves is not None
