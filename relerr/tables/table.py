"""A file's cells under tidy names. Columns are read, and converted, only when asked for."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.parallel import with_progress
from relerr.tables.cells import TEXT, cite_rows, is_text, label_key, trimmed_text
from relerr.tables.decimals import Evidence, FileDecimals
from relerr.tables.limits import check_limit, check_memory
from relerr.tables.reader import ParsedOnce, Reader, add_notes, damage_named, joined_blocks

_FEWER_ROWS = "Use a random sample of them."


class OpenFile:
    """A table's column names, without the nameless empty columns, and the way to its rows."""

    def __init__(self, reader: Reader, name: str, decimal: str | None = None) -> None:
        check_limit("rows", reader.rows or 0, name, _FEWER_ROWS)
        check_limit("columns", sum(map(bool, reader.headers)), name, "Keep those that matter.")
        self.name, self.notes, self.rows = name, reader.notes, reader.rows
        self.value_labels, self.codebooks = reader.value_labels, reader.codebooks
        self._reader = reader
        self._shown: dict[tuple[str, tuple[str, ...] | None], set[str]] = {}
        self.decimals = FileDecimals(
            name,
            self.first_shown,
            self.notes,
            given=decimal,
            prescribed=reader.decimal,
            semicolons=reader.semicolons,
        )
        self._stored = ParsedOnce(reader) if reader.is_parsed else reader.blocks
        self.titles: dict[int, str] = {}
        self._positions: dict[str, list[int]] = defaultdict(list)
        for position, header in enumerate(reader.headers):
            title = " ".join(header.split())
            if title or _has_values(self._start[position]):
                self.titles[position] = title or f"Unnamed: {position}"
                self._positions[label_key(self.titles[position])].append(position)
        self.names = list(self.titles.values())

    def __contains__(self, name: str) -> bool:
        return label_key(name) in self._positions

    def position(self, name: str) -> int:
        """A column is found whatever its spaces and letter case."""
        if name not in self:
            raise RelerrError(f"{self.name}: {unknown_name('column', name, self.names)}")
        found = self._positions[label_key(name)]
        if len(found) > 1:
            found = [position for position in found if self.titles[position] == name.strip()]
        if len(found) != 1:
            raise RelerrError(f"{self.name} has several columns named {name!r}. Rename them.")
        return found[0]

    def title(self, name: str) -> str:
        return self.titles[self.position(name)]

    def read(
        self,
        names: Iterable[str] | None = None,
        *,
        numbers: Collection[str] = (),
        most_rows: int | None = None,
        keeps_gaps: bool = False,
    ) -> "FileTable":
        """These columns, or all, without the rows that are empty in every column of the file.

        With `keeps_gaps` those stay, unless the format is one in which people leave blank lines.
        Text in the columns `numbers` is converted as it comes, since it takes more memory.
        Reading stops with the block that passes `most_rows`.
        """
        columns = list(self.titles if names is None else dict.fromkeys(map(self.position, names)))
        converted = set(map(self.position, numbers))
        blocks, blank, rows, held, complete = [], [], 0, 0, True
        for block in with_progress(self.blocks(columns), "Reading"):
            if self._reader.has_blank_lines or not keeps_gaps:
                blank.append(block.index[~_filled_rows(block)])
            block = block.copy(deep=False)  # it may be a part of another frame
            for position in converted:
                if is_text(block[position]):
                    block[position] = self.as_numbers(block[position].rename(self.titles[position]))
            blocks.append(block)
            rows, held = rows + len(block), held + block.memory_usage(index=False).sum()
            check_limit("rows", rows, f"The start of {self.name}", _FEWER_ROWS)
            if most_rows is not None and rows > most_rows:
                complete = rows == self.rows
                break
            # What is still to come, and then a copy of it all as the blocks are joined.
            total = held * max(rows, min(self.rows or 0, most_rows or np.inf)) / rows
            check_memory(2 * total - held, f"Reading {self.name}", "Use fewer rows or columns.")
        with damage_named(self.name):  # parts may differ in their types
            cells = joined_blocks(blocks) if blocks else pd.DataFrame()
        del blocks
        pa.default_memory_pool().release_unused()
        suspects = _row_numbers(blank)
        if len(suspects) and len(columns) < len(self._reader.headers):
            whole_rows = self.blocks(range(len(self._reader.headers)), suspects)
            suspects = _row_numbers([each.index[~_filled_rows(each)] for each in whole_rows])
        cells = cells[~cells.index.isin(suspects)] if len(suspects) else cells
        if len(cells) == 0:
            raise RelerrError(f"{self.name} has no rows below its column names.")
        self._note_empty_rows(suspects, cells.index, keeps_gaps)
        return FileTable(self, cells, complete)

    def usable(self, name: str) -> int:
        """The column's position. A fault in a column matters only once that column is used."""
        if fault := self._reader.faults.get(position := self.position(name)):
            raise RelerrError(f"Column {self.titles[position]!r} of {self.name} {fault}")
        return position

    def blocks(
        self, columns: Sequence[int], rows: pd.Index | None = None
    ) -> Iterator[pd.DataFrame]:
        """The cells as they are in the file, of every row or of the rising row numbers `rows`."""
        with damage_named(self.name):
            for block in self._stored(columns):
                if len(block) == 0:
                    continue
                last = block.index[-1]
                if rows is not None:
                    kept = rows[rows.slice_indexer(block.index[0], last)]
                    block = block if len(kept) == len(block) else block.loc[kept]
                if len(block):
                    yield block
                if rows is not None and last >= rows[-1]:
                    return

    def as_numbers(self, column: pd.Series) -> pd.Series:
        """The column as numbers if it holds nothing else, and otherwise as it is."""
        if not is_text(column):
            return column
        numbers = self.decimals.numbers(column)
        return column if numbers is None else pd.Series(numbers, column.index, name=column.name)

    def first_shown(self, evidence: Evidence, names: tuple[str, ...] | None) -> set[str]:
        """The readings that these columns, or all, need in the first block where they need any.

        It is the same whichever rows are being read, so a cell's meaning cannot vary by chunk.
        """
        key = evidence.__name__, names
        if key not in self._shown:
            shown: set[str] = set()
            for block in self.blocks(
                list(self.titles if names is None else map(self.position, names))
            ):
                if shown := shown.union(*(evidence(column) for _, column in block.items())):
                    break
            self._shown[key] = shown
        return self._shown[key]

    def _note_empty_rows(self, empty: pd.Index, kept: pd.Index, are_wanted: bool) -> None:
        """Blank lines are not worth a note, unless they lie among rows that each need an answer."""
        if self._reader.has_blank_lines:
            empty = empty[(empty > kept[0]) & (empty < kept[-1]) & are_wanted]
        if len(empty):
            rows = cite_rows(empty, np.ones(len(empty), dtype=bool))
            add_notes(self.notes, [f"Left out of {self.name}, for having no value at all: {rows}."])

    @cached_property
    def _start(self) -> pd.DataFrame:
        every = range(len(self._reader.headers))
        return next(self.blocks(every), pd.DataFrame(columns=every))


