"""The array type that the layers pass to each other, and the blocks that long ones are cut into."""

from collections.abc import Iterable, Iterator, Sized
from typing import Any, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Part = TypeVar("Part", bound=Sized)
CACHED_ROWS = 4096


def cache_blocks(rows: int) -> list[slice]:
    """Parts of the rows whose working arrays stay in the processor's cache."""
    return [slice(first, first + CACHED_ROWS) for first in range(0, rows, CACHED_ROWS)]


def placed(parts: Iterable[Part]) -> Iterator[tuple[slice, Part]]:
    """Each run of rows with its place among them all."""
    start = 0
    for part in parts:
        yield slice(start, start + len(part)), part
        start += len(part)
