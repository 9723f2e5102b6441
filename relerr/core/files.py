"""Writing files so that a crash never leaves half of one."""

import json
import os
import shutil
import signal
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import token_hex
from typing import Any

from relerr.core.errors import RelerrError

PARTIAL_SUFFIX = ".partial"
_TAIL_BYTES = 4096

Content = str | bytes | Iterable[bytes]  # a long file may come in pieces
FileState = tuple[tuple[Path, int], ...]


class WriteError(RelerrError):
    """A file could not be written."""


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise WriteError(f"Cannot write to {folder}: {existing} is not a writable folder.")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write `content` (text as UTF-8) beside `path`, then rename it into place."""
    write_together(path.parent, {path.name: content})


def write_together(
    folder: Path, contents: Mapping[str, Content], removed: Collection[str] = ()
) -> None:
    """Write every file under a hidden name, then rename them all into place, in order.

    The files named in `removed` go at the same time. A full disk, a file that cannot be replaced
    or Ctrl-C leaves the folder's files all old or all new.
    """
    names = [*contents, *removed]
    fresh = {name: _hidden_path(folder) for name in contents}
    # Nothing can fail after the last change, so its old file need not be kept.
    spare = {name: _hidden_path(folder) for name in names[:-1] if os.path.lexists(folder / name)}
    name = names[0]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            _write(fresh[name], content)
        for name, copy in spare.items():
            _duplicate(folder / name, copy)
        with _interrupt_deferred(), ExitStack() as undo:
            for name in names:
                if name in fresh:
                    fresh[name].replace(folder / name)
                else:
                    (folder / name).unlink()
                undo.callback(_put_back, spare.get(name), folder / name)
            undo.pop_all()
    except OSError as error:
        raise WriteError(
            f"Cannot write {folder / name}: {error.strerror or error}. Close it if another program "
            "has it open, or choose a folder that is writable and has free space."
        ) from error
    finally:
        for path in (*fresh.values(), *spare.values()):
            with suppress(OSError):
                path.unlink()


def read_json_object(path: Path) -> dict[str, Any]:
    """Empty for a list, and a ValueError for no JSON. A huge damaged file is not read through."""
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        if not file.read().rstrip(b" \t\r\n\0").endswith((b"}", b"]")):
            raise ValueError("it does not end as JSON does")
        file.seek(0)
        try:
            document = json.load(file)
        except RecursionError as error:
            raise ValueError("it is nested too deeply") from error
    return document if isinstance(document, dict) else {}


def _hidden_path(folder: Path) -> Path:
    return folder / f".{token_hex(6)}{PARTIAL_SUFFIX}"  # short, as Windows limits a path's length


def _write(path: Path, content: Content) -> None:
    content = content.encode() if isinstance(content, str) else content
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def _duplicate(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # some file systems have no links
        shutil.copy2(path, copy, follow_symlinks=False)


def _put_back(spare: Path | None, path: Path) -> None:
    if spare is None:
        path.unlink()
    else:
        spare.replace(path)


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # nothing would be raised here
        return
    interrupts = []
    signal.signal(signal.SIGINT, lambda *arguments: interrupts.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if interrupts:
            handler(*interrupts[0])


def file_state(path: Path) -> FileState:
    """What changes when a file, or a folder of parts, is written. Empty if it cannot be read."""
    try:
        parts = sorted(path.rglob("*")) if path.is_dir() else [path]
        return tuple((part.absolute(), part.stat().st_mtime_ns) for part in parts)
    except OSError:  # whoever reads it next explains
        return ()
