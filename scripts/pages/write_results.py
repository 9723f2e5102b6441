"""Write docs/results.md and its figures from folders of results.

    python -m scripts.pages.write_results outputs/reproduction [outputs/search_ihdp ...]

A folder is a reproduction's, a search's, or that of `relerr run experiment=selection_criteria`.
The part of the page that belongs to a kind of folder that is not given stays as it is. Use the
run's RELERR_DATA_DIR: the page says whether its IHDP-100 training file was the original.
"""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from relerr.core.errors import RelerrError
from relerr.core.files import write_atomically
from relerr.datasets.ihdp100 import TRAIN_FILE
from relerr.experiments.reproduction import MAIN, PAPER, WARM, load_reproduction
from relerr.experiments.search import load_search
from relerr.experiments.store import RUN_FILE, SEARCH_FILE, load_runs
from relerr.render.escaping import markdown_text
from relerr.render.formats import markdown_grid
from relerr.report.criteria import criteria_table
from relerr.report.page import Section, for_reading
from relerr.report.reproduction.build import missing_lines
from relerr.report.reproduction.claims import QUESTIONS, claims_table, judge_claims, reasons_table
from relerr.report.reproduction.sections import build_sections
from relerr.report.reproduction.summary import summary
from relerr.report.search import confirmation_tables
from relerr.report.selection import EXPERIMENT
from scripts.pages.generated_docs import replace_section

DOCS = Path(__file__).resolve().parents[2] / "docs"
RECONSTRUCTION = replace(TRAIN_FILE, checksum="git-blob:a9f28d5b3d940ac70474c0fbc6ad6a8fbfb400ce")


def write_results(folders: list[Path], docs: Path) -> None:
    searches = [folder for folder in folders if (folder / SEARCH_FILE).is_file()]
    choices = [folder for folder in folders if (folder / RUN_FILE).is_file()]
    reproductions = [folder for folder in folders if folder not in searches + choices]
    if len(reproductions) > 1:
        raise RelerrError("Give at most one folder that is neither a search nor a single run.")
    blocks = search_blocks(searches) if searches else {}
    if choices:
        blocks["criteria"] = criteria_parts(choices)
    for folder in reproductions:
        blocks |= reproduction_blocks(folder, docs)
    page = docs / "results.md"
    if not page.is_file():
        write_atomically(page, (DOCS / page.name).read_bytes())
    for name, texts in blocks.items():
        replace_section(page, name, "\n\n".join(filter(None, texts)))


def reproduction_blocks(folder: Path, docs: Path) -> dict[str, list[str]]:
    runs, missing, record = load_reproduction(folder)
    claims = judge_claims(runs, missing)
    verdicts = claims_table(claims)
    judged = claims[claims["schedule"] == (PAPER if PAPER in set(claims["schedule"]) else WARM)]
    reasons = reasons_table(judged)
    as_run = reasons.frame[reasons.frame["question"] == QUESTIONS["verdict"]]
    columns = [column for column in reasons.columns if column.key not in ("question", "training")]
    reasons = replace(reasons, frame=as_run, columns=columns)
    remarks = missing_lines(missing)
    if any((part.dataset, part.name) == ("ihdp100", MAIN) for part in runs):
        remarks += training_file_remarks()
    headline, *findings = map(markdown_text, summary(runs, claims))
    blocks = {
        "summary": [f"**{headline}**", *map(with_bold_opening, findings)],
        "claims": [
            markdown_grid(verdicts),
            bullets(verdicts.notes),
            run_facts(record),
            *map(markdown_text, remarks),
        ],
        "selection": [f"This reproduction has no `experiment={EXPERIMENT}`."],
        "tables": [],
        "reasons": [markdown_grid(reasons)],
    }
    for section in for_reading([without_details(each) for each in build_sections(runs)]):
        if section.name == EXPERIMENT:
            blocks["selection"] = section_parts(section)
        else:
            blocks["tables"] += [f"## {section.title}", *section_parts(section)]
        for picture in section.pictures:
            write_atomically(docs / "figures" / f"{picture.name}.png", picture.png)
    return blocks


def with_bold_opening(paragraph: str) -> str:
    title, stop, rest = paragraph.partition(". ")
    return f"**{title}.** {rest}" if stop else paragraph


def criteria_parts(folders: list[Path]) -> list[str]:
    tables = [criteria_table(run) for folder in folders for run in load_runs(folder)]
    (section,) = for_reading([Section("criteria", "", tables)])
    return section_parts(section)


def search_blocks(folders: list[Path]) -> dict[str, list[str]]:
    """What tuning changes goes into the opening, and the tables below."""
    findings, sections = [], []
    for search in map(load_search, folders):
        tables = confirmation_tables(search)
        if tables and tables[-1].name == "verdicts":
            findings.append(tables.pop().notes[0])
        command = shlex.join(word for word in shlex.split(search.command) if word[:4] != "out=")
        sections.append(Section("search", f"From `{command}`.", tables))
    parts = [text for each in for_reading(sections) for text in (*section_parts(each), each.title)]
    opening = ["The network was also tuned, by a random search.", *findings] if findings else []
    return {"tuning": [markdown_text(" ".join(opening))], "search": parts}


def run_facts(record: dict[str, Any]) -> str:
    return (
        "| Command | Seed | Hardware | Time |\n| --- | --- | --- | --- |\n"
        f"| `{record['command']}` | {record['seed']} | {markdown_text(record['hardware'])} "
        f"| {record['seconds'] / 60:.1f} minutes |"
    )


def training_file_remarks() -> list[str]:
    if not TRAIN_FILE.path.is_file():
        raise RelerrError(f"{TRAIN_FILE.path} is missing. Set RELERR_DATA_DIR as in the run.")
    content = TRAIN_FILE.path.read_bytes()
    if RECONSTRUCTION.matches_checksum(content):
        return [
            "The IHDP-100 training file was a reconstruction from public exports of the original. "
            "Its covariates, treatments and observed outcomes are exact; the true means of "
            "realisations 51 to 100 were solved from the test rows."
        ]
    if TRAIN_FILE.matches_checksum(content):
        return []
    return ["The IHDP-100 training file did not have the original's checksum."]


def without_details(section: Section) -> Section:
    tables = [table for table in section.tables if table.name not in section.details]
    # Where the paper's schedule has its figures, those of the warm start are details too.
    papers = [each for each in section.pictures if each.name.endswith(f"_{PAPER}")]
    return replace(section, tables=tables, pictures=papers or section.pictures)


def section_parts(section: Section) -> list[str]:
    parts = [f"![{each.caption}](figures/{each.name}.png)" for each in section.pictures]
    for table in section.tables:
        parts += [f"### {markdown_text(table.title)}", markdown_grid(table), bullets(table.notes)]
    return parts


def bullets(notes: list[str]) -> str:
    return "\n".join(f"- {markdown_text(note)}" for note in notes)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--docs", type=Path, default=DOCS, help="where to write (default: docs/)")
    arguments = parser.parse_args()
    try:
        write_results(arguments.folders, arguments.docs)
    except RelerrError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
