"""Opening a user's file, archive or folder of parts. The content decides the format."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from relerr.core.errors import RelerrError, unknown_name
from relerr.tables.binary_formats import (
    read_feather,
    read_parquet,
    read_spss_or_sas,
    read_stata,
    read_workbook,
)
from relerr.tables.cells import TEXT, label_key, listing
from relerr.tables.numbers import DECIMAL_MARKS
from relerr.tables.parts import are_parts, check_above, data_files, partition
from relerr.tables.reader import FORMATS, Content, Reader, add_notes, damage_named
from relerr.tables.table import FileTable, OpenFile
from relerr.tables.text_formats import read_delimited, read_records

_OTHER_SUFFIXES = {".pkl", ".pickle", ".rds", ".rdata", ".npy", ".npz", ".ods", ".zst", ".por"}
_OTHER_SUFFIXES |= {".tar", ".tgz", ".7z", ".rar", ".orc", ".avro", ".snappy", ".lz4"}
# Old Excel, SAS's CPORT, Zstandard, and tar.
_OTHER_MARKS = re.compile(
    rb"\xd0\xcf\x11\xe0|\*\*COMPRESSED\*\*|\x28\xb5\x2f\xfd|.{257}ustar[ \0]", re.S
)
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_READSTAT_MARKS = {
    "sav": rb"\$FL[23]@",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
}
_ARROW_MARKS = (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")
_JSON_START = re.compile(rb'(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0\[]*\{[\s\0]*"')
_JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
_MARK_BYTES = 512


@dataclass(frozen=True)
class Source:
    """A file, with the user's answers to what it may leave open. `sheet_key` names that option."""

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet_key: str = "sheet"

    @property
    def name(self) -> str:
        return os.fsencode(self.path).decode(errors="replace")


def read_table(source: Source, wanted: Collection[str]) -> FileTable:
    """Every row and column, in memory."""
    return open_table(source, wanted).read()


def open_table(source: Source, wanted: Collection[str]) -> OpenFile:
    """`wanted` are names that the table should have; they tell its header from a title."""
    if source.decimal is not None and source.decimal not in DECIMAL_MARKS:
        raise unknown_name("decimal mark", source.decimal, DECIMAL_MARKS)
    path, name = source.path, source.name
    with damage_named(name):
        if path.is_dir():
            reader = _read_folder(source, wanted)
        else:
            content = _on_disk(path)
            reader = _read(content if path.is_file() else content.in_memory(), source, wanted)
    return OpenFile(reader, name, source.decimal)


def _on_disk(path: Path) -> Content:
    return Content(Source(path).name, path.name, lambda: path.open("rb"))


