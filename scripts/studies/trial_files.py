"""Where the studies find the real trials. docs/datasets.md lists their sources."""

from pathlib import Path

from relerr.core.errors import MissingDataError
from relerr.core.paths import download_dir
from relerr.datasets import hillstrom


def trial_file(name: str) -> Path:
    path = download_dir() / "trials" / f"{name}.csv.gz"
    if path.is_file():
        return path
    if name != "hillstrom":
        raise MissingDataError(f"{path} is missing. docs/datasets.md says where it comes from.")
    hillstrom.FILE.read()  # says how to fetch it
    return hillstrom.FILE.found
