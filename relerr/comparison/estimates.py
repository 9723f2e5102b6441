"""All that a comparison found, as plain values and as tables. It holds no row of the data."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from relerr.comparison.rule import TreeRule
from relerr.inference.criteria import MEASURES
from relerr.inference.models import Band
from relerr.inference.statistics import Interval

_PAIR_COLUMNS = ("first", "second", "delta", "std_error", "ci_low", "ci_high", "p_value", "winner")
_SENSITIVITY_COLUMNS = ("first", "second", "delta", "robustness_value", "interval_robustness_value")
_SIMULTANEOUS_COLUMNS = {
    "first": "first",
    "second": "second",
    "delta": "delta",
    "ci_low": "joint_low",
    "ci_high": "joint_high",
    "winner": "joint_winner",
}


ABSENT = Interval(math.nan, math.nan, math.nan)


class Lead(NamedTuple):
    """A pair as a reader sees it: the one ahead comes first, so more is always better."""

    ahead: str
    behind: str
    lead: Interval
    p_value: float


@dataclass(frozen=True)
class PairResult:
    """`ci_low`, `ci_high` and `winner` are for this pair alone, the `joint_` ones for all pairs.

    `best_low` and `best_high` allow for the trailing candidate's rivals. Older results lack them.
    """

    first: str
    second: str
    delta: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    winner: str | None
    joint_low: float
    joint_high: float
    joint_winner: str | None
    rows_to_decide: int | None
    clipped_rows: int
    warning_codes: list[str]
    robustness_value: float | None = None
    interval_robustness_value: float | None = None
    best_low: float | None = None
    best_high: float | None = None

    @property
    def as_lead(self) -> Lead:
        if self.delta > 0:
            lead = Interval(self.delta, self.ci_low, self.ci_high)
            return Lead(self.second, self.first, lead, self.p_value)
        lead = Interval(0 - self.delta, 0 - self.ci_high, 0 - self.ci_low)
        return Lead(self.first, self.second, lead, self.p_value)

    @property
    def deciding_interval(self) -> tuple[float, float]:
        """The interval that the best set rests on."""
        if self.best_low is None or self.best_high is None:
            return self.joint_low, self.joint_high
        return self.best_low, self.best_high


@dataclass(frozen=True)
class Subgroup:
    """`predicted` is the leader's mean effect there. `arm` is given if there are several."""

    covariate: str
    group: str
    rows: int
    effect: Interval
    predicted: float | None
    arm: str | None = None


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


