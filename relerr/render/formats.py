"""A table as CSV, Markdown and booktabs LaTeX."""

import re
from dataclasses import replace
from pathlib import Path

from relerr.core.files import write_atomically
from relerr.render.escaping import csv_text, latex_text, markdown_text
from relerr.render.table import Cell, Column, DisplayTable, Row

_NEEDS = "% Needs \\usepackage{booktabs}. With graphicx too, a wide table shrinks to fit.\n"
_STYLE = r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"
_FITTED = (
    r"\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox2{\usebox0}"
    r"\sbox0{\resizebox{\linewidth}{!}{\usebox2}}\fi\fi\usebox0"
)
_BOLD = "Bold: the best in its column among comparable rows. What reads the truth does not compete."
_ROWS_IN_A_FLOAT = 40


def write_table(table: DisplayTable, folder: Path, subject: str = "") -> None:
    """Write the three files into `folder`/tables. `subject` ends the LaTeX label."""
    notes = "".join(f"\n{markdown_text(note)}\n" for note in table.notes)
    files = {
        "csv": csv_text(table.frame if table.records is None else table.records),
        "md": f"**{markdown_text(table.title)}**\n\n{markdown_grid(table)}\n{notes}",
        "tex": latex_float(table, subject),
    }
    for suffix, content in files.items():
        write_atomically(folder / "tables" / f"{table.name}.{suffix}", content)


def markdown_grid(table: DisplayTable) -> str:
    lines = [
        [markdown_text(column.title) for column in table.columns],
        ["---" if column.is_text else "---:" for column in table.columns],
        *(
            # A number in brackets is no link, so only text needs escaping.
            [
                markdown_text(cell.text) if column.is_text else f"{cell.text} {cell.paper}".strip()
                for column, cell in zip(table.columns, row.cells, strict=True)
            ]
            for row in table.rows()
        ),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def latex_grid(table: DisplayTable, rows: list[Row] | None = None) -> str:
    """A tabular that needs only booktabs. The paper's figures go on a line below ours."""
    layout = "".join(map(_latex_alignment, table.columns))
    lines = [f"\\begin{{tabular}}{{{layout}}}", r"\toprule"]
    lines += [_latex_line([latex_text(column.title) for column in table.columns]), r"\midrule"]
    for row in table.rows() if rows is None else rows:
        lines += _latex_row(row, table.columns)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def latex_float(table: DisplayTable, subject: str = "") -> str:
    """Its label is tab:NAME or tab:NAME_SUBJECT. A long table goes on in further floats."""
    label = re.sub(r"[^A-Za-z0-9]+", "_", f"{table.name} {subject}").strip("_")
    rows, title, notes = table.rows(), latex_text(table.title), list(table.notes)
    if any(cell.is_best for row in rows for cell in row.cells):
        notes.append(_BOLD)
    text = _NEEDS
    for start in range(0, max(len(rows), 1), _ROWS_IN_A_FLOAT):
        own = rows[start : start + _ROWS_IN_A_FLOAT]
        caption = f"\\caption{{{title}}}\n\\label{{tab:{label}}}"
        if start:
            own[0] = replace(own[0], starts_block=False)
            caption = f"Table~\\ref{{tab:{label}}}, continued.\\par\\smallskip"
        below = "" if start else "\\par\n".join(map(latex_text, notes))
        text += (
            f"\\begin{{table}}\n{_STYLE}\n{caption}\n\\sbox0{{%\n{latex_grid(table, own)}}}\n"
            f"{_FITTED}\n\\par\\smallskip\\raggedright\n{below}\n\\end{{table}}\n"
        )
        if start:  # LaTeX holds only so many waiting floats
            text += "\\clearpage\n"
    return text


def _latex_cell(cell: Cell, column: Column) -> str:
    text = latex_text(cell.text if column.is_text else cell.text.replace("-", "−"))
    return f"\\textbf{{{text}}}" if cell.is_best else text


def _latex_row(row: Row, columns: list[Column]) -> list[str]:
    ours = list(map(_latex_cell, row.cells, columns))
    lines = [r"\midrule"] if row.starts_block else []
    lines.append(_latex_line(ours))
    if any(cell.paper for cell in row.cells):
        papers = [cell.paper and f"\\textsl{{{latex_text(cell.paper)}}}" for cell in row.cells]
        lines.append(_latex_line(papers) + "[2pt]")
    return lines


def _latex_alignment(column: Column) -> str:
    return {"label": "l", "prose": r"p{0.4\linewidth}"}.get(column.kind, "r")


def _latex_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
