"""Treatments and outcomes as numbers, and the values that come as one column per arm.

Which label is 1 is never guessed from the alphabet.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import (
    TRUTH_WORDS,
    cite_cells,
    label_codes,
    label_key,
    listing,
    tidy_label,
    truth_values,
)
from relerr.tables.containers import as_column
from relerr.tables.limits import LIMITS, check_limit
from relerr.tables.numbers import parse_numbers, reads_as_number, require_numbers

SET_ASIDE = -1
_ROUNDED_CHANCES = 0.011  # three arms of 0.33 add up to 1
_FEWEST_DOSES = 6


@dataclass(frozen=True)
class Arms:
    """Labels as they stand in the user's column.

    `others` are all but the control, in sorted order; `treated` are those of them being compared.
    """

    control: object
    treated: tuple[object, ...]
    others: tuple[object, ...]

    def decisions(self, numbers: Array) -> Array:
        """Arms' numbers as a user gets them: 1 to treat and 0 not to, or one of several labels."""
        if len(self.treated) == 1:
            return numbers.astype(np.int64)
        return np.array([self.control, *self.treated], dtype=object)[numbers]


@dataclass(frozen=True, eq=False)
class Decisions:
    """A rule's answers, in place of predictions: whether to treat each row, or its arm's label."""

    values: Any


def code_arms(
    column: pd.Series, subject: str, treated: object = None, control: object = None
) -> tuple[Array, Arms]:
    """0 for controls, 1, 2, ... for the treated arms, `SET_ASIDE` for others, NaN where missing."""
    values = parse_numbers(column, subject)
    if values is None:
        values = truth_values(column)
    if values is None:
        codes, keys = label_codes(column)
    else:
        _refuse_doses(values, subject)
        codes, keys = label_codes(pd.Series(np.where(np.isinf(values), np.nan, values)))
    if control is None:
        _refuse_third_arm(column, subject, codes)
    check_limit("arms", len(keys), subject, "Merge them, or compare a few at a time.")
    first_rows = [int(np.argmax(codes == code)) for code in range(len(keys))]
    labels = dict(zip(keys, map(tidy_label, column.iloc[first_rows].tolist()), strict=True))

    def key_of(option: str, label: object) -> str:
        key = label_key(label) if values is None else arm_key(label)
        if key not in keys:
            raise RelerrError(
                f"{option}={label!r} does not occur: {subject} has {listing(labels.values())}. "
                "Give one of those."
            )
        return key

    if treated is None and control is None and (values is None or not set(keys) <= {"0", "1"}):
        raise RelerrError(
            f"{subject} has the labels {listing(labels.values())}. Say which is the treated arm "
            "with treated=, or recode it as 0 and 1."
        )
    chosen = None if treated is None else key_of("treated", treated)
    if control is None:
        chosen = chosen or "1"
        baseline = next((key for key in keys if key != chosen), "0")
    else:
        baseline = key_of("control", control)
    if chosen == baseline:
        raise RelerrError(f"treated={treated!r} and control={control!r} are one arm. Name two.")
    others = [key for key in keys if key != baseline] or [chosen or "1"]
    others.sort(key=(lambda key: str(labels.get(key))) if values is None else float)
    order = [baseline, *(others if chosen is None else [chosen])]
    numbers = [order.index(key) if key in order else SET_ASIDE for key in keys]
    arms = Arms(
        labels.get(baseline, 0),
        tuple(labels.get(key, 1) for key in order[1:]),
        tuple(labels.get(key, 1) for key in others),
    )
    return np.array([*numbers, np.nan])[codes], arms


def _refuse_doses(values: Array, subject: str) -> None:
    doses = pd.unique(values[np.isfinite(values)])
    if len(doses) > LIMITS["arms"] or len(doses) >= max(_FEWEST_DOSES, len(values) / 2):
        raise RelerrError(
            f"{subject} has {len(doses):,} different amounts, from {doses.min():g} to "
            f"{doses.max():g}. A continuous treatment is not supported. Bin it into a few arms, "
            "such as none, low and high, and name the control with control=."
        )


