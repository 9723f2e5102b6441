"""Values that come as one column for each arm: predictions, decisions, costs and chances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.arms import Arms
from relerr.tables.cells import cite_cells, label_key, listing
from relerr.tables.containers import as_column
from relerr.tables.spellings import (
    TRUTH_WORDS,
    are_yes_and_no,
    exact_codes,
    match_labels,
    truth_key,
)

_ROUNDED_CHANCES = 0.011  # three arms of 0.33 add up to 1
_ROUNDING = 1e-12  # 0.7, 0.2 and 0.1 leave the control no chance


@dataclass(frozen=True, eq=False)
class Decisions:
    """A rule's answers, in place of predictions: whether to treat each row, or its arm's label."""

    values: Any


def cost_columns(values: Any, arms: Arms, subject: str, notes: list[str]) -> list[Any]:
    """Like `treated_columns`, but one column serves for all the arms."""
    if isinstance(values, Mapping) or np.ndim(values) > 1:
        return treated_columns(values, arms, subject, notes)
    return [values] * len(arms.treated)


def treated_columns(values: Any, arms: Arms, subject: str, notes: list[str]) -> list[Any]:
    """A number or a column for each treated arm."""
    if isinstance(values, Decisions):
        return _votes(values.values, arms, subject)
    named = _named_columns(values, arms)
    if named is not None:
        if arms.control in arms.names_of(named) and len(arms.others) > 1:
            raise RelerrError(
                f"{subject} has a column for the control, {arms.control!r}. Give each other arm's "
                f"value against the control, in columns named {listing(arms.treated, 10)}."
            )
        return _pick(named, arms.treated, arms, subject)
    if len(arms.others) > 1 and getattr(values, "shape", ())[1:] == (len(arms.others),):
        notes.append(f"{subject} has unnamed columns, read as {listing(arms.others, 10)}.")
        return [np.asarray(values)[:, arms.others.index(arm)] for arm in arms.treated]
    if len(arms.treated) > 1 and not isinstance(values, Real):
        raise RelerrError(
            f"{subject} needs a column for each of the arms {listing(arms.treated, 10)}, under "
            "that name. To compare one of them with the control, add treated=."
        )
    return [values] * len(arms.treated)


def _votes(values: Any, arms: Arms, subject: str) -> list[Any]:
    """For each treated arm, 1 where a rule gives it and −1 elsewhere."""
    is_single = np.ndim(values) == 0 and not hasattr(values, "to_pandas")
    column = as_column([values] if is_single else values, subject)
    codes, given = exact_codes(column)
    places = _arms_meant(given, arms, subject)
    if (unknown := np.array([*(place is None for place in places), False])[codes]).any():
        allowed = "1 to treat and 0 not to, or " if len(arms.treated) == 1 else ""
        raise RelerrError(
            f"{subject} is a rule, and has {cite_cells(column, unknown)}. Give "
            f"{allowed}one of the arms {listing([arms.control, *arms.treated], 10)} for each row."
        )
    votes = [
        np.array([*(1.0 if place == arm else -1.0 for place in places), np.nan])[codes]
        for arm in range(1, len(arms.treated) + 1)
    ]
    if isinstance(values, pd.Series):
        return [pd.Series(each, values.index) for each in votes]
    return [float(each[0]) if is_single else each for each in votes]


def _arms_meant(answers: list[str], arms: Arms, subject: str) -> list[int | None]:
    """The number of the arm that each of a rule's distinct answers gives, if it is one of ours."""
    labels, compared = [arms.control, *arms.others], [arms.control, *arms.treated]
    named = [None if at is None else labels[at] for at in match_labels(answers, labels)]
    by_label = [compared.index(label) if label in compared else None for label in named]
    keys = list(map(truth_key, answers))
    if len(arms.treated) > 1 or not set(keys) <= {"0", "1"}:
        return by_label
    as_decisions: list[int | None] = list(map(int, keys))
    are_words = all(label_key(answer) in TRUTH_WORDS for answer in answers)
    if None in named or (are_words and are_yes_and_no(labels)):
        return as_decisions
    if not are_words and by_label != as_decisions:
        raise RelerrError(
            f"{subject} is a rule, and its 0 or 1 could mean either a decision or an arm's label. "
            "Give True or yes to treat a row, and False or no not to."
        )
    return by_label


def chance_columns(values: Any, arms: Arms, subject: str) -> list[Any]:
    """The treated arms' chances, and then the control's if it is given."""
    if isinstance(values, pd.Series) and len(values) <= len(arms.others) + 1:
        values = values.to_dict()  # as from value_counts
    named = _named_columns(values, arms, by_arm_always=True)
    if named is not None:
        # With arms set aside, the rest of the chance is not the control's alone.
        has_control = arms.control in arms.names_of(named) or len(arms.treated) < len(arms.others)
        return _pick(
            named, [*arms.treated, arms.control] if has_control else arms.treated, arms, subject
        )
    count = len(arms.others) + 1
    if (
        count > 2
        and isinstance(values, Real)
        and abs(count * float(values) - 1) <= _ROUNDED_CHANCES
    ):
        return [values] * (len(arms.treated) + 1)  # equal arms
    if len(arms.treated) == 1:
        return [values]
    raise RelerrError(
        f"{subject} must map each of the arms {listing([arms.control, *arms.treated], 10)} to its "
        "chance: a number or a column."
    )


def control_chance(treated: Sequence[Array]) -> Array:
    """What the treated arms' chances leave."""
    rest = 1 - np.sum(treated, axis=0)
    return rest if len(treated) == 1 else np.where(np.abs(rest) < _ROUNDING, 0, rest)


def treated_chances(columns: Sequence[Array], arms: Arms, subject: str) -> Array:
    """From `chance_columns`: each treated arm's chance among the arms being compared."""
    chances = np.array(columns)
    total, with_control = chances.sum(axis=0), len(chances) > len(arms.treated)
    if with_control:
        wrong = total > 1 + _ROUNDED_CHANCES
        if len(arms.treated) == len(arms.others):
            wrong |= total < 1 - _ROUNDED_CHANCES
    else:
        wrong = total >= 1
    if wrong.any():
        raise RelerrError(
            f"{subject} gives chances that add up to {total[wrong][0]:.3g}. Those of all arms, "
            "the control included, must add up to 1."
        )
    return chances[:-1] / total if with_control else chances


def _named_columns(values: Any, arms: Arms, by_arm_always: bool = False) -> dict[Any, Any] | None:
    """None unless `values` is a table whose columns are meant as arms."""
    if hasattr(values, "to_pandas"):  # Polars and Arrow
        values = values.to_pandas()
    if not isinstance(values, Mapping | pd.DataFrame):
        return None
    named = dict(values.items())
    if isinstance(values, pd.DataFrame) and len(arms.treated) == 1:
        one_column = len(named) == 1 and (
            len(arms.others) == 1 or not arms.names_of(named).keys() & set(arms.others)
        )
        if one_column or (len(arms.others) == 1 and not by_arm_always):
            return None
    return named


def _pick(
    named: Mapping[Any, Any], labels: Sequence[object], arms: Arms, subject: str
) -> list[Any]:
    name_of = arms.names_of(named)
    if absent := [label for label in labels if label not in name_of]:
        raise RelerrError(
            f"{subject} has nothing for the arm {listing(absent)}; it has {listing(named)}. "
            "Name each column by its arm's label."
        )
    return [named[name_of[label]] for label in labels]
