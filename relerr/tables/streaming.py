"""Covariates that stay in their file, because there are too many to hold."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.parallel import with_progress
from relerr.tables.limits import check_memory
from relerr.tables.reader import joined_blocks
from relerr.tables.table import OpenFile, is_text


@dataclass(frozen=True, eq=False)
class StreamedFrame:
    """Stands in for a DataFrame with these `columns`; `index` holds the file's row numbers.

    Each call reads the file once. `categories` are the columns whose numbers are labels.
    """

    file: OpenFile
    columns: pd.Index
    index: pd.Index
    categories: Collection[str] = ()

    def __len__(self) -> int:
        return len(self.index)

    def take(self, positions: Array) -> pd.DataFrame:
        """The rows at rising `positions`."""
        fix = "Name fewer covariates."
        check_memory(24 * len(positions) * len(self.columns), f"Reading {self.file.name}", fix)
        blocks = with_progress(self._blocks(self.index.take(positions)), "Sampling")
        return self._converted(joined_blocks(blocks), self.columns)

    def chunks(self, size: int, text: Collection[str]) -> Iterator[pd.DataFrame]:
        """Every row, `size` at a time. The columns `text` stay text, even where all digits."""
        numeric = [name for name in self.columns if name not in text]
        waiting: list[pd.DataFrame] = []
        for block in self._blocks(self.index):
            waiting.append(block)
            while sum(map(len, waiting)) >= size:
                cells = joined_blocks(waiting)
                yield self._converted(cells.iloc[:size], numeric)
                waiting = [cells.iloc[size:]] if len(cells) > size else []
        if waiting:
            yield self._converted(joined_blocks(waiting), numeric)

    def _blocks(self, rows: pd.Index) -> Iterator[pd.DataFrame]:
        found = 0
        for block in self.file.blocks(list(map(self.file.position, self.columns)), rows):
            found += len(block)
            yield block.set_axis(self.columns, axis=1)
        if found != len(rows):
            raise RelerrError(f"{self.file.name} changed while it was read. Run this again.")

    def _converted(self, cells: pd.DataFrame, numeric: Collection[str]) -> pd.DataFrame:
        cells = cells.copy(deep=False)
        for name, dtype in cells.dtypes.items():
            if dtype.kind == "O" and name in numeric:
                cells[name] = self.file.as_numbers(cells[name])
            if name in self.categories:
                cells[name] = cells[name].astype("category")
        return cells


def chunks_of(
    frame: pd.DataFrame | StreamedFrame, size: int, drawn: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    if isinstance(frame, StreamedFrame):
        return frame.chunks(size, text_columns(drawn))
    return (frame.iloc[start : start + size] for start in range(0, len(frame), size))


def text_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name, column in frame.items() if _holds_text(column)]


def _holds_text(column: pd.Series) -> bool:
    labelled = isinstance(column.dtype, pd.CategoricalDtype)
    return is_text(column.cat.categories.to_series() if labelled else column)
