"""A table as CSV, Markdown and booktabs LaTeX."""

import re
from pathlib import Path

from relerr.core.files import write_atomically
from relerr.render.escaping import csv_text, latex_text, markdown_text
from relerr.render.table import Cell, Column, DisplayTable, Row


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


def latex_grid(table: DisplayTable) -> str:
    """A tabular that needs only booktabs. The paper's figures go on a line below ours."""
    layout = "".join(map(_latex_alignment, table.columns))
    lines = [f"\\begin{{tabular}}{{{layout}}}", r"\toprule"]
    lines += [_latex_line([latex_text(column.title) for column in table.columns]), r"\midrule"]
    for row in table.rows():
        lines += _latex_row(row, table.columns)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def latex_float(table: DisplayTable, subject: str = "") -> str:
    """Its label is tab:NAME, or tab:NAME_SUBJECT, so that one manuscript can hold several runs."""
    label = re.sub(r"[^A-Za-z0-9]+", "_", f"{table.name} {subject}").strip("_")
    notes = "\\par\n".join(map(latex_text, table.notes))
    return (
        "% Needs \\usepackage{booktabs}.\n\\begin{table}\n\\centering\\footnotesize\n"
        f"\\caption{{{latex_text(table.title)}}}\n\\label{{tab:{label}}}\n{latex_grid(table)}\n"
        f"\\par\\smallskip\\raggedright\n{notes}\n\\end{{table}}\n"
    )


def _latex_cell(cell: Cell, column: Column) -> str:
    text = latex_text(cell.text if column.is_text else cell.text.replace("-", "−"))
    return f"\\textbf{{{text}}}" if cell.is_best else text


def _latex_row(row: Row, columns: list[Column]) -> list[str]:
    ours = list(map(_latex_cell, row.cells, columns))
    lines = [r"\midrule"] * row.starts_block + [_latex_line(ours)]
    if any(cell.paper for cell in row.cells):
        papers = [cell.paper and f"\\textsl{{{latex_text(cell.paper)}}}" for cell in row.cells]
        lines.append(_latex_line(papers) + "[2pt]")
    return lines


def _latex_alignment(column: Column) -> str:
    return {"label": "l", "prose": r"p{0.4\linewidth}"}.get(column.kind, "r")


def _latex_line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
