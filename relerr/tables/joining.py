"""The rows' IDs, to write out or to match two files by. They are text, so 007 is not 7."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import TEXT, cite_cells, cite_rows, listing
from relerr.tables.table import FileTable

_LONGEST_EXACT_NUMBER = 10**15  # spreadsheets keep 15 digits
_FORMULA_GUARD = r"^'(\s|[=+\-@＝＋－＠])"  # as relerr and other programs write it in a CSV file
_HASHED_ROWS = 100_000  # at a time, as each becomes a Python string


def identifiers(table: FileTable, name: str) -> pd.Series:
    return as_identifiers(table.labels(name), table.name)


def as_identifiers(column: pd.Series, source: str) -> pd.Series:
    """The IDs as they went into a file: 1001, though Stata, SPSS or SAS hold it as 1001.0."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = pd.Series(column.cat.categories).convert_dtypes().array  # exact beside gaps
        stored = levels.take(column.cat.codes.to_numpy(), allow_fill=True)
        column = pd.Series(stored, column.index, name=column.name)
    if column.dtype.kind == "f":
        longest = _LONGEST_EXACT_NUMBER if column.dtype.itemsize == 8 else 2**24
        if (long := (column.abs() >= longest).to_numpy(bool, na_value=False)).any():
            raise RelerrError(
                f"{source} stores the {column.name} {cite_cells(column, long)} as a decimal "
                "number, which may have lost its last digits. Save the IDs as text."
            )
        if (column.dropna() % 1 == 0).all():
            column = column.astype("Int64")
    return column if column.dtype.kind in "iu" else column.astype(TEXT)


def matching_rows(table: FileTable, other: FileTable, name: str) -> Array:
    """For each row of `table`, the position in `other` of the row with its ID, one to one."""
    own, theirs = (_keys(identifiers(each, name), each.name) for each in (table, other))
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
            + (near_miss(own[unmatched], theirs[unused]) or "Give a prediction for every row.")
        )
    if unused.any():
        raise RelerrError(
            f"{table.name} lacks the {name} {cite_cells(theirs, unused)} of {other.name}. "
            "Give predictions for the evaluation rows only, and check that none of those was lost."
        )
    return own_codes


def check_unique(parts: Callable[[], Iterable[pd.Series]], source: str) -> None:
    """Each call of `parts` gives the IDs again, so that they need not all be held."""
    hashes = np.concatenate([_hashes(each, source) for each in parts()])
    hashes.sort()
    if len(shared := hashes[1:][hashes[1:] == hashes[:-1]]):
        suspects = (each[np.isin(_hashes(each, source), shared)] for each in parts())
        ids = _keys(pd.concat(suspects), source)
        _refuse_repeats(ids, pd.factorize(ids)[0], source)


def places_among(own: pd.Series, ids: pd.Series, source: str) -> Array:
    """For each of the `ids` of a `source`, its position among our `own` distinct ones, or −1."""
    known = _hashes(own, "The table")
    order = known.argsort().astype(np.int32)
    known, places = known[order], np.empty(len(ids), dtype=np.int32)
    for rows, hashes in _hashed(ids, source):
        at = np.searchsorted(known, hashes).clip(max=len(known) - 1)
        places[rows] = np.where(known[at] == hashes, order[at], -1)
    return places


def _hashes(ids: pd.Series, source: str) -> Array:
    return np.concatenate([hashes for _, hashes in _hashed(ids, source)])


def _hashed(ids: pd.Series, source: str) -> Iterator[tuple[slice, Array]]:
    """Equal for equal IDs, in a part of the memory that matching their text would take.

    Among ten million IDs, two share a hash in about one table of 400,000.
    """
    for start in range(0, len(ids), _HASHED_ROWS):
        rows = slice(start, start + _HASHED_ROWS)
        text = _keys(ids.iloc[rows], source).astype(TEXT).to_numpy(object)
        yield rows, pd.util.hash_array(text, categorize=False)


def without_guards(ids: pd.Series) -> pd.Series:
    is_guarded = ids.str.startswith("'").any()
    return ids.str.replace(_FORMULA_GUARD, r"\1", regex=True) if is_guarded else ids


def _keys(column: pd.Series, source: str) -> pd.Series:
    """Whole numbers as they are, since that is cheap, and everything else as bare text."""
    if column.dtype.kind not in "iu":
        column = without_guards(column).str.strip().replace("", pd.NA)
    if (empty := column.isna().to_numpy()).any():
        rows = cite_rows(column.index, empty)
        raise RelerrError(f"{source} has no {column.name} in {rows}. Give every row an ID.")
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


def near_miss(own: pd.Series, theirs: pd.Series, holder: str = "It") -> str:
    """A hint, if `theirs` has the first of the `own` IDs in another spelling."""

    def loose(ids: pd.Series) -> pd.Series:
        return ids.astype(TEXT).str.lower().str.replace(r"^0+|\.0+$", "", regex=True)

    alike = theirs[loose(theirs).isin(loose(own.iloc[:3])).to_numpy()]
    if alike.empty:
        return ""
    return (
        f"{holder} has {listing(alike, 3)}: IDs are compared as text, so write them the same way."
    )
