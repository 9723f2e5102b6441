"""The treatment's labels as numbered arms.

Which label is 1 is never guessed from the alphabet.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, label_key, label_text, listing, tidy_label
from relerr.tables.limits import LIMITS, check_limit
from relerr.tables.numbers import parse_numbers
from relerr.tables.spellings import (
    TRUTH_WORDS,
    case_notes,
    case_twins,
    exact_codes,
    label_codes,
    match_labels,
    merged_codes,
    number_twins,
    truth_key,
    truth_values,
)

SET_ASIDE = -1
_FEWEST_DOSES = 6
_OPPOSITES = (("yes", "no"), ("y", "n"), ("true", "false"), ("t", "f"), ("1", "0"))
_RARE = 0.02  # of the rows


@dataclass(frozen=True)
class Arms:
    """Labels as they stand in the user's column.

    `others` are all but the control, in sorted order; `treated` are those of them being compared.
    """

    control: object
    treated: tuple[object, ...]
    others: tuple[object, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which JSON can hold."""
        return {
            "control": plain_label(self.control),
            "treated": list(map(plain_label, self.treated)),
            "others": list(map(plain_label, self.others)),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Arms":
        return cls(data["control"], tuple(data["treated"]), tuple(data["others"]))

    def names_of(self, names: Iterable[Any]) -> dict[object, Any]:
        """For each arm that one of these `names` stands for, that name."""
        names, labels = list(names), (self.control, *self.others)
        places = match_labels(names, labels, one_to_one=True)
        self.refuse_twins(names)
        return {labels[at]: name for name, at in zip(names, places, strict=True) if at is not None}

    def refuse_twins(self, names: Iterable[Any]) -> None:
        """Names that the user keeps apart, such as Sale and SALE, must not stand for one arm."""
        labels = (self.control, *self.others)
        for twins in case_twins(dict.fromkeys(map(label_text, names))):
            if [*map(label_key, labels)].count(label_key(twins[0])) == 1:
                raise RelerrError(
                    f"Values are given for both {listing(twins)}, but the treatment has one such "
                    "arm, as words that differ only in letter case are one label. If they are "
                    "different arms, rename one."
                )

    def decisions(self, numbers: Array) -> Array:
        """Arms' numbers as a user gets them: 1 to treat and 0 not to, or one of several labels."""
        if len(self.treated) == 1:
            return numbers.astype(np.int64)
        return np.array([self.control, *self.treated], dtype=object)[numbers]


def arm_text(label: object) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def plain_label(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if isinstance(label, str | int | float) else str(label)


def code_arms(
    column: pd.Series, subject: str, treated: object = None, control: object = None
) -> tuple[Array, Arms]:
    """0 for controls, 1, 2, ... for the treated arms, `SET_ASIDE` for others, NaN where missing."""
    values = None if number_twins(column) else parse_numbers(column, subject)
    if values is None and (control is None or not _has_unpaired_word(column)):
        values = truth_values(column)
    if values is None:
        codes, keys = _arm_codes(column, treated, control)
    else:
        _refuse_doses(values, subject)
        codes, keys = label_codes(pd.Series(np.where(np.isinf(values), np.nan, values)))
    if control is None:
        _refuse_third_arm(column, subject, codes)
    check_limit("arms", len(keys), subject, "Merge them, or compare a few at a time.")
    first_rows = [int(np.argmax(codes == code)) for code in range(len(keys))]
    labels = dict(zip(keys, map(tidy_label, column.iloc[first_rows].tolist()), strict=True))

    def key_of(option: str, label: object) -> str:
        if values is None:
            [place] = match_labels([label], list(labels.values()))
            key = None if place is None else keys[place]
        else:
            key = truth_key(label)
        if key not in labels:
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
    # A column with a single arm gets the other as 0 or 1, and is refused later with its rows.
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


def spelling_messages(
    column: pd.Series, subject: str, arms: Arms, has_control: bool
) -> tuple[list[str], list[str]]:
    """Warnings and notes, if labels were read as one arm, or were kept apart though alike."""
    if column.dtype.kind != "O":
        return [], []
    texts, count = exact_codes(column)[1], len(arms.others) + 1
    keys = set(map(label_key, texts))
    if len(keys) > count and keys & set(TRUTH_WORDS):
        return [], [
            f"{subject} has {listing(texts, 10)}, which are read as two arms, yes and no. If they "
            "are more arms, rename them."
        ]
    messages = case_notes(subject, texts, count)
    # Where there may be several arms, each spelling of a treated one could be an arm of its own.
    joined = {label_key(twins[0]) for twins in case_twins(texts)} if count < len(texts) else set()
    may_be_arms = has_control and joined - {label_key(arms.control), *TRUTH_WORDS}
    return (messages, []) if may_be_arms else ([], messages)


def _arm_codes(column: pd.Series, treated: object, control: object) -> tuple[Array, list[str]]:
    """`label_codes`, unless the arms that were named tell whether letter case counts."""
    if None not in (treated, control) and label_key(treated) == label_key(control):
        return exact_codes(column)
    codes, keys = label_codes(column)
    folded = list(map(label_key, keys))
    if control is None and len(set(folded)) == 2:  # without a control, there are two arms
        return merged_codes(codes, folded)
    return codes, keys


def _has_unpaired_word(column: pd.Series) -> bool:
    """As among the arms 0, N and Y. Other spellings of yes and no come in pairs, or are rare."""
    codes, keys = label_codes(column)
    if len(keys) <= 2:
        return False
    shares = np.bincount(codes[codes >= 0], minlength=len(keys)) / len(codes)
    paired = {word for pair in _OPPOSITES if set(pair) <= set(keys) for word in pair}
    return any(key not in paired for key, share in zip(keys, shares, strict=True) if share > _RARE)


def _refuse_doses(values: Array, subject: str) -> None:
    doses = pd.unique(values[np.isfinite(values)])
    if len(doses) > LIMITS["arms"] or len(doses) >= max(_FEWEST_DOSES, len(values) / 2):
        raise RelerrError(
            f"{subject} has {len(doses):,} different amounts, from {doses.min():g} to "
            f"{doses.max():g}. A continuous treatment is not supported. Bin it into a few arms, "
            "such as none, low and high, and name the control with control=."
        )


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
