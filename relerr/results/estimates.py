"""All that a comparison found, as records of plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from relerr.core.follow_up import Endpoint, outcome_words
from relerr.criteria import criterion_named
from relerr.criteria.records import Criterion
from relerr.decisions.records import Recommendation
from relerr.decisions.rule import TreeRule
from relerr.inference.statistics import Interval
from relerr.results.earlier_advice import migrated
from relerr.results.records import (
    Basis,
    Choice,
    Confounding,
    Groups,
    Settings,
    Unadjusted,
    Verdict,
    Worth,
)

_RECORDS: dict[str, Any] = {
    "settings": Settings,
    "basis": Basis,
    "confounding": Confounding,
    "verdict": Verdict,
    "worth": Worth,
    "groups": Groups,
    "choice": Choice,
    "unadjusted": Unadjusted,
}


@dataclass(frozen=True)
class Estimates:
    """The result over all treated arms, or for one of them.

    `arms` has each treated arm's own estimates if there are several; only the whole has an `advice`
    and a `rule`. `overlap` has those for the overlap population, if overlap fails.
    `earlier_advice` is what release 0.3.0 stored, from which `advice` is then made.
    """

    settings: Settings
    basis: Basis
    confounding: Confounding
    verdict: Verdict
    worth: Worth
    groups: Groups = field(default_factory=Groups)
    choice: Choice = field(default_factory=Choice)
    advice: Recommendation | None = None
    rule: TreeRule | None = None
    arms: list["Estimates"] = field(default_factory=list)
    overlap: "Estimates | None" = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    earlier_advice: dict[str, Any] | None = None
    unadjusted: Unadjusted = field(default_factory=Unadjusted)

    @classmethod
    def from_flat(cls, flat: Mapping[str, Any]) -> "Estimates":
        """Each field goes to the record that has it."""
        rest, records = dict(flat), {}
        if rest.get("fitted_here"):  # before format 4, a learner's name had to tell its kind
            for key, name in (("constants", "constant"), ("ensembles", "ensemble")):
                rest.setdefault(key, [name] if name in rest["candidates"] else [])
        for name, record in _RECORDS.items():
            own = [each.name for each in fields(record) if each.name in rest]
            records[name] = record(**{key: rest.pop(key) for key in own})
        if isinstance(earlier := rest.get("advice"), dict):
            everyone = [each.worth for each in rest.get("arms") or ()] or [records["worth"]]
            advice = migrated(earlier, rest["rule"], everyone, **records)
            advice = replace(advice, has_warnings=bool(rest["warnings"]))
            rest |= {"advice": advice, "earlier_advice": earlier}
        return cls(**records, **rest)

    def flat(self) -> dict[str, Any]:
        """The records' fields, side by side with the others."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found |= vars(value) if name in _RECORDS else {name: value}
        earlier = found.pop("earlier_advice", None)
        return found | {"advice": earlier or (self.advice and self.advice.to_dict())}

    @property
    def leader(self) -> str:
        return self.verdict.leader

    @property
    def endpoint(self) -> Endpoint | None:
        """None unless the outcome is a time to an event."""
        target, horizon = self.settings.target, self.settings.horizon
        if target is None or horizon is None:
            return None
        return Endpoint(target, horizon, self.basis.outcome_name, self.basis.event_name)

    @property
    def outcome(self) -> str:
        return outcome_words(self.basis.outcome_name, self.endpoint)

    @property
    def asked_advice(self) -> Recommendation | None:
        """The advice, if a decision was asked for. Otherwise nothing gives an order."""
        return self.advice if self.advice is not None and self.advice.is_asked else None

    @property
    def criterion(self) -> Criterion:
        return criterion_named(self.settings.criterion)

    @property
    def leaders_measure(self) -> Interval | None:
        return self.worth.of(self.leader, self.criterion.measure.name)

    @property
    def each_arm(self) -> list["Estimates"]:
        return self.arms or [self]

    @property
    def is_blended(self) -> bool:
        """Whether a learner other than the leader has a part in the chosen model."""
        return self.choice.use == "blend" and self.choice.blend[self.leader] < 1