def arm_key(label: object) -> str:
    """Equal for the ways to write one arm: 2, 2.0 and "2"; True, "yes" and 1."""
    key = label_key(label)
    try:
        return label_key(float(TRUTH_WORDS.get(key, key)))
    except ValueError:
        return key


def _refuse_third_arm(column: pd.Series, subject: str, codes: Array) -> None:
    counts = np.bincount(codes[codes >= 0])
    if len(counts) > 2:
        usual = np.argsort(-counts, kind="stable")[:2]
        examples = [tidy_label(column.iloc[np.argmax(codes == code)]) for code in usual]
        others = (codes >= 0) & ~np.isin(codes, usual)
        raise RelerrError(
            f"{subject} has more than two arms: besides {listing(examples)} there is "
            f"{cite_cells(column, others)}. If these are arms, name the control with "
            "control=LABEL, and add treated=LABEL for one contrast. Otherwise correct typing "
            "errors, and remove rows of totals or units."
        )


def outcome_column(values: Any, subject: str) -> pd.Series:
    """One value per row. Pairs of values are the usual forms of a survival outcome."""
    is_record = len(getattr(getattr(values, "dtype", None), "names", None) or ()) > 1
    is_pair = isinstance(values, tuple | list | Mapping) and len(values) == 2
    if is_pair:  # of columns, and not of rows
        parts = values.values() if isinstance(values, Mapping) else values
        is_pair = all(np.size(part) > 1 for part in parts)
    if not (is_record or is_pair or getattr(values, "shape", ())[1:] in ((2,), (3,))):
        first = next(iter(values), None) if isinstance(values, tuple | list | pd.Series) else None
        if not (isinstance(first, tuple | list | np.ndarray) and np.size(first) in (2, 3)):
            return as_column(values, subject)
    raise several_outcomes(subject)


def several_outcomes(subject: str) -> RelerrError:
    return RelerrError(
        f"{subject} has several values for each row. If they are an event and a time: a censored "
        "outcome is not supported. Give one number per row, such as whether the event happened "
        "by a time that every row has reached. If they are several outcomes, take one at a time."
    )


def code_outcome(column: pd.Series, subject: str) -> Array:
    """Numbers as they are, and yes/no words as 1 and 0."""
    values = parse_numbers(column, subject)
    if values is None:
        values = truth_values(column)
    if values is not None:
        return values
    keys = label_codes(column)[1]
    if len(keys) <= 2 and not reads_as_number(pd.Series(keys, dtype="string")).any():
        raise RelerrError(
            f"{subject} has the labels {listing(keys)}. Recode it as 0 and 1 or as no and yes, "
            "the same way as when the candidates were fitted."
        )
    return require_numbers(column, subject)


def treated_columns(values: Any, arms: Arms, subject: str, notes: list[str]) -> list[Any]:
    """A number or a column for each treated arm."""
    if isinstance(values, Decisions):
        return _votes(values.values, arms, subject)
    named = _named_columns(values, arms)
    if named is not None:
        if arm_key(arms.control) in named and len(arms.others) > 1:
            raise RelerrError(
                f"{subject} has a column for the control, {arms.control!r}. Give each other arm's "
                f"value against the control, in columns named {listing(arms.treated, 10)}."
            )
        return _pick(named, arms.treated, subject)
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
    codes, given = label_codes(column)
    keys, known = list(map(arm_key, given)), list(map(arm_key, [arms.control, *arms.treated]))
    is_yes_or_no = set(given) <= set(TRUTH_WORDS) or (
        set(keys) <= {"0", "1"} and not set(keys) <= {known[0], *map(arm_key, arms.others)}
    )
    if len(known) == 2 and is_yes_or_no:
        known = ["0", "1"]
    elif len(known) == 2 and set(keys) <= {"0", "1"} and any(known[int(k)] != k for k in keys):
        raise RelerrError(
            f"{subject} is a rule, and its 0 or 1 could mean either a decision or an arm's label. "
            "Give True or yes to treat a row, and False or no not to."
        )
    unknown = np.array([*(key not in known for key in keys), False])[codes]
    if unknown.any() or (is_yes_or_no and len(known) > 2):
        allowed = "1 to treat and 0 not to, or " * (len(known) == 2)
        raise RelerrError(
            f"{subject} is a rule, and has {cite_cells(column, unknown | is_yes_or_no)}. Give "
            f"{allowed}one of the arms {listing([arms.control, *arms.treated], 10)} for each row."
        )
    votes = [
        np.array([*(1.0 if key == arm else -1.0 for key in keys), np.nan])[codes]
        for arm in known[1:]
    ]
    if isinstance(values, pd.Series):
        return [pd.Series(each, values.index) for each in votes]
    return [float(each[0]) if is_single else each for each in votes]