class FileTable:
    """The columns of a file that were read. They have all its rows if `complete`."""

    def __init__(self, file: OpenFile, cells: pd.DataFrame, complete: bool = True) -> None:
        self.file, self.complete, self._cells = file, complete, cells
        self.name, self.notes, self.value_labels = file.name, file.notes, file.value_labels
        self.names = [title for position, title in file.titles.items() if position in cells]
        self.index = cells.index

    def __contains__(self, name: str) -> bool:
        return name in self.file

    def take(self, positions: Array) -> "FileTable":
        return FileTable(self.file, self._cells.take(positions), self.complete)

    def labels(self, name: str) -> pd.Series:
        """The column as it is in the file, found whatever its spaces and letter case."""
        position = self.file.usable(name)
        return self._cells[position].rename(self.file.titles[position])

    def values(self, name: str) -> pd.Series:
        """The column as numbers if it holds nothing else, and otherwise as it is."""
        return self.file.as_numbers(self.labels(name))


def _has_values(column: pd.Series) -> bool:
    """Quickly for a blank one, as a spreadsheet may export thousands."""
    is_blank = column.dtype == TEXT and list(column.unique().fillna("")) == [""]
    return not is_blank and bool(trimmed_text(column).notna().any())


def _row_numbers(parts: list[pd.Index]) -> pd.Index:
    return pd.Index(np.concatenate([[], *parts]).astype(np.int64))


def _filled_rows(cells: pd.DataFrame) -> np.ndarray:
    filled = np.zeros(len(cells), dtype=bool)
    for _, column in cells.items():
        empty = np.flatnonzero(~filled)
        if len(empty) == 0:
            break
        rest = column.iloc[empty] if filled.any() else column
        blank = rest.isna()
        if is_text(rest):
            blank |= rest.astype("string").str.strip().fillna("") == ""
        filled[empty] = ~blank.to_numpy(bool)
    return filled
