"""The files and the terminal text of a reproduction."""

from pathlib import Path

from relerr.core.files import write_atomically
from relerr.experiments.reproduction import EFFECTS, INTERVALS, OF_THE_PAPER, Runs
from relerr.render.escaping import latex_text
from relerr.render.formats import latex_float, latex_grid, write_table
from relerr.render.page import png_data_uri, render_page
from relerr.render.table import DisplayTable, with_new_notes
from relerr.render.terminal import terminal_text, wrapped
from relerr.report.paper import BRACKETS
from relerr.report.reproduction.claims import NOT_RUN, claims_table, reasons_table
from relerr.report.reproduction.sections import Section, build_sections, for_reading
from relerr.report.reproduction.summary import summary, tally

_TITLE = "relerr beside the paper"
PAPER = (
    "Guo, Li, Tian and Wu, A Relative Error-Based Evaluation Framework of Heterogeneous Treatment "
    "Effect Estimators (arXiv 2510.16419)"
)
_FIGURES = {"figure1": "coverage", "figure2": "selection_accuracy"}
_TABLE_NAMES = {EFFECTS: "accuracy", INTERVALS: "nuisances"}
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
    """Write all of a reproduction's tables, figures and pages; return the verdicts.

    `runs` are keyed by (data set, part). `missing` says why anything could not be made.
    """
    claims, sections = claims_table(runs, missing), build_sections(runs)
    reasons = reasons_table(claims)
    for table in (claims, reasons, *(table for each in sections for table in each.tables)):
        write_table(table, folder)
    for picture in (picture for each in sections for picture in each.pictures):
        write_atomically(folder / "figures" / f"{picture.name}.png", picture.png)
    for name in OF_THE_PAPER:
        _write_own_file(name, sections, folder)
    origin = f"The experiments of {PAPER}, run again. {BRACKETS} {_origin(runs)}".strip()
    preface, gaps = [origin, *summary(runs, claims)], missing_lines(missing)
    sections = for_reading([Section("claims", "Verdicts", [claims]), *sections])
    page = render_page(
        "relerr.report",
        "reproduction.html",
        title=_TITLE,
        preface=preface,
        gaps=gaps,
        reasons=reasons,
        sections=sections,
        data_uri=png_data_uri,
    )
    write_atomically(folder / "report.html", page)
    write_atomically(
        folder / "report.tex", latex_document(_TITLE, preface + gaps, reasons, sections)
    )
    ending = [wrapped(tally(claims)), f"Every table, beside the paper's: {folder / 'report.html'}"]
    return "\n".join([*_verdict_lines(claims), "", *map(wrapped, gaps), *ending])


def write_target(name: str, runs: Runs, folder: Path) -> str:
    """Write one name of `only=` from its own runs, as soon as they are done; return its text."""
    sections = build_sections(runs)
    tables = _tables_of(name, sections)
    for table in tables:
        write_table(table, folder)
    path = _write_own_file(name, sections, folder) if name in OF_THE_PAPER else None
    texts = [terminal_text(tables) * (name not in _FIGURES), f"Wrote {path}" if path else ""]
    return "".join(f"{text}\n\n" for text in texts if text)


def _tables_of(name: str, sections: list[Section]) -> list[DisplayTable]:
    shown = [table for each in sections for table in each.tables if table.name not in each.details]
    if name not in OF_THE_PAPER:
        whole = [table for each in sections if each.name == name for table in each.tables]
        return [table for table in shown if table in whole or table.name == name]
    names = [f"{_TABLE_NAMES.get(part, part)}_{data}" for data, part in OF_THE_PAPER[name].parts]
    return [table for table in shown if table.name in names]


def _write_own_file(name: str, sections: list[Section], folder: Path) -> Path | None:
    """One of the paper's tables or figures, by its number, at the top of the folder."""
    content: str | bytes
    if name in _FIGURES:
        pictures = [picture for each in sections for picture in each.pictures]
        path = folder / f"{name}.png"
        content = b"".join(each.png for each in pictures if each.name == _FIGURES[name])
    else:
        path = folder / f"{name}.tex"
        content = "\n".join(map(latex_float, with_new_notes(_tables_of(name, sections), set())))
    if content:
        write_atomically(path, content)
    return path if content else None


def missing_lines(missing: dict[str, str]) -> list[str]:
    return [f"Not made: {name}. {why}" for name, why in missing.items()]


def _origin(runs: Runs) -> str:
    every = [run for found in runs.values() for run in found]
    if not every:
        return ""
    seeds = ", ".join(dict.fromkeys(str(run.config["seed"]) for run in every))
    versions = ", ".join(f"{name} {version}" for name, version in every[0].versions.items())
    return f"Seed {seeds}; {versions}."


def _verdict_lines(claims: DisplayTable) -> list[str]:
    lines = []
    for claim, rows in claims.frame[claims.frame["reason"] != NOT_RUN].groupby("claim", sort=False):
        lines.append(claim)
        for row in rows.itertuples():
            printed = f" Against the printed baselines: {row.printed}." * bool(row.printed_reason)
            text = f"{row.dataset}: {row.verdict}. Published figure: {row.figure}.{printed}"
            lines.append(wrapped(f"{text} {row.reason}", indent=4 * " ")[2:])
    return lines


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
            f"{{\\includegraphics[width=0.8\\linewidth]{{figures/{picture.name}.png}}}}"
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
            f"\\textbf{{{row.question} on {row.dataset}: {row.verdict}.}} {latex_text(row.reason)}"
            for row in rows.itertuples()
        ]
    return "\n\n".join([*parts, "\\end{document}\n"])


def _notes(notes: list[str]) -> str:
    return "{\\footnotesize\n" + "".join(f"{latex_text(note)}\\par\n" for note in notes) + "}"
