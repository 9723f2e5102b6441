"""The arms' raw figures in plain words. Where they may be confounded, they are no second answer."""

from relerr.render.numbers import number
from relerr.results.estimates import Estimates
from relerr.results.verdict_text import effect_in_words, join


def raw_effect(estimates: Estimates) -> list[str]:
    """It follows the average effect. A figure that may be no effect gets no interval."""
    is_effect, gaps = estimates.unadjusted.has_equal_chances, []
    for arm in estimates.each_arm:
        if (found := arm.unadjusted.raw_effect) is not None:
            gap = (
                effect_in_words(estimates, found)
                if is_effect
                else _alone(estimates, found.estimate)
            )
            gaps.append(f"{gap} for {arm.basis.treated}" if estimates.arms else gap)
    if not gaps:
        return []
    source = "" if estimates.endpoint is None else " between the Kaplan–Meier curves"
    if is_effect:
        return [f"Unadjusted, the difference{source} is {join(gaps, 'and')}."]
    return [f"The raw difference{source} is {join(gaps, 'and')}, but {_caveat(estimates)}."]


def table_note(estimates: Estimates) -> str:
    """What stands below the page's table of the arms."""
    weighted = "weighted " if estimates.basis.weighted else ""
    note = f"These are unadjusted {weighted}means of {estimates.outcome}."
    if estimates.endpoint is not None:
        note = (
            f"Events are counted up to the horizon. The {weighted}mean is the unadjusted "
            f"{estimates.endpoint.measure}, by Kaplan–Meier."
        )
    if estimates.unadjusted.has_equal_chances:
        return note
    return f"{note} The arms may differ, but {_caveat(estimates)}."


def arm_names(estimates: Estimates) -> list[str]:
    """The control's first. A label such as 1 or N says little without the name of its column."""
    column = estimates.basis.treatment_name or "arm"
    labels = [each.arm for each in estimates.unadjusted.by_arm]
    if all(len(each) == 1 or each in ("True", "False") for each in labels):
        return [f"{column} {each}" for each in labels]
    return labels


def _alone(estimates: Estimates, estimate: float) -> str:
    if estimates.endpoint is not None and estimates.endpoint.target == "survival":
        return f"{number(100 * estimate)} percentage points"
    return number(estimate)


def _caveat(estimates: Estimates) -> str:
    if estimates.confounding.clip is None:
        return "that is not an effect, as the rows' chances of treatment differ"
    return "that is an effect only if all rows had the same chance of treatment"
