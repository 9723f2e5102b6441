"""The advice that release 0.3.0 stored, in today's form. It advises what it did then."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relerr.criteria import criterion_named
from relerr.decisions.records import EVERYONE, MODEL, NO_ONE, RULE, PolicyValue, Recommendation
from relerr.decisions.rule import TreeRule
from relerr.decisions.terms import Terms
from relerr.inference.statistics import Interval
from relerr.results.records import Basis, Settings, Verdict, Worth
from relerr.tables.arms import Arms

_NOTHING = Interval(0.0, 0.0, 0.0)


def migrated(
    stored: Mapping[str, Any],
    rule: TreeRule,
    by_arm: Sequence[Worth],
    *,
    settings: Settings,
    basis: Basis,
    verdict: Verdict,
    worth: Worth,
    **_: Any,
) -> Recommendation:
    """Where that release left it open, the advice is the better of everyone and no one."""
    action, share = stored["action"], settings.budget or 1.0
    everyone = [each.treat_everyone or _NOTHING for each in by_arm]
    best = int(np.argmax([each.estimate for each in everyone]))
    shares = [share * (arm == best) for arm in range(len(by_arm))]
    value = Interval(*(share * each for each in everyone[best]))
    policies = [
        PolicyValue(NO_ONE, NO_ONE, 0.0, _NOTHING),
        PolicyValue(EVERYONE, EVERYONE, share, value, shares=shares),
        PolicyValue(RULE, RULE, rule.share, rule.value, Interval(*stored["rule_lift"])),
    ]
    for name in worth.models:
        kind = RULE if name in verdict.rules else MODEL
        value = worth.of(name, "policy_value") or _NOTHING
        if name == verdict.leader:
            lift = Interval(*stored["lift"])
            policies.append(PolicyValue(name, kind, stored["share"], value, lift))
        else:
            policies.append(PolicyValue(name, kind, None, value))
    chosen = {"rule": 2, "leader": 3}.get(action, int(stored["simplest"] > 0))

    control, *treated = rule.arms
    cost = None if settings.cost is None else [settings.cost] * len(treated)
    is_judged = criterion_named(settings.criterion).judges_decisions
    averages = [(each.average_effect or _NOTHING).estimate for each in by_arm]
    return Recommendation(
        policies,
        chosen,
        Terms(settings.better, cost, settings.budget, audience=basis.rows),
        Arms(control, tuple(treated), tuple(treated)),
        settings.level,
        is_asked=settings.cost != 0 or bool(settings.budget) or is_judged,
        averages=averages,
        rule=rule if action == "rule" else None,
        treatment_name=basis.treatment_name,
        outcome_name=basis.outcome_name,
        population=settings.population,
    )
