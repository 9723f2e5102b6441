"""Writing a script's tables into a page, between markers."""

import re
from pathlib import Path

import pandas as pd

from relerr.core.files import write_atomically

DOCS = Path(__file__).resolve().parents[2] / "docs"
CALIBRATION_PAGE = DOCS / "calibration.md"


def markdown_table(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def replace_section(page: Path, name: str, text: str) -> None:
    """Put `text` between `<!-- begin NAME -->` and `<!-- end NAME -->`."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    content, found = re.subn(
        f"{begin}.*?{end}",
        lambda _: f"{begin}\n{text}\n{end}",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if not found:
        raise SystemExit(f"{page} has no {begin} ... {end}: add the two markers.")
    write_atomically(page, content)
