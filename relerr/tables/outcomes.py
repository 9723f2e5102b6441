"""The outcome as one number for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, listing, trimmed_text
from relerr.tables.containers import as_column
from relerr.tables.numbers import parse_numbers, reads_as_number, require_numbers
from relerr.tables.spellings import label_codes, truth_values

_CENSORED = r"[0-9.]+ ?\+|[<>]=? ?[0-9.]+"  # 12+, as R writes a survival time


def outcome_column(values: Any, subject: str) -> pd.Series:
    """One value per row. Pairs of values are the usual forms of a survival outcome."""
    if _has_several_values(values):
        raise several_outcomes(subject)
    return as_column(values, subject)


def _has_several_values(values: Any) -> bool:
    fields = getattr(getattr(values, "dtype", None), "names", None) or ()
    if len(fields) > 1 or getattr(values, "shape", ())[1:] in ((2,), (3,)):
        return True
    if isinstance(values, tuple | list | Mapping) and len(values) == 2:
        parts = values.values() if isinstance(values, Mapping) else values
        if all(np.size(part) > 1 for part in parts):  # two columns, and not two rows
            return True
    first = next(iter(values), None) if isinstance(values, tuple | list | pd.Series) else None
    return isinstance(first, tuple | list | np.ndarray) and np.size(first) in (2, 3)


def several_outcomes(subject: str) -> RelerrError:
    return RelerrError(
        f"{subject} has several values for each row. If they are a time and an event, give the "
        "time as the outcome, and add event= and horizon=. If they are several outcomes, take "
        "one at a time."
    )


def code_outcome(column: pd.Series, subject: str) -> Array:
    """Numbers as they are, and yes/no words as 1 and 0."""
    if column.dtype.kind == "O":
        bounds = trimmed_text(column).str.fullmatch(_CENSORED).to_numpy(bool, na_value=False)
        if bounds.any():
            raise RelerrError(
                f"{subject} has {cite_cells(column, bounds)}. Give plain numbers. For times to an "
                "event, say in a column of its own which ones ended in it, and give that as event=."
            )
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
