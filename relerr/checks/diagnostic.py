"""What a check finds, and how its message lists names."""

from collections.abc import Iterable, Sequence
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


def warnings_in(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [each.message for each in diagnostics if not each.is_note]


def notes_in(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [each.message for each in diagnostics if each.is_note]


def listed(names: Sequence[str]) -> str:
    shown, more = ", ".join(names[:_NAMES_SHOWN]), len(names) - _NAMES_SHOWN
    return f"{shown} and {more} more" if more > 0 else shown


def listed_columns(columns: Sequence[int], names: Sequence[str] | None) -> str:
    if names is None:
        return listed([f"column {each}" for each in columns])
    # A covariate with gaps is encoded as two columns.
    covariates = dict.fromkeys(names[each].removesuffix(" (missing)") for each in columns)
    return listed([repr(name) for name in covariates])
