"""The roles that a column can have, besides the treatment, the outcome and the covariates.

Python's arguments, the reading of files and the command's settings all follow this table. Nothing
heavy loads with it, as the command reads it before it has seen any data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Role:
    """A value for each row, which must not be missing. `CheckedRows.columns` holds it by `name`.

    Attributes
    ----------
    name
        Also its keyword and its setting, so no other setting may have it.
    usage
        Its line in the help of `compare` and `select`, unless that has one elsewhere.
    holds_labels
        Labels of groups, which become codes from 0. Any other role holds numbers.
    may_be_number
        Whether one number may stand for a column, as it may for any role `by_arm`.
    by_arm
        Whether it has a number for each "treated" arm, or is a "chance" of each arm, which with
        the control's must add up to 1. Such a role has a row for each treated arm.
    may_be_covariate
        Whether covariates= may name its column too. It is left out by default, and the command
        says so if it is `often_a_covariate`.
    in_training
        Whether the rows of train= may have it. They need not.
    is_invalid, requirement
        Marks the numbers that are refused, and says what is needed.
    """

    name: str
    usage: str = ""
    holds_labels: bool = False
    may_be_number: bool = False
    by_arm: Literal["treated", "chance"] | None = None
    may_be_covariate: bool = False
    often_a_covariate: bool = False
    in_training: bool = False
    is_invalid: Callable[[Any], Any] | None = None
    requirement: str = ""

    def __post_init__(self) -> None:
        if self.holds_labels and self.by_arm:
            raise ValueError(f"The role {self.name!r} cannot hold labels for each arm.")

    @property
    def takes_number(self) -> bool:
        return self.may_be_number or self.by_arm is not None


_ROLES = (
    Role(
        "propensity",
        usage="the known chance of treatment: a number, a column, or '{ARM:X,...}'",
        by_arm="chance",
        may_be_covariate=True,
        in_training=True,
        is_invalid=lambda chances: (chances < 0) | (chances > 1),
        requirement="Give each row's chance of treatment, from 0 to 1.",
    ),
    Role(
        "weights",
        usage="sampling weights",
        may_be_covariate=True,
        often_a_covariate=True,
        in_training=True,
        is_invalid=lambda weights: weights < 0,
        requirement="Weights cannot be negative.",
    ),
    Role(
        "clusters",
        usage="groups of related rows",
        holds_labels=True,
        may_be_covariate=True,
        in_training=True,
    ),
    Role("cost", by_arm="treated", may_be_covariate=True, often_a_covariate=True),
    Role(
        "outcome_value",
        may_be_number=True,
        may_be_covariate=True,
        often_a_covariate=True,
        is_invalid=lambda values: values < 0,
        requirement="Give what one unit is worth, from 0 up. For a bad outcome, add better=lower.",
    ),
    Role("event", in_training=True),
    Role("folds", holds_labels=True),
)
ROLES = {role.name: role for role in _ROLES}
