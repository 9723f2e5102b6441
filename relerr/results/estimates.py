"""All that a comparison found, as records of plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from relerr.criteria import criterion_named
from relerr.criteria.records import Criterion
from relerr.decisions.advice import Advice
from relerr.decisions.rule import TreeRule
from relerr.inference.statistics import Interval
from relerr.results.records import Basis, Choice, Confounding, Groups, Settings, Verdict, Worth

_RECORDS: dict[str, Any] = {
    "settings": Settings,
    "basis": Basis,
    "confounding": Confounding,
    "verdict": Verdict,
    "worth": Worth,
    "groups": Groups,
    "choice": Choice,
}


@dataclass(frozen=True)
class Estimates:
    """The result over all treated arms, or for one of them.

    `arms` has each treated arm's own estimates if there are several; only the whole has an `advice`
    and a `rule`. `overlap` has those for the overlap population, if overlap fails.
    """

    settings: Settings
    basis: Basis
    confounding: Confounding
    verdict: Verdict
    worth: Worth
    groups: Groups = field(default_factory=Groups)
    choice: Choice = field(default_factory=Choice)
    advice: Advice | None = None
    rule: TreeRule | None = None
    arms: list["Estimates"] = field(default_factory=list)
    overlap: "Estimates | None" = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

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
        return cls(**records, **rest)

    def flat(self) -> dict[str, Any]:
        """The records' fields, side by side with the others."""
        found: dict[str, Any] = {}
        for name, value in vars(self).items():
            found |= vars(value) if name in _RECORDS else {name: value}
        return found

    @property
    def leader(self) -> str:
        return self.verdict.leader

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
