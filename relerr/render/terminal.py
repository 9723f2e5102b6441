"""Tables as text that fits a terminal."""

import textwrap
from collections.abc import Collection, Iterable
from itertools import compress, groupby, zip_longest

from relerr.render.escaping import plain_text
from relerr.render.table import EMPTY, Column, DisplayTable, with_new_notes

WIDTH = 100
_GAP = "  "


class Text(str):
    """Shows as it prints, so that a notebook cell can end in `summary()`."""

    def __repr__(self) -> str:
        return str(self)


def terminal_text(tables: Iterable[DisplayTable]) -> str:
    """Each table under its title, and then those of its notes that no earlier one had."""
    return "\n\n".join(
        "\n".join([wrapped(table.title), "\n\n".join(_grids(table)), *map(wrapped, table.notes)])
        for table in with_new_notes(tables, set())
    )


def wrapped(text: str, indent: str = "", hanging: str = "") -> str:
    return textwrap.fill(
        plain_text(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )


def text_grid(columns: dict[str, list[str]], labels: Collection[str]) -> str:
    """Cells that are already text, under their titles. All but the `labels` align right."""
    return _grid({
        Column(title, title, "label" if title in labels else "number"): list(map(plain_text, cells))
        for title, cells in columns.items()
    })  # fmt: skip


def _grids(table: DisplayTable) -> list[str]:
    """One grid, or one for each run of column groups that fits; each repeats the labels."""
    lines = []
    for row in table.rows():
        lines.append([cell.text for cell in row.cells])
        if any(cell.paper for cell in row.cells):
            lines.append([cell.paper for cell in row.cells])
    cells = {
        column: [plain_text(line[index]) for line in lines]
        for index, column in enumerate(table.columns)
    }
    grouped = (column for column in table.columns if column.group)
    pages: list[list[Column]] = [[]]
    for _, members in groupby(grouped, key=lambda column: column.group):
        group = list(members)
        if pages[-1] and _width(_shown(cells, pages[-1] + group)) > WIDTH:
            pages.append([])
        pages[-1] += group
    if len(pages) == 1:
        return [_grid(_shown(cells, pages[0]))]
    return [_grid(_shown(_rows_of(cells, page), page)) for page in pages]


def _shown(cells: dict[Column, list[str]], page: list[Column]) -> dict[Column, list[str]]:
    shown = {column: texts for column, texts in cells.items() if column in page or not column.group}
    if _width(shown) <= WIDTH:
        return shown
    return {
        column: texts if column.is_text else [text.replace(" ± ", "±") for text in texts]
        for column, texts in shown.items()
    }


def _rows_of(cells: dict[Column, list[str]], page: list[Column]) -> dict[Column, list[str]]:
    """Without the rows that have all their numbers on other pages."""

    def filled(columns: Iterable[Column]) -> list[bool]:
        return [set(row) != {EMPTY} for row in zip(*map(cells.__getitem__, columns), strict=True)]

    anywhere = filled(column for column in cells if column.group)
    kept = [here or not somewhere for here, somewhere in zip(filled(page), anywhere, strict=True)]
    return {column: list(compress(texts, kept)) for column, texts in cells.items()}


def _column_width(column: Column, texts: list[str]) -> int:
    return max(map(len, [*texts, *column.title.split(), ""]))


def _width(cells: dict[Column, list[str]]) -> int:
    return sum(_column_width(*each) + len(_GAP) for each in cells.items()) - len(_GAP)


def _grid(cells: dict[Column, list[str]]) -> str:
    stacks = []
    for column, texts in cells.items():
        width = _column_width(column, texts)
        align = str.ljust if column.is_text else str.rjust
        lines = [*textwrap.wrap(column.title, width), "-" * width, *texts]
        stacks.append([align(line, width) for line in reversed(lines)])
    blanks = [" " * len(stack[0]) for stack in stacks]
    # Stacked from the bottom, so that titles of one and two lines end on the same line.
    rows = [
        _GAP.join(cell or blank for cell, blank in zip(row, blanks, strict=True)).rstrip()
        for row in zip_longest(*stacks)
    ]
    return "\n".join(reversed(rows))
