"""MkDocs hooks. They add the pages that are not plain Markdown under docs/: `make docs`."""

import json
import re
from pathlib import Path

from mkdocs.structure.files import File

import relerr

ROOT = Path(__file__).resolve().parents[2]
_LINK = re.compile(r"\[([^][]+)\]\((?!https?://|#)([^)]+)\)")


def on_files(files, config):
    names = [f"relerr.{name}" for name in relerr.__all__ if not name.startswith("_")]
    names = sorted(names, key=lambda name: (not name.islower(), name))
    names.append("relerr.decisions.rule.TreeRule")
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "tutorial.md": _markdown(json.loads((ROOT / "docs" / "tutorial.ipynb").read_bytes())),
        "reference.md": "\n\n".join(["# Reference", *(f"::: {name}" for name in names)]),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """A link to a file that is in the repository but not on the site becomes plain text."""
    folder = ROOT if page.file.src_uri == "index.md" else ROOT / "docs"

    def relinked(link):
        target = (folder / link[2]).resolve()
        if not target.is_relative_to(ROOT / "docs"):
            return link[1]
        return f"[{link[1]}]({target.relative_to(ROOT / 'docs')})".replace(".ipynb", ".md")

    return _LINK.sub(relinked, markdown)


def _markdown(notebook):
    parts = []
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        parts += [f"```text\n{''.join(each['text'])}```" for each in cell.get("outputs", [])]
    return "\n\n".join(parts)