def _read(content: Content, source: Source, wanted: Collection[str]) -> Reader:
    content = _unpacked(content)
    start, name, suffix = content.start(_MARK_BYTES), content.name, content.suffix
    is_parquet = start.startswith((b"PAR1\x15", b"PAR1\0"))
    if (suffix in _OTHER_SUFFIXES and not is_parquet) or _OTHER_MARKS.match(start):
        raise RelerrError(f"{name} is in a format that is not read. Save it as {FORMATS}.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _read_archive(content.in_memory() if content.packed else content, source, wanted)
    if source.sheet is not None:
        raise RelerrError(f"{name} is not a workbook: leave out {source.sheet_key}=.")
    if is_parquet or suffix == ".parquet":
        return read_parquet(content)
    if start.startswith(_ARROW_MARKS) or suffix == ".feather":
        return read_feather(content)
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        return read_stata(content)
    for kind, mark in _READSTAT_MARKS.items():
        if re.match(mark, start):
            return read_spss_or_sas(content, kind, source.encoding)
    if _JSON_START.match(start) or suffix in _JSON_SUFFIXES:
        return read_records(content, source.encoding)
    return read_delimited(content, wanted, source.encoding)


def _unpacked(content: Content) -> Content:
    start = content.start(_MARK_BYTES)
    for mark, library in _COMPRESSIONS.items():
        if re.match(mark, start):
            file_name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", content.file_name)
            return Content(content.name, file_name, partial(_Nested, content, library.open), True)
    return content


def _open_member(member: zipfile.ZipInfo, archive: IO[bytes]) -> IO[bytes]:
    return zipfile.ZipFile(archive).open(member)


class _Nested(io.BufferedReader):
    """A file within another, which it closes too."""

    def __init__(self, outer: Content, unpack: Callable[[IO[bytes]], Any]) -> None:
        self._outer = outer.open()
        super().__init__(unpack(self._outer))

    def close(self) -> None:
        with self._outer:
            super().close()


def _read_folder(source: Source, wanted: Collection[str]) -> Reader:
    def refuse(error: OSError) -> None:
        raise error  # a folder passed over would be rows dropped

    check_above(source.path, source.name)
    files = {}
    for folder, _, names in os.walk(source.path, onerror=refuse, followlinks=True):
        for path in (Path(folder, each) for each in names):
            files[path.relative_to(source.path).as_posix()] = _on_disk(path)
    files = data_files(files, source.name)
    if not files or not are_parts(files):
        odd = [path for path in files if not are_parts({path: files[path]})]
        raise RelerrError(
            f"The folder {source.name} holds {listing(odd) or 'no data'}. Give one file, or a "
            "folder with nothing but the parts of one table, named like part-1.csv and part-2.csv."
        )
    return _read_parts(files, source, wanted, source.name)


def _read_archive(archive: Content, source: Source, wanted: Collection[str]) -> Reader:
    name = archive.name
    with archive.open() as file:
        members = [each for each in zipfile.ZipFile(file).infolist() if not each.is_dir()]
    if any(member.filename == "[Content_Types].xml" for member in members):
        return read_workbook(archive, wanted, source.sheet, source.sheet_key)
    if any(member.flag_bits & 1 for member in members):
        raise RelerrError(f"{name} is protected by a password. Unpack it first.")
    files = {}
    for member in members:
        path = member.filename.replace("\\", "/").removeprefix("./")
        opener = partial(_Nested, archive, partial(_open_member, member))
        files[path] = Content(f"{path} in {name}", PurePosixPath(path).name, opener, packed=True)
    files = data_files(files, name)
    if not files:
        raise RelerrError(f"{name} is empty. Give an archive that holds a table.")
    for path, content in files.items():
        if source.sheet and label_key(source.sheet) in map(label_key, (path, content.file_name)):
            return _read(content, replace(source, sheet=None), wanted)
    if are_parts(files):
        return _read_parts(files, source, wanted, name)
    if len(files) == 1:
        return _read(next(iter(files.values())), source, wanted)
    if source.sheet is not None:
        raise unknown_name(f"file in {name}", source.sheet, files)
    return _only_table(files, source, wanted, name)


def _only_table(
    files: dict[str, Content], source: Source, wanted: Collection[str], name: str
) -> Reader:
    """Of an archive's files, the one that has the most of the wanted columns."""
    readers, matches = {}, dict.fromkeys(files, 0)
    for path, content in files.items():
        try:
            with damage_named(content.name):
                readers[path] = _read(content, source, wanted)
        except RelerrError:  # a codebook, say
            continue
        matches[path] = len({*map(label_key, wanted)} & {*map(label_key, readers[path].headers)})
    best = [path for path in files if matches[path] == max(matches.values())]
    if len(best) > 1:
        raise RelerrError(f"{name} holds {listing(best)}. Choose one with {source.sheet_key}=.")
    readers[best[0]].notes.append(f"Read {best[0]}, of the {len(files)} files in {name}.")
    return readers[best[0]]


def _read_parts(
    files: Mapping[str, Content], source: Source, wanted: Collection[str], name: str
) -> Reader:
    """Columns are matched by name. A folder such as year=2024 gives its rows that column."""
    notes = [f"Read {len(files):,} files in {name} as one table."] if len(files) > 1 else []

    @cache
    def part(path: str) -> tuple[Reader, dict[str, str | None]]:
        with damage_named(files[path].name):
            reader = _read(files[path], source, wanted)
        keys = {key: value for key, value in partition(path).items() if key not in reader.headers}
        return reader, keys

    first_path = next(iter(files))
    first, first_keys = part(first_path)
    headers = [*first.headers, *first_keys]

    def blocks(columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        done = 0
        for path in files:
            reader, keys = part(path)
            own = [*reader.headers, *keys]
            if sorted(own) != sorted(headers):
                raise RelerrError(
                    f"{first_path} and {path} in {name} differ in the columns "
                    f"{listing(sorted(set(own) ^ set(headers)))}. Give parts of one table."
                )
            places = {
                each: each if own == headers else own.index(headers[each]) for each in columns
            }
            stored = {place: each for each, place in places.items() if own[place] not in keys}
            with damage_named(files[path].name):
                for block in reader.blocks(list(stored)):
                    index = pd.RangeIndex(done + 1, done + len(block) + 1)
                    block = block.set_axis(index).rename(columns=stored)
                    for each in places.keys() - stored.values():
                        block[each] = pd.Series(keys[headers[each]], index, dtype=TEXT)
                    yield block[list(columns)]
                    done += len(block)
            add_notes(notes, reader.notes)

    rows = None if first.rows is None else sum(part(path)[0].rows or 0 for path in files)
    return replace(first, headers=headers, blocks=blocks, rows=rows, notes=notes)
