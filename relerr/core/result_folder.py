"""The one writer of a user's results: whole or not at all, and never over or inside an input.

A file is replaced only if relerr wrote it. result.json and saved_model.json say so themselves, and
answer for the files that are made from them. A table of rows must still match the digest that was
recorded for it, since people add to those by hand.
"""

import csv
import hashlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relerr.core.errors import RelerrError
from relerr.core.files import Content, WriteError, check_writable, read_json_object, write_together

RESULT, PAIRS, REPORT = "result.json", "pairs.csv", "report.html"
MODEL, ARRAYS = "saved_model.json", "saved_model.npz"
EFFECTS, PREDICTIONS, LIST = "effects.csv", "predictions.csv", "list.csv"
MODELS, POLICIES, SUBGROUPS = "models.csv", "policies.csv", "subgroups.csv"
PLAN, REVIEW = "plan.json", "review.csv"
FORMAT_OF = {RESULT: "relerr comparison", MODEL: "relerr model", PLAN: "relerr plan"}
_MADE_FROM = {RESULT: RESULT, PAIRS: RESULT, REPORT: RESULT, MODEL: MODEL, ARRAYS: MODEL}
_WHY_KEPT = {RESULT: "is not from an earlier comparison", MODEL: "is not a model that relerr saved"}
_KINDS = {RESULT: "selection", REVIEW: "review"}


@dataclass(frozen=True)
class ResultFolder:
    """`inputs` are the files, or folders of parts, that the result is made from."""

    path: Path
    inputs: Sequence[Path] = ()

    def check(self, names: Collection[str]) -> None:
        """Refuse to write these files. It is cheap, so call it before the work too."""
        check_writable(self.path)
        check_outside(self.path, self.inputs)
        for name in names:
            path = self.path / name
            if self._is_input(name):
                raise WriteError(f"{path} is an input, and would be lost. Choose another out=.")
            if os.path.lexists(path) and not self._may_replace(name, names):
                source = _MADE_FROM.get(name, "")
                cause = _WHY_KEPT[source] if source in names else None
                kind = next((_KINDS[each] for each in _KINDS if each in names), "prediction")
                cause = cause or f"was edited, or is not from an earlier {kind}"
                raise WriteError(
                    f"{path} exists, and {cause}. Choose another folder, or move that file."
                )

    def write(self, contents: Mapping[str, Content], outdated: Collection[str] = ()) -> None:
        """The `outdated` tables of an earlier result go, if they could have been replaced."""
        self.check(contents)
        removed = [name for name in outdated if self.is_recorded(name) and not self._is_input(name)]
        write_together(self.path, contents, removed)

    def write_tables(
        self, tables: Mapping[str, Iterable[bytes]], outdated: Collection[str]
    ) -> None:
        """Tables that belong to no result.json. A hidden file beside each holds its digest.

        The `outdated` ones go, if they could have been replaced.
        """
        self.check(tables)
        contents: dict[str, Content] = {}
        for name, pieces in tables.items():
            contents[name], contents[_digest_file(name)] = _with_digest(pieces)
        removed = [
            name for name in outdated if self._may_replace(name, ()) and not self._is_input(name)
        ]
        write_together(self.path, contents, removed)

    def document(self, name: str) -> dict[str, Any]:
        """The content of result.json, saved_model.json or plan.json, if relerr wrote one here."""
        with suppress(OSError, ValueError):
            document = read_json_object(self.path / name)
            if document.get("format") == FORMAT_OF[name]:
                return document
        return {}

    def recorded(self) -> dict[str, str]:
        """The `digest` of each further file that was written with result.json."""
        files = self.document(RESULT).get("files")
        return files if isinstance(files, dict) else {}

    def is_recorded(self, name: str) -> bool:
        """Whether the file is still as it was written with result.json."""
        result = self.document(RESULT)
        if result.get("fitted_here") and result.get("files") is None:
            return self._has_old_header(name)
        return self._matches(name, self.recorded().get(name))

    def is_free(self, name: str) -> bool:
        """Whether a table of that name would take the place of nothing but an earlier result's."""
        if not os.path.lexists(self.path / name):
            return True
        return self._matches(name, self.recorded().get(name)) and not self._is_input(name)

    def _is_input(self, name: str) -> bool:
        path = self.path / name
        inputs = filter(os.path.exists, self.inputs)
        return os.path.exists(path) and any(path.samefile(each) for each in inputs)

    def _may_replace(self, name: str, written: Collection[str]) -> bool:
        if _MADE_FROM.get(name) in written:
            return bool(self.document(_MADE_FROM[name]))
        if (RESULT in written or name in (PREDICTIONS, LIST)) and self.is_recorded(name):
            return True
        try:
            return self._matches(name, (self.path / _digest_file(name)).read_text("ascii").strip())
        except (OSError, ValueError):
            return False

    def _matches(self, name: str, recorded: str | None) -> bool:
        if recorded is None or not os.path.isfile(self.path / name):
            return False
        with suppress(OSError):
            return file_digest(self.path / name) == recorded
        return False

    def _has_old_header(self, name: str) -> bool:
        """Release 0.2.0 recorded no digests, so the columns must tell."""
        try:
            own, effects = (_header(self.path / each) for each in (name, EFFECTS))
        except (OSError, ValueError, csv.Error):
            return False
        # After the ID come the effects, and in effects.csv alone the fold.
        return effects[-1:] == ["fold"] and own[1:] in (effects[1:], effects[1:-1])


def read_document(
    path: Path, name: str, newest: int, makers: str, damaged: Callable[[Path, str], RelerrError]
) -> dict[str, Any]:
    """The content of a saved_model.json or a plan.json, by that `name`, which `makers` write."""
    kind = FORMAT_OF[name].removeprefix("relerr ")
    try:
        document = read_json_object(path)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise RelerrError(
            f"There is no saved {kind} in {path.parent}. Give the folder that {makers} wrote, "
            f"which has {name}."
        ) from error
    except OSError as error:
        raise RelerrError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise damaged(path, "it is not valid JSON") from error
    if document.get("format") != FORMAT_OF[name]:
        raise RelerrError(f"{path} is not a {kind} that relerr saved. Give the {kind}'s folder.")
    if isinstance(version := document.get("format_version"), int) and version > newest:
        raise RelerrError(
            f"{path} has format version {version}, and this relerr reads up to version {newest}. "
            "Upgrade relerr."
        )
    return document


def check_outside(folder: Path, inputs: Iterable[Path]) -> None:
    """Files that are written into a folder of parts would spoil it as a table."""
    resolved = Path(os.path.realpath(folder))
    places = [each for each in (resolved, *resolved.parents) if os.path.exists(each)]
    for parts in filter(os.path.isdir, inputs):
        if any(parts.samefile(place) for place in places):
            raise WriteError(
                f"The results in {folder} would become a part of the data's folder, {parts}. "
                "Choose another out=."
            )


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recording(pieces: Iterable[bytes], name: str, digests: dict[str, str]) -> Iterator[bytes]:
    """The pieces of a file. After the last, its digest is among the `digests`."""
    written = hashlib.sha256()
    for piece in pieces:
        written.update(piece)
        yield piece
    digests[name] = written.hexdigest()


def _with_digest(pieces: Iterable[bytes]) -> tuple[Iterator[bytes], Iterator[bytes]]:
    """The pieces, and a line with their digest that must be read after them."""
    digests: dict[str, str] = {}

    def record() -> Iterator[bytes]:
        yield f"{digests['table']}\n".encode()

    return recording(pieces, "table", digests), record()


def _digest_file(name: str) -> str:
    return f".{name}.relerr"


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file), [])
