"""How many rows the nuisances are fitted on, and how many are scored at a time."""

MOST_FITTED_ROWS = 200_000
LINEAR_START_ROWS = 100_000  # from here on, the stack adds little to grown nuisances
CHUNK_ROWS = 100_000
CHUNK_VALUES = 2**21
MOST_SCORING_JOBS = 8  # more would wait for the reader, each with its chunks in memory


def chunk_rows(columns: int) -> int:
    return min(CHUNK_ROWS, CHUNK_VALUES // max(1, columns))
