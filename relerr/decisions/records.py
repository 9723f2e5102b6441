"""The policies that were weighed and the one that is advised, as plain values."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import Endpoint, outcome_words
from relerr.decisions.allocation import Offers, offers_of, votes_for
from relerr.decisions.orders import OrderCurve, effects_by_order
from relerr.decisions.rule import TreeRule
from relerr.decisions.terms import Terms
from relerr.decisions.tested_rows import TestedRows
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval
from relerr.tables.arms import Arms

NO_ONE, EVERYONE, RULE, MODEL = "no one", "everyone", "rule", "model"
TESTED = "tested rows"  # it stands in for everyone, where some rows were not tested
LIKE = 0.1  # the share by which a new list's mean may differ from that of the rows that were valued


@dataclass(frozen=True)
class PolicyValue:
    """What a policy earns per row, against treating no one and against the simplest policy.

    `shares` are those of the rows that get each treated arm, and `spend` is the mean cost. These
    and the `lift` are None where an earlier release did not store them. One that `is_confined` is
    cut down to the tested rows. A value that `is_guess` rests on rows that were hardly ever
    treated, and is not shown.
    """

    policy: str
    kind: str
    share: float | None
    value: Interval
    lift: Interval | None = None
    shares: list[float] | None = None
    spend: float | None = None
    is_confined: bool = False
    is_guess: bool = False

    @property
    def label(self) -> str:
        """Its name, which must not pass for that of the whole policy."""
        return f"{self.policy} (tested rows only)" if self.is_confined else self.policy


@dataclass(frozen=True)
class Recommendation:
    """All that is needed to word the advice and to follow it.

    Attributes
    ----------
    policies, chosen
        No one, everyone, the rule and then the candidates; and the place of the advised one.
    is_asked
        Whether a decision was asked for: by a cost, a value, a limit or the criterion.
    averages, rule, curves
        What to follow: each arm's effect for "everyone"; the rule that relerr found; or, for a
        model whose scores only rank, each arm's benefit along its order.
    mean_prices
        The mean of the outcome's value and then of each arm's cost, on the rows that were valued.
    noise, cluster_correlation
        By which a holdout is sized: the residual standard deviation of what a row on the list
        brings in, and, if there were clusters, the residuals' correlation within one.
    tested
        The rows to which the advice keeps, if others had no chance of some arm.
    endpoint, endpoint_mean
        What was measured, if the outcome is a time to an event; and its highest mean in an arm.
    """

    policies: list[PolicyValue]
    chosen: int
    terms: Terms
    arms: Arms
    level: float
    is_asked: bool
    averages: list[float]
    rule: TreeRule | None = None
    curves: list[OrderCurve] | None = None
    treatment_name: str | None = None
    outcome_name: str | None = None
    population: str = "all"
    has_warnings: bool = False
    mean_prices: list[float] | None = None
    noise: float | None = None
    cluster_correlation: float | None = None
    tested: TestedRows | None = None
    endpoint: Endpoint | None = None
    endpoint_mean: float | None = None

    @property
    def outcome(self) -> str:
        return outcome_words(self.outcome_name, self.endpoint)

    @property
    def advised(self) -> PolicyValue:
        return self.policies[self.chosen]

    @property
    def everyone(self) -> PolicyValue:
        return self.policies[1]

    @property
    def candidates(self) -> list[PolicyValue]:
        return self.policies[3:]

    @property
    def simplest(self) -> PolicyValue:
        pays = self.everyone.value.estimate > 0 and not self.everyone.is_guess
        return self.everyone if pays else self.policies[0]

    @property
    def follows_candidate(self) -> bool:
        return self.advised.kind in (RULE, MODEL) and self.rule is None

    def has_like_prices(self, decision: Decision) -> bool:
        """Whether a new list's costs and values are those under which the advice was chosen."""
        if self.mean_prices is None:
            return True
        fixed = [self.terms.outcome_value, *[self.terms.cost] * len(self.arms.treated)]
        prices = decision.prices(len(self.arms.treated))
        return all(
            _is_like(new, old, varied=number is None)
            for new, old, number in zip(prices, self.mean_prices, fixed, strict=True)
        )

    def reads_covariates(self, decision: Decision) -> bool:
        """Whether it takes the covariates to tell which rows are like the tested ones."""
        if self.tested is None or self.advised.kind == NO_ONE:
            return False
        is_ranked_alike = decision.limits_spend == (self.terms.max_spend is not None)
        return self.tested.cut is None or not (is_ranked_alike and self.has_like_prices(decision))

    def offers(
        self, decision: Decision, rows: int, given: Array | None, like_tested: Array | None = None
    ) -> Offers:
        """For a list of so many `rows`.

        `given` are the predictions of the candidate that is followed, or the arms of the rule.
        Where it `reads_covariates`, the rows that are `like_tested` must be marked.
        """
        offers = self._offers(decision, rows, given, like_tested)
        if self.reads_covariates(decision):
            assert like_tested is not None
            return offers.only(like_tested)
        if self.tested is not None and self.tested.cut is not None:
            return offers.only(offers.priority[0] > self.tested.cut)
        return offers

    def _offers(
        self, decision: Decision, rows: int, given: Array | None, like_tested: Array | None
    ) -> Offers:
        arms = len(self.arms.treated)
        if self.advised.kind in (EVERYONE, TESTED):
            return offers_of(np.broadcast_to(np.c_[self.averages], (arms, rows)), decision)
        if self.advised.kind == NO_ONE or given is None:
            return offers_of(votes_for(np.zeros(rows), arms), decision, is_rule=True)
        if self.rule is not None:
            given = votes_for(given, arms)
        elif self.curves is not None and rows:
            given = effects_by_order(given, self.curves, decision.sign, like_tested)
        return offers_of(given, decision, is_rule=self.advised.kind == RULE)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which JSON can hold."""
        return asdict(self) | {"arms": self.arms.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Recommendation":
        def policy(stored: dict[str, Any]) -> PolicyValue:
            intervals: dict[str, Any] = {
                key: stored[key] and Interval(*stored[key]) for key in ("value", "lift")
            }
            return PolicyValue(**stored | intervals)

        typed: dict[str, Any] = {
            "policies": list(map(policy, data["policies"])),
            "terms": Terms(**data["terms"]),
            "arms": Arms.from_dict(data["arms"]),
            "rule": data["rule"] and TreeRule.from_dict(data["rule"]),
            "curves": data["curves"] and [OrderCurve(**each) for each in data["curves"]],
            "tested": data.get("tested") and TestedRows.from_dict(data["tested"]),
            "endpoint": data.get("endpoint") and Endpoint(**data["endpoint"]),
        }
        return cls(**data | typed)


def _is_like(new: Array, old_mean: float, varied: bool) -> bool:
    if new.size == 0:
        return True
    if not varied:
        return bool(np.allclose(new, old_mean, atol=0))
    # The mean of a short list can be far off by chance.
    chance = 3 * max(new.std(), abs(old_mean)) / np.sqrt(new.size) if new.ndim else 0
    return bool(abs(new.mean() - old_mean) <= LIKE * abs(old_mean) + chance)
