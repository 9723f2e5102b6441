"""The treatment's labels as numbered arms.

Which label is 1 is never guessed from the alphabet.
"""

from dataclasses import dataclass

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
from relerr.tables.limits import LIMITS, check_limit
from relerr.tables.numbers import parse_numbers

SET_ASIDE = -1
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
