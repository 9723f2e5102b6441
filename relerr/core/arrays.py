"""The array type that the layers pass to each other, and the blocks that long ones are cut into."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
CACHED_ROWS = 4096


def cache_blocks(rows: int) -> list[slice]:
    """Parts of the rows whose working arrays stay in the processor's cache."""
    return [slice(first, first + CACHED_ROWS) for first in range(0, rows, CACHED_ROWS)]
