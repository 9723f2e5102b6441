"""What `relerr compare` and `relerr select` print."""

from collections.abc import Sequence

from relerr.render.escaping import plain_text
from relerr.results.comparison import Comparison
from relerr.results.summary import brief_text, warning_lines

MOST_LINES = 15  # before the warnings


def print_result(
    result: Comparison, notes: Sequence[str], closing: Sequence[str], verbose: bool
) -> None:
    """`notes` are the command's own, and the `closing` lines say what it wrote."""
    closing = list(map(plain_text, closing))
    if verbose:
        lines = [result.summary(), *(f"Note: {plain_text(note)}" for note in notes), "", *closing]
    else:
        estimates = result._estimates
        room = MOST_LINES - len(closing)
        lines = [brief_text(estimates, notes, room), *closing, *warning_lines(estimates)]
    print("\n".join(lines), flush=True)
