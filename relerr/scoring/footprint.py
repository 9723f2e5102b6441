"""The memory that a comparison will take, estimated before anything is fitted."""

from relerr.core.memory import available_memory
from relerr.core.parallel import worker_count
from relerr.tables.limits import check_memory

# Measured by scripts/benchmarks/benchmark_compare.py's workloads, and rounded up.
_LIBRARY_BYTES = 10**8
_COPIES_FITTED, _COPIES_PER_JOB, _MOST_FITS_AT_ONCE = 6, 2, 5
_BYTES_PER_ROW, _BYTES_PER_ARM, _BYTES_PER_RANK, _BYTES_PER_LABEL = 24, 16, 3, 32
_GROWN_BYTES_PER_ROW, _GROWN_BYTES_PER_VALUE = 250, 45  # with all fits of a stage at once
_USABLE_SHARE = 0.8


def check_footprint(
    rows: int,
    candidates: int,
    arms: int,
    fitted_values: int,
    jobs: int | None,
    *,
    clustered: bool = False,
    unheld_columns: int = 0,
) -> None:
    """`arms` counts the treated ones. `fitted_values` are rows × encoded columns of the sample.

    `unheld_columns` are full-length columns of numbers that are yet to be read or made.
    """
    per_row = _BYTES_PER_ROW + arms * (_BYTES_PER_ARM + _BYTES_PER_RANK * candidates)
    scoring = rows * (per_row + _BYTES_PER_LABEL * clustered + 8 * unheld_columns)
    copies = _COPIES_FITTED + _COPIES_PER_JOB * min(worker_count(jobs), _MOST_FITS_AT_ONCE)
    fitting = 8 * fitted_values * (copies + arms - 1)
    fix = "Use a random sample of the rows, or fewer candidates."
    if fitting > scoring:
        fix = "Use fewer covariates, merge rare category levels, or lower jobs=."
    check_memory(_LIBRARY_BYTES + scoring + fitting, f"Comparing on {rows:,} rows", fix)


def rows_that_fit(rows: int, columns: int) -> int:
    """On how many of the `rows` growing nuisances can be fitted: all, or a half, a quarter, ...

    Halving keeps the result from following every small change in the free memory.
    """
    per_row, left = _GROWN_BYTES_PER_ROW + columns * _GROWN_BYTES_PER_VALUE, available_memory()
    while left is not None and rows * per_row > _USABLE_SHARE * left:
        rows //= 2
    return rows
