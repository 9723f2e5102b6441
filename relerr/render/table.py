"""A table: numbers at full precision, and how a reader sees them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

EMPTY = "–"


@dataclass(frozen=True)
class Column:
    """`spread` is the frame's column that follows the ±. A narrow page keeps a `group` whole.

    `best` says which end of the column is good, if either is.
    """

    key: str
    title: str
    kind: Literal["label", "prose", "count", "share", "number", "coarse", "difference"] = "label"
    spread: str | None = None
    group: str = ""
    best: Literal["min", "max"] | None = None

    @property
    def is_text(self) -> bool:
        return self.kind in ("label", "prose")


@dataclass(frozen=True)
class Cell:
    text: str
    paper: str = ""
    is_best: bool = False


@dataclass(frozen=True)
class Row:
    cells: list[Cell]
    starts_block: bool


@dataclass(frozen=True, eq=False)
class DisplayTable:
    """`frame` is the CSV file; `columns` are shown. A rule is drawn where `blocks` changes.

    The frame's `<key>_paper` and `<key>_paper_sd`, where present, are shown with a column. Rows
    with one value in `contests` compete for the best entry, and rows with none stand aside.
    `records` takes the frame's place in the CSV file, where that holds more than is shown.
    """

    name: str
    title: str
    frame: pd.DataFrame
    columns: list[Column]
    notes: list[str]
    blocks: str | None = None
    contests: pd.Series | None = None
    records: pd.DataFrame | None = None

    def rows(self) -> list[Row]:
        records = self.frame.to_dict("records")
        by_column = [self._cells(column, records) for column in self.columns]
        blocks = [record.get(self.blocks) for record in records]
        return [
            Row(list(cells), starts_block=index > 0 and blocks[index] != blocks[index - 1])
            for index, cells in enumerate(zip(*by_column, strict=True))
        ]

    def _cells(self, column: Column, records: list[dict[str, Any]]) -> list[Cell]:
        values = self.frame[column.key]
        decimals = _decimals(column, values)
        cells = [_cell(record, column, decimals) for record in records]
        if column.best is None or self.contests is None:
            return cells
        # Entries that read the same are equally good, and a contest that all tie has no winner.
        shown = values.astype(float).map(lambda value: float(number_text(value, decimals)))
        rivals = shown.groupby(self.contests.reindex(shown.index).astype(object))
        if not rivals.ngroups:
            return cells
        wins = (shown == rivals.transform(column.best)) & (rivals.transform("nunique") > 1)
        return [replace(cell, is_best=won) for cell, won in zip(cells, wins, strict=True)]


def with_new_notes(tables: Iterable[DisplayTable], seen: set[str]) -> list[DisplayTable]:
    """The tables with only those notes that are not yet in `seen`, which collects them."""
    shortened = []
    for table in tables:
        shortened.append(replace(table, notes=[note for note in table.notes if note not in seen]))
        seen.update(table.notes)
    return shortened


def number_text(value: float, decimals: int = 3, signed: bool = False) -> str:
    if abs(value) >= 1e5 or decimals > 6:
        text = f"{value:.2g}"
    else:
        text = f"{round(value, decimals) + 0.0:.{decimals}f}"  # adding 0 turns −0 into 0
    return f"+{text}" if signed and float(text) > 0 else text


def decimals_for(size: float) -> int:
    """Three decimals, or as many as show two digits of `size`."""
    return max(3, 1 - math.floor(math.log10(size))) if 0 < size < math.inf else 3


def _decimals(column: Column, values: pd.Series) -> int:
    if column.kind == "number":
        return decimals_for(values.astype(float).abs().dropna().median() if values.count() else 0)
    if column.kind == "difference":
        return min(5, decimals_for(values.astype(float).abs().max()))
    return 2 if column.kind == "coarse" else 3


def _cell(record: dict[str, Any], column: Column, decimals: int) -> Cell:
    value = record[column.key]
    if column.is_text:
        return Cell("" if pd.isna(value) else str(value))
    if column.kind == "count":
        return Cell(EMPTY if pd.isna(value) else str(int(value)))
    ours = _with_spread(
        value, record.get(column.spread or ""), decimals, column.kind == "difference"
    )
    paper = _with_spread(
        record.get(f"{column.key}_paper"),
        record.get(f"{column.key}_paper_sd"),
        2 if column.kind in ("share", "coarse") else 3,
    )
    return Cell(ours or EMPTY, paper and f"[{paper}]")


def _with_spread(value: Any, spread: Any, decimals: int, signed: bool = False) -> str:
    if pd.isna(value):
        return ""
    text = number_text(value, decimals, signed)
    return text if pd.isna(spread) else f"{text} ± {number_text(spread, decimals)}"