@dataclass(frozen=True)
class Estimates:
    """`best_set` starts with the best estimate.

    `rows_to_decide` is about how many evaluation rows would leave that candidate alone in the set.
    The two lists of counts are histograms of the propensity, in equal bins from 0 to 1.

    The fields with a default came with later formats; None or nothing in one means not known.
    `models` maps a candidate, then a measure, to its interval; `curves` a kind, then a candidate.
    `arms` has each treated arm's own estimates if there are several, and `overlap` those for the
    overlap population if overlap fails. `cost` is None where it varies. `fitted_here` is true if
    relerr fitted the candidates, on `folds` folds. `drivers` maps each covariate to its p-value,
    the strongest first. `rules` names the candidates that are rules. A selection has each
    learner's weight in the `blend`, and its `use` says whether that or the leader predicts.
    """

    candidates: list[str]
    pairs: list[PairResult]
    best_set: list[str]
    rows_to_decide: int | None
    warnings: list[str]
    notes: list[str]
    level: float
    critical_value: float
    population: str
    nuisance: str
    seed: int
    clip: float | None
    rows: int
    treated_rows: int
    train_rows: int
    clusters: int | None
    weighted: bool
    covariates: list[str]
    control_counts: list[int]
    treated_counts: list[int]
    criterion: str = "error"
    better: str = "higher"
    cost: float | None = 0.0
    budget: float | None = None
    control: str | None = None
    treated: str | None = None
    folds: int | None = None
    fitted_here: bool = False
    models: dict[str, dict[str, Interval | None]] = field(default_factory=dict)
    beat_constant: list[str] | None = None
    average_effect: Interval | None = None
    treat_everyone: Interval | None = None
    strongest_covariate: str | None = None
    covariate_strength: float | None = None
    curves: dict[str, dict[str, Band]] = field(default_factory=dict)
    arms: list["Estimates"] = field(default_factory=list)
    overlap: "Estimates | None" = None
    treatment_name: str | None = None
    outcome_name: str | None = None
    rules: list[str] = field(default_factory=list)
    by: list[str] = field(default_factory=list)
    drivers: dict[str, float] | None = None
    subgroups: list[Subgroup] = field(default_factory=list)
    rule: TreeRule | None = None
    advice: Advice | None = None
    blend: dict[str, float] = field(default_factory=dict)
    use: str = "leader"

    @property
    def winner(self) -> str | None:
        return self.best_set[0] if len(self.best_set) == 1 else None

    @property
    def leader(self) -> str:
        return self.best_set[0]

    @property
    def weights_in_use(self) -> dict[str, float]:
        leader = {name: float(name == self.leader) for name in self.candidates}
        return dict(self.blend) if self.use == "blend" else leader

    def pairs_of(self, name: str) -> list[PairResult]:
        return [pair for pair in self.pairs if name in (pair.first, pair.second)]

    def pairs_shown(self, most: int) -> list[PairResult]:
        """Every pair, or if there are more than `most`, the leader's closest."""
        if len(self.pairs) <= most:
            return self.pairs
        own = self.pairs_of(self.leader)
        return own if len(own) <= most else sorted(own, key=lambda pair: -pair.p_value)[:most]


def pairs_frame(estimates: Estimates) -> pd.DataFrame:
    return _frame(estimates, {column: column for column in _PAIR_COLUMNS})


def simultaneous_frame(estimates: Estimates) -> pd.DataFrame:
    return _frame(estimates, _SIMULTANEOUS_COLUMNS)


def models_frame(estimates: Estimates) -> pd.DataFrame:
    columns: dict[str, list[str] | list[float]] = {"candidate": estimates.candidates}
    for measure in MEASURES:
        found = [
            estimates.models.get(name, {}).get(measure) or ABSENT for name in estimates.candidates
        ]
        for suffix, values in zip(("", "_low", "_high"), zip(*found, strict=True), strict=True):
            columns[measure + suffix] = list(values)
    return pd.DataFrame(columns)


def sensitivity_frame(estimates: Estimates) -> pd.DataFrame:
    frame = _frame(estimates, {column: column for column in _SENSITIVITY_COLUMNS})
    frame["strongest_covariate"] = estimates.strongest_covariate
    frame["covariate_strength"] = estimates.covariate_strength
    return frame.astype(dict.fromkeys([*_SENSITIVITY_COLUMNS[2:], "covariate_strength"], float))


def drivers_frame(estimates: Estimates) -> pd.DataFrame:
    drivers = list((estimates.drivers or {}).items())
    return pd.DataFrame(drivers, columns=["covariate", "p_value"]).astype({"p_value": float})


def subgroups_frame(estimates: Estimates) -> pd.DataFrame:
    numbers = ["effect", "effect_low", "effect_high", "predicted"]
    frame = pd.DataFrame(
        [
            (each.covariate, each.group, each.rows, *each.effect, each.predicted, each.arm)
            for each in estimates.subgroups
        ],
        columns=["covariate", "group", "rows", *numbers, "arm"],
    ).astype({"rows": int} | dict.fromkeys(numbers, float))
    return frame if estimates.arms else frame.drop(columns="arm")


def _frame(estimates: Estimates, field_of: dict[str, str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            # As text, pandas would turn an undecided pair's None into NaN.
            column: pd.Series(
                [getattr(pair, field) for pair in estimates.pairs],
                dtype=object if column == "winner" else None,
            )
            for column, field in field_of.items()
        }
    )
