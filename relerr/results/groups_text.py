"""Who benefits, in plain words."""

from relerr.inference.statistics import Interval
from relerr.results import endpoint_text
from relerr.results.estimates import Estimates
from relerr.results.verdict_text import join, with_interval

_MOST_DRIVERS = 4
_MOST_ARMS = 2  # whose groups are named, the clearest first
_WEIGHTED = "The groups are weighted towards rows that could have had either arm."


def who_benefits(estimates: Estimates) -> list[str]:
    if not estimates.groups.drivers:
        return []
    named = estimates.groups.clear_drivers(estimates.settings.level)
    apart = (each.covariate for each in estimates.groups.subgroups if each.side)
    named += [name for name in dict.fromkeys(apart) if name not in estimates.groups.drivers]
    sentences = ["The effect is not shown to vary with any one covariate."]
    if named:
        shown = named[:_MOST_DRIVERS]
        if len(named) > _MOST_DRIVERS:
            shown.append(f"{len(named) - _MOST_DRIVERS} more")
        arms = sorted(
            estimates.each_arm, key=lambda arm: (arm.groups.drivers or {}).get(named[0], 1)
        )
        by_arm = [_standouts(arm, named[0], bool(estimates.arms)) for arm in arms]
        sentences = [f"The effect varies with {join(shown, 'and')}."]
        sentences += [each for each in by_arm if each][:_MOST_ARMS]
    if estimates.settings.population == "overlap" and (named or estimates.groups.subgroups):
        sentences.append(_WEIGHTED)
    return [" ".join(sentences)]


def _standouts(arm: Estimates, driver: str, names_arm: bool) -> str | None:
    """The groups that are shown to differ from the average. Older results do not record any."""
    clauses: list[str] = []
    for each in sorted(arm.groups.subgroups, key=lambda each: each.side or ""):
        low, high = each.picked_low, each.picked_high
        if each.covariate == driver and low is not None and high is not None:
            where = "where it is" if clauses else f"average where {driver} is"
            picked = Interval(each.effect.estimate, low, high)
            effect = with_interval(picked)
            if arm.endpoint is not None and arm.endpoint.target == "survival":
                effect = endpoint_text.amount(arm.endpoint, picked)  # as the average is told
            clauses.append(f"{each.side} {where} {each.group}, at {effect}")
    subject = f"That of {arm.basis.treated}" if names_arm else "It"
    return f"{subject} is {', and '.join(clauses)}." if clauses else None
