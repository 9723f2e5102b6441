"""Who benefits, in plain words."""

from relerr.render.numbers import number
from relerr.results.estimates import Estimates
from relerr.results.records import Subgroup
from relerr.results.verdict_text import join

_MOST_DRIVERS = 4


def who_benefits(estimates: Estimates) -> list[str]:
    if not estimates.groups.drivers:
        return []
    level = estimates.settings.level
    named = estimates.groups.clear_drivers(level)
    if not named:
        return ["The effect is not shown to vary with any one covariate."]
    shown = named[:_MOST_DRIVERS]
    if len(named) > _MOST_DRIVERS:
        shown.append(f"{len(named) - _MOST_DRIVERS} more")
    sentence = f"The effect varies with {join(shown, 'and')}."
    by_arm: dict[str | None, list[Subgroup]] = {}
    for each in estimates.groups.subgroups:
        if each.covariate == named[0]:
            by_arm.setdefault(each.arm, []).append(each)
    for own in estimates.arms:  # only the arms whose own test names it
        if named[0] not in own.groups.clear_drivers(level):
            by_arm.pop(own.basis.treated, None)
    for arm, groups in by_arm.items():
        low, high = (pick(groups, key=lambda each: each.effect.estimate) for pick in (min, max))
        sentence += (
            f" {'It' if arm is None else f'That of {arm}'} is lowest where {named[0]} is "
            f"{low.group} ({number(low.effect.estimate)}), and highest where it is {high.group} "
            f"({number(high.effect.estimate)})."
        )
    return [sentence]
