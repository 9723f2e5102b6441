"""A table: numbers at full precision, and how a reader sees them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

EMPTY = "–"


@dataclass(frozen=True)
class Column:
    """`spread` is the frame's column that follows the ±. A narrow page keeps a `group` whole."""

    key: str
    title: str
    kind: Literal["label", "prose", "count", "share", "number", "coarse", "difference"] = "label"
    spread: str | None = None
    group: str = ""

    @property
    def is_text(self) -> bool:
        return self.kind in ("label", "prose")


@dataclass(frozen=True)
class Cell:
    text: str
    paper: str = ""


@dataclass(frozen=True)
class Row:
    cells: list[Cell]
    starts_block: bool


@dataclass(frozen=True, eq=False)
class DisplayTable:
    """`frame` is the CSV file; `columns` are shown. A rule is drawn where `blocks` changes.

    The frame's `<key>_paper` and `<key>_paper_sd`, where present, are shown with a column.
    """

    name: str
    title: str
    frame: pd.DataFrame
    columns: list[Column]
    notes: list[str]
    blocks: str | None = None

    def rows(self) -> list[Row]:
        decimals = [_decimals(column, self.frame[column.key]) for column in self.columns]
        records = self.frame.to_dict("records")
        blocks = [record.get(self.blocks) for record in records]
        return [
            Row(
                [_cell(record, *shown) for shown in zip(self.columns, decimals, strict=True)],
                starts_block=index > 0 and blocks[index] != blocks[index - 1],
            )
            for index, record in enumerate(records)
        ]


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
