"""What cannot be told because some rows had no chance of an arm."""

from collections.abc import Iterator, Sequence

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.decisions.records import NO_ONE, Recommendation
from relerr.tables.rows import CheckedRows


def notes_on_untested(rows: CheckedRows, train: CheckedRows | None) -> list[str]:
    notes, why = [], "as untested, since their propensity rules out an arm"
    if rows.untested is not None:
        notes.append(
            f"Set aside {len(rows.untested.weights):,} of {len(rows.kept):,} rows {why}. Errors, "
            "rankings and effects are for the tested rows. A policy treats only those, and its "
            "value and share are per row of all the rows."
        )
    if train is not None and train.untested is not None:
        count = len(train.untested.weights)
        notes.append(f"Set aside {count:,} of {len(train.kept):,} training rows {why}.")
    return notes


def check_reach(names: Sequence[str], advice: Recommendation) -> Iterator[Diagnostic]:
    """Of candidates whose picks go beyond the tested rows. It matters if a decision was asked."""
    if not names:
        return
    subject = "Each of the candidates" if names[1:] else "The candidate"
    yield Diagnostic(
        "picks_untested_rows",
        f"{subject} {listed(list(map(repr, names)))} picks rows that were not tested, or lacks a "
        "prediction or a price for some. So its policy value is not known, and it is judged only "
        "by its picks among the tested rows. To learn the rest, give the other rows a chance of "
        "each arm, as explore= does in a plan.",
        is_note=not advice.is_asked,
    )


def check_tested_rows(advice: Recommendation) -> Iterator[Diagnostic]:
    """How well the advice can keep to rows like the tested ones."""
    tested = advice.tested
    if tested is None or tested.cut is not None or advice.advised.kind == NO_ONE:
        return
    how = f"New rows are treated only if their covariates look tested. Here {tested.mistakes}."
    is_note = tested.warning is None or not advice.is_asked
    yield Diagnostic("tested_rows_unknown", tested.warning or how, is_note)


def check_always_treated(rows: CheckedRows, advice: Recommendation) -> Iterator[Diagnostic]:
    """Last month's surest picks would otherwise drop off the list unnoticed."""
    if rows.untested is not None and (count := rows.untested.always_treated):
        yield Diagnostic(
            "always_treated",
            f"{count:,} rows were certain to be treated, so what that did is not known. The advice "
            "leaves rows like them off its list, though treating them may pay. Decide on them "
            "yourself, and hold some of them out next time.",
            is_note=not advice.is_asked,
        )
