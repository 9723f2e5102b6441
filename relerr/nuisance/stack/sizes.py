"""How the stack's effort follows the number of rows."""

import numpy as np

from relerr.arrays import Array

_LARGE_ROWS = 20_000
_MAX_FITTED_ROWS = 100_000


def is_large(rows: int) -> bool:
    return rows > _LARGE_ROWS


def capped(rows: Array, seed: int) -> Array:
    """The rows that one fit learns from: all, or a random part of very many."""
    if len(rows) <= _MAX_FITTED_ROWS:
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, _MAX_FITTED_ROWS, replace=False))


def outer_folds(evaluation_rows: int, all_rows: int) -> int:
    """The fewest folds of the evaluation rows, up to five, that leave each fit 85% of all rows."""
    if is_large(all_rows):
        return 2
    return int(np.clip(np.ceil(evaluation_rows / (0.15 * all_rows)), 2, 5))
