"""A plan that was drawn: its facts as plain values, and what it holds for each row."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from relerr.campaigns.design import Design
from relerr.core.arrays import Array
from relerr.core.follow_up import Endpoint
from relerr.inference.candidate import Decision
from relerr.inference.statistics import Interval, RowIndex
from relerr.tables.arms import Arms, arm_text
from relerr.tables.plan_columns import CLUSTER

# Each call gives them again, some rows at a time: every row's ID; the drawn rows' covariates.
Identifiers = Callable[[], Iterator[pd.Series]]
Covariates = Callable[[], Iterator[Array]]


@dataclass(frozen=True)
class Campaign:
    """What is known of a plan without its rows.

    Attributes
    ----------
    advice, outcome_name, level, noise
        The advice in words, the outcome that it is for, the level of its intervals, and the
        residual standard deviation of what a listed row brought in when it was chosen.
    promise, power, margin, least_holdout
        What the list should earn per row of the plan; the chance that a review shows it to pay if
        so; half the width of that review's total; and the least holdout that would do, if any
        would. Each is None if it is not known.
    spend, doubt
        The cost of what is to be treated; and why the promise is rough, or is not known.
    rival_use
        How many times the limit the rival's own list would take, if it passes that.
    endpoint, endpoint_mean
        What the model was chosen for, if that is a time to an event; and its best arm's mean.
    """

    arms: Arms
    design: Design
    seed: int
    level: float
    advice: str | None
    outcome_name: str | None
    noise: float | None
    promise: Interval | None
    power: float | None
    margin: float | None
    least_holdout: float | None
    spend: float
    doubt: str | None = None
    rival_use: float | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    endpoint: Endpoint | None = None
    endpoint_mean: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which JSON can hold."""
        return asdict(self) | {"arms": self.arms.to_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Campaign":
        typed: dict[str, Any] = {
            "arms": Arms.from_dict(data["arms"]),
            "design": Design(**data["design"]),
            "promise": data["promise"] and Interval(*data["promise"]),
            "endpoint": data.get("endpoint") and Endpoint(**data["endpoint"]),
        }
        return cls(**data | typed)


@dataclass(frozen=True, eq=False)
class Draw:
    """For each row: the arm that is `advised`, the `rival`'s, and the one to `treat` it with.

    `clusters` are codes from 0. `decision` has the costs and values of the `drawn` rows alone.
    """

    campaign: Campaign
    advised: Array
    rival: Array | None
    treat: Array
    clusters: Array | None
    decision: Decision

    def __len__(self) -> int:
        return len(self.treat)

    @cached_property
    def pairs(self) -> Array:
        return self.campaign.design.pairs(self.advised, self.rival)

    @cached_property
    def drawn(self) -> Array:
        """Marks the rows whose arm was left to chance."""
        return np.asarray(self.campaign.design.is_drawn[self.pairs])

    @property
    def held_out(self) -> Array:
        """Marks the listed rows that go untreated, but for those that went to the rival."""
        untreated = (self.advised > 0) & (self.treat == 0)
        return np.asarray(untreated if self.rival is None else untreated & (self.rival > 0))

    def units(self, marked: Array) -> int:
        return count_units(marked, self.clusters)

    @property
    def unit_name(self) -> str:
        return "rows" if self.clusters is None else "clusters"

    def columns(self, rows: RowIndex, index: pd.Index) -> pd.DataFrame:
        """Those of `Plan.table`, for some of the rows."""
        arms, chances = self.campaign.arms, self.campaign.design.chances
        pairs = self.pairs[rows]
        found = {
            "advised": arms.decisions(self.advised[rows]),
            "treat": arms.decisions(self.treat[rows]),
            "propensity": chances[:, 1:].sum(axis=1).round(10)[pairs],
        }
        if len(arms.treated) > 1:
            for label, chance in zip((arms.control, *arms.treated), chances.T, strict=True):
                found[f"propensity_{arm_text(label)}"] = chance[pairs]
        if self.rival is not None:
            found["rival"] = arms.decisions(self.rival[rows])
        if self.clusters is not None:
            found[CLUSTER] = self.clusters[rows].astype(np.int64)
        return pd.DataFrame(found, index)


def count_units(marked: Array, clusters: Array | None) -> int:
    """How many clusters the `marked` rows lie in, or else how many they are."""
    return int(np.count_nonzero(marked if clusters is None else np.bincount(clusters[marked])))
