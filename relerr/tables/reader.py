"""What every format is read from, and what it is read into."""

import io
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import PurePath
from typing import IO

import pandas as pd
import pyarrow as pa

from relerr.core.errors import RelerrError
from relerr.tables.cells import TEXT, label_key
from relerr.tables.limits import check_memory

FORMATS = "CSV, TSV, JSON lines, Parquet, Feather, xlsx, Stata, SPSS or SAS"
USE_PARQUET = "Save it as Parquet or CSV, which are read a part at a time."
_PIECE_BYTES = 2**23
_BYTES_KEPT_IN_MEMORY = 2**24
_KEPT_TEXT = pa.schema({"cells": pa.large_string()})
ROWS_SEARCHED = 100


@dataclass(frozen=True)
class Content:
    """The bytes of a file, which can be opened again and again. If `packed`, seeking is slow."""

    name: str
    file_name: str
    open: Callable[[], IO[bytes]]
    packed: bool = False

    @property
    def suffix(self) -> str:
        return PurePath(self.file_name).suffix.lower()

    def start(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    def whole(self, growth: float) -> bytes:
        """All the bytes, if there is memory for `growth` times as many."""
        held = io.BytesIO()
        with self.open() as file:
            while piece := file.read(_PIECE_BYTES):
                held.write(piece)
                check_memory(growth * held.tell(), f"Reading {self.name}", USE_PARQUET)
        return held.getvalue()

    def in_memory(self) -> "Content":
        whole = self.whole(growth=1)
        return Content(self.name, self.file_name, lambda: io.BytesIO(whole))


@dataclass(frozen=True)
class Reader:
    """A table whose `headers` are known, and whose rows are read on demand.

    `blocks` maps positions of columns to frames of consecutive rows, with those positions as
    column labels and rising row numbers as the index. `rows` is None if only reading would tell.
    `decimal` is the mark that the format prescribes. `codebooks` maps column → code → label, and
    `value_labels` has those of the codes that occur, in the columns that are read as categories.
    `faults` maps a column's position to the reason why it can't be used. `is_parsed` says that
    each call of `blocks` costs as much as reading every column.
    """

    headers: list[str]
    blocks: Callable[[Sequence[int]], Iterator[pd.DataFrame]]
    rows: int | None = None
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    semicolons: bool = False
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    is_parsed: bool = False
    codebooks: dict[str, dict[float, str]] = field(default_factory=dict)
    has_blank_lines: bool = False


class ParsedOnce:
    """A text file's `blocks`. Each is parsed once, and then kept in an unnamed temporary file.

    That takes at most half of the free disk space. Blocks that find no room are parsed each time.
    """

    def __init__(self, reader: Reader) -> None:
        self._parse = reader.blocks
        self._unread: Iterator[pd.DataFrame] | None = reader.blocks(range(len(reader.headers)))
        self._kept: list[tuple[pd.Index, list[int]]] = []  # the rows, and where each column starts
        self._is_whole = False
        # Linux often holds /tmp in memory, and has /var/tmp for large files.
        on_disk = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
        self._folder = "/var/tmp" if on_disk else None
        self._file = tempfile.SpooledTemporaryFile(_BYTES_KEPT_IN_MEMORY, dir=self._folder)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __call__(self, columns: Sequence[int]) -> Iterator[pd.DataFrame]:
        for number in count():
            if number < len(self._kept):
                yield self._load(*self._kept[number], columns)
            elif self._is_whole:
                return
            elif self._unread is None:
                yield from islice(self._parse(columns), number, None)
                return
            else:
                unread, self._unread = self._unread, None  # an error ends that iterator for good
                block = next(unread, None)
                self._is_whole = block is None
                if block is not None:
                    self._unread = unread if self._keep(block) else None
                    yield block[list(columns)]

    def _keep(self, block: pd.DataFrame) -> bool:
        if not all(dtype == TEXT for dtype in block.dtypes):  # a Parquet part among text ones
            return False
        try:
            starts = [self._file.seek(0, io.SEEK_END)]
            folder = self._folder or tempfile.gettempdir()
            if starts[0] > _BYTES_KEPT_IN_MEMORY and starts[0] > shutil.disk_usage(folder).free:
                return False
            for _, column in block.items():
                cells = pa.table({"cells": column.array}, _KEPT_TEXT)[0].combine_chunks()
                batch = pa.record_batch([cells], schema=_KEPT_TEXT)
                starts.append(starts[-1] + self._file.write(batch.serialize()))
            self._file.flush()
        except OSError:
            return False
        self._kept.append((block.index, starts))
        return True

    def _load(self, index: pd.Index, starts: list[int], columns: Sequence[int]) -> pd.DataFrame:
        cells = {}
        for column in columns:
            self._file.seek(starts[column])
            stored = self._file.read(starts[column + 1] - starts[column])
            batch = pa.ipc.read_record_batch(pa.py_buffer(stored), _KEPT_TEXT)
            cells[column] = pd.arrays.ArrowStringArray(batch[0])
        return pd.DataFrame(cells, index)


def frame_reader(cells: pd.DataFrame) -> Reader:
    """For a format that can only be read whole."""
    numbered = cells.set_axis(range(cells.shape[1]), axis=1)
    headers = list(map(str, cells.columns))
    return Reader(headers, lambda columns: iter([numbered[list(columns)]]), len(cells))


def joined_blocks(blocks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One below the other. Categories stay categories, though each block has its own levels."""
    first, *others = blocks
    if not others:
        return first
    cells = pd.concat([first, *others])
    for name, dtype in first.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype):
            cells[name] = cells[name].astype("category")
    return cells


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except (RelerrError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise RelerrError(f"There is no file {name}. Check the path.") from error
    except Exception as error:  # each format's library has errors of its own for damage
        cause = str(getattr(error, "strerror", None) or error).strip().rstrip(".")
        raise RelerrError(f"Cannot read {name}: {cause}. Give an intact {FORMATS} file.") from error


@dataclass(frozen=True, order=True)
class Header:
    """The better header is the greater one: more of the wanted names, then more names."""

    matches: int
    names: int
    position: int


def find_header(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> Header:
    """The first row with the most `wanted` names; if none has any, the first of the fullest."""
    wanted_keys = set(map(label_key, wanted))
    best = Header(0, 0, 0)
    for position, row in enumerate(rows[:ROWS_SEARCHED]):
        keys = [key for cell in row if cell is not None and (key := label_key(cell))]
        matches = len(wanted_keys.intersection(keys))
        # The margin allows for a header that leaves the row names' column blank.
        fuller = best.matches == 0 and len(keys) > best.names + (best.names > 1)
        if matches > best.matches or fuller:
            best = Header(matches, len(keys), position)
    return best


def add_notes(notes: list[str], new: Iterable[str]) -> None:
    """Each once, though a file's rows are read in many chunks and passes."""
    for note in new:
        if note not in notes:
            notes.append(note)
