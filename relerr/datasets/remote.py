"""A benchmark file that relerr may not ship: where it lives, and how it is checked."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from relerr.core.errors import MissingDataError, RelerrError
from relerr.core.paths import download_dir

Content = TypeVar("Content")
GITHUB_FILES = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class RemoteFile(Generic[Content]):
    """`checksum` is "sha256:HEX" or "git-blob:HEX", and vouches for a download.

    `parse` vouches for a file that is already there, which may have been packed anew: it raises
    unless the content is the benchmark's.
    """

    benchmark: str
    address: str
    checksum: str
    parse: Callable[[Path], Content]
    saved_as: str | None = None  # default: the last part of the address

    @property
    def path(self) -> Path:
        return download_dir() / (self.saved_as or self.address.rpartition("/")[2])

    @property
    def found(self) -> Path:
        """`path`, or a gzipped copy of the file that stands in for it."""
        packed = self.path.with_name(f"{self.path.name}.gz")
        return packed if os.path.isfile(packed) and not os.path.exists(self.path) else self.path

    @property
    def by_hand(self) -> str:
        return f"download {self.address} by hand to {self.path} (RELERR_DATA_DIR sets the folder)"

    def read(self) -> Content:
        remedy = f"Run `relerr fetch {self.benchmark}`, or {self.by_hand}."
        try:
            return self.parse(self.found)
        except (FileNotFoundError, NotADirectoryError):
            raise MissingDataError(f"{self.path} is missing. {remedy}") from None
        except (PermissionError, IsADirectoryError) as error:
            raise RelerrError(
                f"Cannot read {self.found}: {error.strerror}. Make it a readable file, "
                "or set RELERR_DATA_DIR to another folder."
            ) from error
        except MemoryError:
            raise
        except Exception as error:  # gzip, zip, NumPy and pandas each fail in their own ways
            raise RelerrError(
                f"{self.found} is truncated or is the wrong file ({str(error).strip()}). {remedy}"
            ) from error

    def matches_checksum(self, content: bytes) -> bool:
        kind, expected = self.checksum.split(":")
        if kind == "git-blob":
            blob = b"blob %d\0" % len(content) + content
            return hashlib.sha1(blob, usedforsecurity=False).hexdigest() == expected
        return hashlib.sha256(content).hexdigest() == expected


def expect(what: str, found: object, expected: object) -> None:
    """One check of a file's content."""
    if found != expected:
        raise ValueError(f"{what}: found {found}, expected {expected}")