def chance_columns(values: Any, arms: Arms, subject: str) -> list[Any]:
    """The treated arms' chances, and then the control's if it is given."""
    if isinstance(values, pd.Series) and len(values) <= len(arms.others) + 1:
        values = values.to_dict()  # as from value_counts
    named = _named_columns(values, arms, by_arm_always=True)
    if named is not None:
        # With arms set aside, the rest of the chance is not the control's alone.
        has_control = arm_key(arms.control) in named or len(arms.treated) < len(arms.others)
        return _pick(named, [*arms.treated, *[arms.control] * has_control], subject)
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


def _named_columns(values: Any, arms: Arms, by_arm_always: bool = False) -> dict[str, Any] | None:
    """None unless `values` is a table whose columns are meant as arms."""
    if hasattr(values, "to_pandas"):  # Polars and Arrow
        values = values.to_pandas()
    if not isinstance(values, Mapping | pd.DataFrame):
        return None
    named = {arm_key(name): column for name, column in values.items()}
    if isinstance(values, pd.DataFrame) and len(arms.treated) == 1:
        one_column = len(named) == 1 and (
            len(arms.others) == 1 or not named.keys() & set(map(arm_key, arms.others))
        )
        if one_column or (len(arms.others) == 1 and not by_arm_always):
            return None
    return named


def _pick(named: Mapping[str, Any], labels: Sequence[object], subject: str) -> list[Any]:
    absent = [label for label in labels if arm_key(label) not in named]
    if absent:
        raise RelerrError(
            f"{subject} has nothing for the arm {listing(absent)}; it has {listing(named)}. "
            "Name each column by its arm's label."
        )
    return [named[arm_key(label)] for label in labels]


def one_per_arm(
    columns: Mapping[str, Any],
    predictions: Mapping[str, Any],
    arms: Arms,
    subjects: Mapping[str, str],
    source: str,
    notes: list[str],
) -> dict[str, dict[str, Any]]:
    """For each role other than the treatment, its columns under the subjects that cite them."""

    def cited(subject: str, each: list[Any]) -> dict[str, Any]:
        if len(each) == 1:
            return {subject: each[0]}
        labels = [*arms.treated, arms.control]
        return {f"{subject} for {str(labels[at])!r}": values for at, values in enumerate(each)}

    given = {}
    for role, values in columns.items():
        if role == "treatment" or values is None:
            continue
        each = [values]
        if role == "propensity":
            each = chance_columns(values, arms, subjects[role])
        elif role == "cost" and not isinstance(values, Mapping) and np.ndim(values) < 2:
            each *= len(arms.treated)
        elif role == "cost":
            each = treated_columns(values, arms, subjects[role], notes)
        given[role] = cited(subjects[role], each)
    for name, values in predictions.items():
        subject = f"The {source}candidate {name!r}"
        given[f"candidate {name}"] = cited(subject, treated_columns(values, arms, subject, notes))
    return given


def set_aside_note(arms: Arms, wanted: Array, plain_propensity: bool) -> str:
    aside = [arm for arm in arms.others if arm not in arms.treated]
    return (
        f"Set aside {np.sum(~wanted):,} of {len(wanted):,} rows, of the other arms: "
        f"{listing(aside)}. The result is for the rows of {listing([*arms.treated, arms.control])}."
        + " The propensity is read as the chance of treatment among those."
        * plain_propensity
    )
