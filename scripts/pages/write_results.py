"""Write the tables of docs/results.md, and docs/figures/, from the folder of `relerr reproduce`.

    python -m scripts.pages.write_results outputs/reproduction

Use the run's RELERR_DATA_DIR: the page says whether its IHDP-100 training file was the original.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from relerr.core.errors import RelerrError
from relerr.core.files import write_atomically
from relerr.datasets.ihdp100 import TRAIN_FILE
from relerr.experiments.reproduction import load_reproduction
from relerr.render.escaping import markdown_text
from relerr.render.formats import markdown_grid
from relerr.report.reproduction.build import missing_lines, tally
from relerr.report.reproduction.claims import claims_table
from relerr.report.reproduction.sections import Section, build_sections, for_reading
from relerr.report.selection import EXPERIMENT
from scripts.pages.generated_docs import replace_section

DOCS = Path(__file__).resolve().parents[2] / "docs"
RECONSTRUCTION = replace(TRAIN_FILE, checksum="git-blob:a9f28d5b3d940ac70474c0fbc6ad6a8fbfb400ce")


def write_results(folder: Path, docs: Path) -> None:
    runs, missing, record = load_reproduction(folder)
    claims = claims_table(runs, missing)
    remarks = missing_lines(missing) + (
        training_file_remarks() if ("ihdp100", "main") in runs else []
    )
    parts = [
        run_facts(record),
        *map(markdown_text, remarks),
        f"## {claims.title}",
        tally(claims),
        markdown_grid(claims),
        bullets(claims.notes),
    ]
    selection = [f"This reproduction has no `experiment={EXPERIMENT}`."]
    tables: list[str] = []
    for section in for_reading([without_details(each) for each in build_sections(runs)]):
        if section.name == EXPERIMENT:
            selection = section_parts(section)
        else:
            tables += [f"## {section.title}", *section_parts(section)]
        for picture in section.pictures:
            write_atomically(docs / "figures" / f"{picture.name}.png", picture.png)
    page = docs / "results.md"
    if not page.is_file():
        write_atomically(page, (DOCS / page.name).read_bytes())
    for name, texts in {"claims": parts, "selection": selection, "tables": tables}.items():
        replace_section(page, name, "\n\n".join(filter(None, texts)))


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
    return replace(section, tables=tables)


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
    parser.add_argument("folder", type=Path)
    parser.add_argument("--docs", type=Path, default=DOCS, help="where to write (default: docs/)")
    arguments = parser.parse_args()
    try:
        write_results(arguments.folder, arguments.docs)
    except RelerrError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
