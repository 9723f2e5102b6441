"""The files and the terminal text of a reproduction."""

from pathlib import Path

from relerr.core.files import write_atomically
from relerr.experiments.reproduction import (
    EFFECTS,
    INTERVALS,
    OF_THE_PAPER,
    PAPER,
    PUBLISHED,
    READINGS,
    Runs,
)
from relerr.render.escaping import latex_text
from relerr.render.formats import latex_float, latex_grid, write_table
from relerr.render.table import DisplayTable
from relerr.render.terminal import terminal_text, wrapped
from relerr.report.page import Section, for_reading, provenance, write_page
from relerr.report.paper import BRACKETS
from relerr.report.reproduction.claims import claims_table, judge_claims, reasons_table
from relerr.report.reproduction.notes import TRAINED
from relerr.report.reproduction.sections import build_sections
from relerr.report.reproduction.summary import summary

_TITLE = "relerr beside the paper"
_SOURCE = (
    "The experiments are those of Guo, Li, Tian and Wu, A Relative Error-Based Evaluation "
    "Framework of Heterogeneous Treatment Effect Estimators (arXiv 2510.16419)."
)
_FIGURES = {"figure1": "coverage", "figure2": "selection_accuracy"}
_TABLE_NAMES = {EFFECTS: "accuracy", INTERVALS: "nuisances", READINGS: "pair_by_pair"}
_PREAMBLE = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=18mm]{geometry}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{booktabs,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\setlength{\tabcolsep}{4pt}
\setlength{\emergencystretch}{3em}
\raggedbottom
% A titled table that stays on one page, and shrinks only if it is too wide.
\newcommand{\fitted}[2]{\par\medskip\begin{minipage}{\linewidth}\textbf{#1}\par\smallskip
  \sbox0{\footnotesize#2}\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi
  \end{minipage}\par\medskip}
\begin{document}"""


def write_reproduction(runs: Runs, missing: dict[str, str], folder: Path) -> str:
    """Write all of a reproduction's tables, figures and pages; return what was found.

    `missing` says why anything could not be made.
    """
    claims, sections = judge_claims(runs, missing), build_sections(runs)
    verdicts, reasons = claims_table(claims), reasons_table(claims)
    tables = [table for each in sections for table in (*each.tables, *each.unshown)]
    for table in (verdicts, reasons, *tables):
        write_table(table, folder)
    for picture in (picture for each in sections for picture in each.pictures):
        picture.write(folder / "figures")
    for name in OF_THE_PAPER:
        _write_own_file(name, sections, folder)

    (headline, *findings), gaps = summary(runs, claims), missing_lines(missing)
    origin = f"{_SOURCE} {BRACKETS} {provenance([run for each in runs.values() for run in each])}"
    if len(verdicts.frame):
        sections = [Section("claims", "Verdicts", [verdicts]), *sections]
    shown_reasons = reasons if len(reasons.frame) else None
    write_page(folder, _TITLE, sections, [*findings, origin], gaps, headline, shown_reasons)
    preface = [headline, *gaps, *findings, origin]
    write_atomically(
        folder / "report.tex", latex_document(_TITLE, preface, reasons, for_reading(sections))
    )
    ending = f"Each verdict with its reason, and every table: {folder / 'report.html'}"
    return "\n\n".join([*map(wrapped, [headline, *gaps, *findings]), ending])


def write_target(name: str, runs: Runs, folder: Path) -> str:
    """Write one name of `only=` from its own runs, as soon as they are done; return its text."""
    sections = build_sections(runs)
    tables = _tables_of(name, sections)
    for table in tables:
        write_table(table, folder)
    path = _write_own_file(name, sections, folder) if name in OF_THE_PAPER else None
    texts = ["" if name in _FIGURES else terminal_text(tables), f"Wrote {path}" if path else ""]
    return "".join(f"{text}\n\n" for text in texts if text)


def _tables_of(name: str, sections: list[Section]) -> list[DisplayTable]:
    shown = [table for each in sections for table in each.tables if table.name not in each.details]
    if name not in OF_THE_PAPER:
        whole = [table for each in sections if each.name == name for table in each.tables]
        return [table for table in shown if table in whole or _plain(table.name) == name]
    parts = OF_THE_PAPER[name].parts
    names = [f"{_TABLE_NAMES.get(part.name, part.name)}_{part.dataset}" for part in parts]
    return [table for table in shown if _plain(table.name) in names]


def _plain(name: str) -> str:
    """A table's or a figure's name without its schedule."""
    return name.removesuffix(f"_{PAPER}")


def _write_own_file(name: str, sections: list[Section], folder: Path) -> Path | None:
    """One of the paper's tables or figures, by its number, at the top of the folder."""
    if name in _FIGURES:
        for picture in (picture for each in sections for picture in each.pictures):
            if _plain(picture.name) == _FIGURES[name]:  # the paper's schedule comes first
                picture.write(folder, name)
                return folder / f"{name}.png"
    elif tables := _tables_of(name, sections):
        write_atomically(folder / f"{name}.tex", "\n".join(map(latex_float, tables)))
        return folder / f"{name}.tex"
    return None


def missing_lines(missing: dict[str, str]) -> list[str]:
    names = {PUBLISHED: "the readings with IHDP's published outcomes"}
    return [f"Not made: {names.get(name, name)}. {why}" for name, why in missing.items()]


def latex_document(
    title: str, preface: list[str], reasons: DisplayTable, sections: list[Section]
) -> str:
    parts = [
        _PREAMBLE,
        f"{{\\LARGE\\bfseries {latex_text(title)}\\par}}",
        *map(latex_text, preface),
    ]
    for section in sections:
        parts.append(f"\\section{{{latex_text(section.title)}}}")
        parts += [
            f"\\fitted{{{latex_text(picture.caption)}}}"
            f"{{\\includegraphics[width=0.8\\linewidth]{{figures/{picture.name}.pdf}}}}"
            for picture in section.pictures
        ]
        parts += [
            f"\\fitted{{{latex_text(table.title)}}}{{%\n{latex_grid(table)}}}\n"
            + _notes(table.notes)
            for table in section.tables
        ]
    parts.append(f"\\section{{{latex_text(reasons.title)}}}")
    for claim, rows in reasons.frame.groupby("claim", sort=False):
        parts.append(f"\\subsubsection*{{{latex_text(claim)}}}")
        parts += [
            f"\\textbf{{{row.question} on {row.dataset}, {TRAINED[row.schedule]}: {row.verdict}.}} "
            + latex_text(row.reason)
            for row in rows.itertuples()
        ]
    return "\n\n".join([*parts, "\\end{document}\n"])


def _notes(notes: list[str]) -> str:
    return "{\\footnotesize\n" + "".join(f"{latex_text(note)}\\par\n" for note in notes) + "}"
