"""Writing files so that a crash never leaves half of one."""

import os
import signal
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from relerr.core.errors import RelerrError

PARTIAL_SUFFIX = ".partial"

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


def write_together(folder: Path, contents: Mapping[str, str | bytes | Iterable[bytes]]) -> None:
    """Write every file under a hidden name, then rename them all into place, in order.

    A full disk or Ctrl-C leaves the folder's files all old or all new. A long file may come in
    pieces.
    """
    partials = {name: folder / f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}" for name in contents}
    name = next(iter(contents), "")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            with partials[name].open("wb") as file:
                content = content.encode() if isinstance(content, str) else content
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
        with _interrupt_deferred():
            for name, partial in partials.items():
                partial.replace(folder / name)
    except OSError as error:
        raise WriteError(
            f"Cannot write {folder / name}: {error.strerror or error}. "
            "Choose a folder that is writable and has free space."
        ) from error
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()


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
