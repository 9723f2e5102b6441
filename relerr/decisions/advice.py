"""What to do: follow the leader or the rule, or treat everyone or no one."""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.decisions.binned_rows import BinnedRows
from relerr.decisions.policy import Policy, lift_over, policy_value, treat_everyone
from relerr.decisions.rule import TreeRule
from relerr.decisions.rule_search import find_rule
from relerr.inference.best_set import simultaneous_quantile
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise
from relerr.inference.statistics import Interval

_ROUNDING = 1e-9
_NEARLY = 0.95  # a rule that earns this share of the leader's lift is preferred, as it is simpler


@dataclass(frozen=True)
class Advice:
    """`action` is what the data supports: leader, rule, everyone, no one, or unclear.

    `simplest` numbers the best arm to give without targeting, to all rows or to a random budget's
    worth; 0 treats no one. The lifts are what acting on the leader, which treats `share` of the
    rows, and on the rule earn over that.
    """

    action: str
    simplest: int
    share: float
    lift: Interval
    rule_lift: Interval


def advise(
    pairwise: Pairwise, binned: BinnedRows, leaders_value: Interval | None
) -> tuple[Advice, TreeRule]:
    """`leaders_value` is the policy value as the table of models has it."""
    scores, decision = pairwise.scores, pairwise.decision
    everyone = [treat_everyone(scores, decision, arm) for arm in range(len(scores.effects))]
    values = np.array([each.value for each in everyone])
    simplest = int(np.argmax(np.r_[0, values]))
    quantile = simultaneous_quantile(
        scores.covariance_root(everyone),
        pairwise.level,
        scores.units.degrees_of_freedom,
        pairwise.seed,
    )
    margins = scores.std_errors(everyone) * quantile

    leader = pairwise.candidates[pairwise.order[0]]
    lift = _lift(leader, pairwise, simplest)
    if np.abs(lift).max() <= _ROUNDING * margins.max():  # the two policies are one
        lift = Interval(0.0, 0.0, 0.0)
    elif simplest == 0 and leaders_value is not None:
        # The lift over treating no one is the policy value, so the two must share an interval.
        # The lift's own allows for picking the leader by its value, and is needed only then.
        treats_everyone = np.isclose(values, lift.estimate, atol=0).any()
        if pairwise.measure is not policy_value or treats_everyone:
            lift = leaders_value
    share = min(float(np.sum(scores.shares, where=Policy(leader).pays)), decision.budget or 1.0)
    rule, rule_lift = find_rule(binned, pairwise, simplest)

    is_as_good = lift.low <= 0 or rule_lift.estimate >= _NEARLY * lift.estimate
    if rule_lift.low > 0 and is_as_good:
        action = "rule"
    elif lift.low > 0:
        action = "leader"
    elif simplest > 0 and (values - margins)[simplest - 1] > 0:
        action = "everyone"
    else:
        action = "no one" if np.all(values + margins < 0) else "unclear"
    return Advice(action, simplest, share, lift, rule_lift), rule


def _lift(leader: Candidate, pairwise: Pairwise, simplest: int) -> Interval:
    """What acting on the leader earns over the simplest policy, allowing for its being picked."""
    lift = lift_over(policy_value(leader), pairwise.scores, pairwise.decision, simplest)
    [error] = pairwise.scores.std_errors([lift], leader.variance_factor)
    quantile = pairwise.constant_quantile
    if pairwise.measure is not policy_value and len(pairwise.best.members) > 1:
        # Candidates whose gains or ranks move together can still differ in their policies.
        quantile = max(quantile, pairwise.leaders_quantile(_lift_influences(pairwise, simplest)))
    return Interval.around(lift.value, quantile * error)


def _lift_influences(pairwise: Pairwise, simplest: int) -> list[Array]:
    """Of each member of the best set, on some of the rows."""
    rows, influences = pairwise.probed_rows, []
    scores, decision = pairwise.scores.take(rows), pairwise.decision.take(rows)
    for index in pairwise.best.members:
        whole = pairwise.candidates[index]
        part = Candidate(whole.effects[:, rows], scores, decision, is_rule=whole.is_rule)
        lift = lift_over(policy_value(part), scores, decision, simplest)
        influences.append(lift.influence(slice(None)))
    return influences
