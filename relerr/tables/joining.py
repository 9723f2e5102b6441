"""The rows' IDs, to write out or to match two files by. They are text, so 007 is not 7."""

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import TEXT, cite_cells, cite_rows, listing
from relerr.tables.table import FileTable

_LONGEST_EXACT_NUMBER = 10**15  # spreadsheets keep 15 digits
_FORMULA_GUARD = r"^'(\s|[=+\-@＝＋－＠])"  # as relerr and other programs write it in a CSV file


def identifiers(table: FileTable, name: str) -> pd.Series:
    """The IDs as they went into the file: 1001, though Stata, SPSS or SAS hold it as 1001.0."""
    column = table.labels(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.cat.categories).convert_dtypes().array  # exact beside gaps
        stored = levels.take(column.cat.codes.to_numpy(), allow_fill=True)
        column = pd.Series(stored, column.index, name=column.name)
    if column.dtype.kind == "f":
        longest = _LONGEST_EXACT_NUMBER if column.dtype.itemsize == 8 else 2**24
        if (long := (column.abs() >= longest).to_numpy(bool, na_value=False)).any():
            raise RelerrError(
                f"{table.name} stores the {name} {cite_cells(column, long)} as a decimal number, "
                "which may have lost its last digits. Save the IDs as text."
            )
        if (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
    return column if column.dtype.kind in "iu" else column.astype(TEXT)


def matching_rows(table: FileTable, other: FileTable, name: str) -> Array:
    """For each row of `table`, the position in `other` of the row with its ID, one to one."""
    own, theirs = _keys(table, name), _keys(other, name)
    if own.dtype != theirs.dtype:
        own, theirs = own.astype(TEXT), theirs.astype(TEXT)
    codes = pd.factorize(pd.concat([theirs, own], ignore_index=True))[0]
    their_codes, own_codes = np.split(codes, [len(theirs)])
    _refuse_repeats(own, own_codes, table.name)
    _refuse_repeats(theirs, their_codes, other.name)
    unused = np.ones(len(theirs), dtype=bool)
    unmatched = own_codes >= len(theirs)
    unused[own_codes[~unmatched]] = False
    if unmatched.any():
        raise RelerrError(
            f"{other.name} lacks the {name} {cite_cells(own, unmatched)} of {table.name}. "
            + (_near_miss(own[unmatched], theirs[unused]) or "Give a prediction for every row.")
        )
    if unused.any():
        raise RelerrError(
            f"{table.name} lacks the {name} {cite_cells(theirs, unused)} of {other.name}. "
            "Give predictions for the evaluation rows only, and check that none of those was lost."
        )
    return own_codes


def _keys(table: FileTable, name: str) -> pd.Series:
    """Whole numbers as they are, since that is cheap, and everything else as bare text."""
    column = identifiers(table, name)
    if column.dtype.kind not in "iu":
        if column.str.startswith("'").any():
            column = column.str.replace(_FORMULA_GUARD, r"\1", regex=True)
        column = column.str.strip().replace("", pd.NA)
    if (empty := column.isna().to_numpy()).any():
        raise RelerrError(
            f"{table.name} has no {name} in {cite_rows(column.index, empty)}. Give every row an ID."
        )
    return column


def _refuse_repeats(ids: pd.Series, codes: Array, source: str) -> None:
    repeated = np.bincount(codes)[codes] > 1
    if repeated.any():
        first = codes == codes[repeated.argmax()]
        others = len(np.unique(codes[repeated])) - 1
        raise RelerrError(
            f"{source} repeats the {ids.name} {cite_cells(ids, first)}"
            + (f", and {others:,} more" if others else "")
            + ". Give each row an ID of its own."
        )


def _near_miss(own: pd.Series, theirs: pd.Series) -> str:
    def loose(ids: pd.Series) -> pd.Series:
        return ids.astype(TEXT).str.lower().str.replace(r"^0+|\.0+$", "", regex=True)

    alike = theirs[loose(theirs).isin(loose(own.iloc[:3])).to_numpy()]
    if alike.empty:
        return ""
    return f"It has {listing(alike, 3)}: IDs are compared as text, so write them the same way."
