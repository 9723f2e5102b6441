"""What single cells mean, however they are spaced or capitalised, and how messages cite them."""

import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError

TEXT = "string[pyarrow]"
MISSING_WORDS = ("", "na", "n/a", "nan", "null", ".", "#n/a", "<na>", "\\n")
_ZERO_WIDTH = dict.fromkeys((0x200B, 0xFEFF))
_LONGEST_MISSING_WORD = max(map(len, MISSING_WORDS))


def tidy_label(label: object) -> object:
    """Label 2 is read as 2.0 from text, or beside a missing value."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return int(label)
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else label


def label_text(label: object) -> str:
    """Equal for labels that differ only in spaces or Unicode form; 2.0 equals "2"."""
    text = label if type(label) is str else str(tidy_label(label))
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_ZERO_WIDTH)
    return " ".join(text.split())


def label_key(label: object) -> str:
    """Equal for labels that also differ in letter case."""
    return label_text(label).casefold()


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OU" and not isinstance(column.dtype, pd.CategoricalDtype)


def trimmed_text(column: pd.Series) -> pd.Series:
    """The cells as text without outer spaces; the words for a missing value become missing."""
    try:
        text = column.astype(TEXT).str.strip()
    except UnicodeDecodeError:  # bytes, such as a hashed key
        text = column.map(tidy_label, na_action="ignore").astype(TEXT).str.strip()
    short = (text.str.len() <= _LONGEST_MISSING_WORD).to_numpy(bool, na_value=False)
    missing = np.zeros(len(text), dtype=bool)
    missing[short] = text[short].str.lower().isin(MISSING_WORDS)
    return text.mask(missing) if missing.any() else text


def factorized(column: pd.Series) -> tuple[Array, pd.Index]:
    """Each row's place among the distinct values, or −1 if missing; and those values."""
    try:
        return pd.factorize(column)
    except TypeError as error:
        raise RelerrError(
            f"Column {column.name!r} has a list or the like in a cell. Give one value per cell, "
            "or leave the column out (ignore= on the command line)."
        ) from error


def listing(items: Iterable[Any], most: int = 5) -> str:
    """The first few items, quoted, and how many more there are."""
    every = list(items)
    shown = ", ".join(repr(str(item)[:60]) for item in every[:most])
    return shown + (f" and {len(every) - most:,} more" if len(every) > most else "")


def cite_rows(index: pd.Index, marked: Array, most: int = 5) -> str:
    """The first marked rows by their labels: "row 4", or "rows 4, 9, 12 and 3 more"."""
    positions = np.flatnonzero(marked)
    shown = ", ".join(map(str, index[positions[:most]]))
    rest = f" and {len(positions) - most:,} more" if len(positions) > most else ""
    return f"row{'s' if len(positions) > 1 else ''} {shown}{rest}"


def cite_cells(column: pd.Series, marked: Array) -> str:
    """The first marked values and their rows."""
    return f"{listing(pd.unique(column[marked]), 3)} in {cite_rows(column.index, marked)}"


def subject_of(role: str, values: Any) -> str:
    name = values.name if isinstance(values, pd.Series) else None
    return f"The {role}" if name is None else f"The {role} column {str(name)!r}"
