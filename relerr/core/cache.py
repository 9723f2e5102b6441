"""A disk cache of arrays, keyed by everything that went into them."""

import dataclasses
import hashlib
import io
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.files import WriteError, write_atomically
from relerr.core.provenance import code_version

Entry = dict[str, Array]
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}\.npz")


@dataclasses.dataclass(frozen=True)
class Cache:
    """Entries under `folder`; with no folder, everything is computed afresh.

    Writes are atomic and equal keys hold equal arrays, so processes share a cache without locks.
    `spared` collects the CPU seconds that each entry that was read had once taken to compute.
    """

    folder: Path | None = None
    spared: list[float] = dataclasses.field(default_factory=list, compare=False, repr=False)

    def clock(self) -> float:
        """CPU seconds, running on as if every entry had been computed and not read."""
        return time.process_time() + sum(self.spared)

    def get(self, key: object, compute: Callable[[], Entry]) -> Entry:
        """The entry for `key`: any nesting of JSON values, arrays and dataclasses."""
        if self.folder is None:
            return compute()
        path = self.folder / f"{fingerprint([code_version(), key])}.npz"
        entry = _read(path)
        if entry is None:
            started = self.clock()
            entry = compute()
            _write(path, {**entry, "_seconds": np.array(self.clock() - started)})
        else:
            self.spared.append(float(entry.pop("_seconds")))
        return entry

    def entries(self) -> list[Path]:
        """The cache's own files, and none that a user keeps in the same folder."""
        if self.folder is None:
            return []
        return [path for path in self.folder.glob("*.npz") if _ENTRY_NAME.fullmatch(path.name)]


def fingerprint(value: object) -> str:
    """A SHA-256 of `value`'s content."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_content).encode()).hexdigest()


def _content(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _read(path: Path) -> Entry | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            entry = dict(archive)
        return entry if str(entry.pop("_checksum")) == fingerprint([path.name, entry]) else None
    except Exception:  # absent or damaged in any way: the caller recomputes it
        return None


def _write(path: Path, entry: Entry) -> None:
    buffer = io.BytesIO()
    arrays: dict[str, Any] = {**entry, "_checksum": fingerprint([path.name, entry])}
    np.savez(buffer, **arrays)
    try:
        write_atomically(path, buffer.getvalue())
    except WriteError as error:
        raise WriteError(
            f"{error} This is the cache: move it with RELERR_CACHE_DIR, or pass cache=false."
        ) from error
