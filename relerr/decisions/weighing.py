"""Which policy to advise: the one that is expected to earn most, proven or not.

Noisy estimates would often pick the worse of two near-equal policies. So the leading model is
preferred unless it is estimated to be behind, and another must be clearly ahead of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from relerr.decisions.appraisal import Appraisal, Figure
from relerr.decisions.orders import OrderCurve
from relerr.inference.pairs import Pairwise
from relerr.inference.statistics import Interval

# In standard errors of the gap between two policies.
_CLEARLY_AHEAD, _RULE_AHEAD = 1.0, 0.5  # there is one rule, but there can be many other models
_WITHIN_REACH = 4.0  # luck could not put a policy further behind, even the luck of being picked
_FOR_SIMPLICITY = 0.05  # the share of a model's lift that a rule may give up


@dataclass(frozen=True, eq=False)
class Option:
    """A policy on offer. One that is not `open` is shown, but cannot be advised."""

    name: str
    kind: str
    found: Appraisal
    is_open: bool = True
    curves: list[OrderCurve] | None = None
    is_guess: bool = False


def best_option(simplest: Option, rule: Option, candidates: Sequence[Option]) -> Option:
    """The `candidates` come best first, by the criterion. An open `rule` has a lift above 0."""
    best, (leader, *others) = simplest, candidates
    if leader.is_open and leader.found.lift.expected > 0:
        best = leader
    clear = [each for each in others if each.is_open and _lead(each, best, _CLEARLY_AHEAD) > 0]
    best = max(clear, key=lambda each: each.found.lift.expected, default=best)
    if not rule.is_open:
        return best
    head_start = _FOR_SIMPLICITY * best.found.lift.expected
    return rule if best is simplest or _lead(rule, best, _RULE_AHEAD) + head_start > 0 else best


def picked_intervals(
    chosen: Option, rivals: Sequence[Appraisal], pairwise: Pairwise
) -> tuple[Interval, Interval]:
    """Its value and its lift. They hold together with those of the `rivals` within its reach."""
    own = chosen.found
    near = [
        each
        for each in rivals
        if own.lift.estimate - each.lift.estimate < _WITHIN_REACH * own.lift.error_of_gap(each.lift)
    ]

    def interval(figures: list[Figure]) -> Interval:
        return figures[0].interval(pairwise.leaders_quantile([each.influence for each in figures]))

    return (
        interval([each.value for each in (own, *near)]),
        interval([each.lift for each in (own, *near)]),
    )


def _lead(option: Option, other: Option, errors: float) -> float:
    """How much more it is expected to earn, less so many standard `errors`."""
    own, theirs = option.found.lift, other.found.lift
    return own.expected - theirs.expected - errors * own.error_of_gap(theirs)
