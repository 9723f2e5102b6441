"""What a check finds, and how its message lists names."""

from collections.abc import Sequence
from dataclasses import dataclass

ARM_NAMES = ("control", "treated")
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class Diagnostic:
    """`code` is stable, for programs; `message` says what was seen and what to do.

    A note is worth knowing, but no reason to distrust the verdict.
    """

    code: str
    message: str
    is_note: bool = False


def listed(names: Sequence[str]) -> str:
    shown, more = ", ".join(names[:_NAMES_SHOWN]), len(names) - _NAMES_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown


def listed_columns(columns: Sequence[int], names: Sequence[str] | None) -> str:
    if names is None:
        return listed([f"column {each}" for each in columns])
    # A covariate with gaps is encoded as two columns.
    return listed(list({repr(names[each].removesuffix(" (missing)")): 0 for each in columns}))
