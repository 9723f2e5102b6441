"""Which files of a folder or an archive hold data, and whether they are the parts of one table."""

import re
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import numpy as np

from relerr.core.errors import RelerrError
from relerr.tables.reader import Content

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# By these paths, tables list which of their files count. The others hold stale or unfinished rows.
_LOGS = {
    "a Delta Lake table": ("_delta_log",),
    "a Hudi table": (".hoodie", ".hoodie_partition_metadata*"),
    "an Iceberg table": ("metadata/v[0-9]*.metadata.json*", "metadata/[0-9]*-*.metadata.json*"),
    "a Paimon table": ("snapshot/LATEST",),
    "the output of a Spark stream": ("_spark_metadata",),
    "a transactional Hive table": (f"*delta_{'[0-9]' * 7}_{'[0-9]' * 7}*",),
}
_UNFINISHED = re.compile(
    r"_temporary|__magic.*|\.(spark|hive)-staging.*|[^._].*\.(_COPYING_|inprogress.*|tmp|crdownload)"
)
_PART_NAME = re.compile(r"part[-._]\d+|\d+\.part|\d+_part_\d+|\d{6}_\d+(_copy_\d+)?$")
_PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_CLUTTER = ("thumbs.db", "desktop.ini")


def check_above(folder: Path, name: str) -> None:
    """Refuse a folder that lies within a table with a log, or within an unfinished job."""
    inside = folder.resolve()
    for above in inside.parents:  # a table's partition is no safer to read than the table
        for kind, marks in _LOGS.items():
            if any(any(above.glob(mark)) for mark in marks):
                raise _logged(f"{name} lies within", kind)
    if "_temporary" in inside.parts:
        raise _unfinished(name, "_temporary")


def data_files(files: Mapping[str, Content], name: str) -> dict[str, Content]:
    """By relative path, in natural order, without markers, checksums, hidden and empty files."""
    paths = set(map(PurePosixPath, files))
    paths |= {above for path in paths for above in path.parents}
    for kind, marks in _LOGS.items():
        if any(path.match(mark) for path in paths for mark in marks):
            raise _logged(f"{name} is", kind)
    for path in sorted(paths):
        # Databricks marks each job's start, and lists what it replaced in the mark of its end.
        end = path.parent / re.sub("^_started_", "_committed_", path.name)
        if _UNFINISHED.fullmatch(path.name) or end not in paths:
            raise _unfinished(name, str(path))
        if path.name.startswith("_committed_") and str(path) in files:
            listed = files[str(path)].whole(growth=2).decode(errors="replace")
            removed = re.findall('"([^"]+)"', "".join(re.findall(r'"removed".*?]', listed, re.S)))
            if any(path.parent / each in paths for each in removed):
                raise _logged(f"{name} is", "a Databricks table")
    shown = [path for path in files if not any(map(_is_hidden, path.split("/")))]
    return {
        path: files[path]
        for path in sorted(shown, key=_natural_order)
        if files[path].suffix in _PARQUET_SUFFIXES or files[path].start(1)  # never empty if whole
    }


def _logged(subject: str, kind: str) -> RelerrError:
    return RelerrError(
        f"{subject} {kind}, whose files may include deleted, replaced and uncommitted rows. "
        "Export it as plain Parquet, to a folder of its own."
    )


def _unfinished(name: str, mark: str) -> RelerrError:
    return RelerrError(
        f"The job that writes {name} has not finished, as {mark} shows. "
        "Wait for it, or run it again."
    )


def _is_hidden(step: str) -> bool:
    marker = step.startswith("_") and "=" not in step
    return marker or step.startswith(".") or step.endswith(".crc") or step.lower() in _CLUTTER


def _natural_order(path: str) -> list[str | int]:
    pieces = re.split(r"([0-9]+)", path)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def are_parts(files: Mapping[str, Content]) -> bool:
    """Other files side by side are more often versions of a table than pieces of it."""
    return _are_numbered(list(files)) or all(
        _PART_NAME.match(content.file_name)
        or content.suffix in _PARQUET_SUFFIXES
        or partition(path)
        or content.start(4) == b"PAR1"
        for path, content in files.items()
    )


def _are_numbered(paths: list[str]) -> bool:
    """Whether the names differ only in counters from 0 or 001, as programs number their parts.

    People count their drafts from 1, and their snapshots by date.
    """
    pieces = [re.split("([0-9]+)", path) for path in paths]
    words = {tuple(each[::2]) for each in pieces}
    if len(paths) < 2 or len(words) > 1 or re.search(r"(?i)(\b|_)v(ersion)?.?\d", paths[0]):
        return False
    counters = [each for each in zip(*pieces, strict=True) if len(set(each)) > 1]
    has_gap = any(np.diff(sorted(set(map(int, each)))).max(initial=1) > 1 for each in counters)
    return not has_gap and all(re.fullmatch("0+|00+1", min(each, key=int)) for each in counters)


def partition(path: str) -> dict[str, str | None]:
    steps = (step.partition("=") for step in PurePosixPath(path).parent.parts)
    return {
        unquote(key): None if value == _NO_VALUE else unquote(value)
        for key, equals, value in steps
        if equals
    }
