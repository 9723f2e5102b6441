"""A report's sections, as files and as one page."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from relerr.core.files import write_atomically
from relerr.experiments.results import Run
from relerr.render.page import png_data_uri, render_page
from relerr.render.style import pdf_bytes, png_bytes
from relerr.render.table import DisplayTable, with_new_notes


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    draw: Callable[[], Figure]

    @cached_property
    def png(self) -> bytes:
        return png_bytes(self.draw())

    @cached_property
    def pdf(self) -> bytes:
        return pdf_bytes(self.draw())

    def write(self, folder: Path, name: str | None = None) -> None:
        write_atomically(folder / f"{name or self.name}.png", self.png)
        write_atomically(folder / f"{name or self.name}.pdf", self.pdf)


@dataclass(frozen=True)
class Section:
    """`details` names the tables that a short version leaves out.

    The `unshown` tables are only files, as the others hold their rows too.
    """

    name: str
    title: str
    tables: list[DisplayTable] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    unshown: list[DisplayTable] = field(default_factory=list)


def for_reading(sections: list[Section]) -> list[Section]:
    """Each note stays only under the first table that has it."""
    seen: set[str] = set()
    return [replace(each, tables=with_new_notes(each.tables, seen)) for each in sections]


def provenance(runs: list[Run]) -> str:
    if not runs:
        return ""
    seeds = ", ".join(dict.fromkeys(str(run.config["seed"]) for run in runs))
    versions = ", ".join(f"{name} {version}" for name, version in runs[0].versions.items())
    return f"Seed {seeds}; {versions}."


def write_page(
    folder: Path,
    title: str,
    sections: list[Section],
    paragraphs: Sequence[str],
    warnings: Sequence[str] = (),
    headline: str = "",
    reasons: DisplayTable | None = None,
) -> None:
    """Write report.html, which needs no other file. Only a reproduction has `reasons`."""
    page = render_page(
        "relerr.report",
        "report.html",
        title=title,
        headline=headline,
        paragraphs=paragraphs,
        warnings=warnings,
        sections=for_reading(sections),
        reasons=reasons,
        data_uri=png_data_uri,
    )
    write_atomically(folder / "report.html", page)
