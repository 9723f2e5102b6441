"""Columns as numbers, with a record of the rows that lack a value."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, cite_rows
from relerr.tables.containers import (
    as_column,
    check_lengths,
)
from relerr.tables.numbers import refuse_huge, require_numbers
from relerr.tables.outcomes import code_outcome
from relerr.tables.roles import Role
from relerr.tables.spellings import case_notes, exact_codes
from relerr.tables.times import code_events, code_times

_MOST_FINDINGS = 5
Cited = dict[str, Any]  # columns, each under the words that a message cites it by


class Coder:
    """Turns columns into numbers, and notes which of the `wanted` rows lack a value."""

    def __init__(self, index: pd.Index, wanted: Array, outcome_subject: str) -> None:
        self.index, self.wanted, self._outcome_subject = index, wanted, outcome_subject
        self.labels: dict[str, list[str]] = {}
        self.notes: list[str] = []
        self._complete, self._findings = wanted.copy(), list[str]()

    def outcome(self, column: pd.Series, is_time: bool) -> Array:
        code = code_times if is_time else code_outcome
        values = code(column.set_axis(self.index), self._outcome_subject)
        refuse_huge(values, self.index, self._outcome_subject)
        return self.note_gaps(self._outcome_subject, values)

    def role(self, role: Role, cited: Cited) -> list[Array]:
        coded = []
        for subject, values in cited.items():
            column = self._column(subject, values, may_be_number=role.takes_number)
            if role.holds_labels:
                codes, labels = exact_codes(column)
                self.labels[role.name] = labels
                if column.dtype.kind == "O":
                    self.notes += case_notes(subject, labels, len(labels))
                coded.append(self.note_gaps(subject, np.where(codes < 0, np.nan, codes)))
                continue
            if role.name == "event":
                coded.append(self.note_gaps(subject, code_events(column, subject)))
                continue
            coded.append(numbers := self.numbers(subject, column))
            if role.is_invalid is None:
                continue
            if (invalid := role.is_invalid(numbers) & self.wanted & ~np.isnan(numbers)).any():
                raise RelerrError(
                    f"{subject} has {cite_cells(column, invalid)}. {role.requirement}"
                )
        return coded

    def predictions(self, candidates: Sequence[Cited], arms: int) -> Array:
        # The largest array of all, so each column goes straight to its place in it.
        effects = np.empty((len(candidates), arms, len(self.index)))
        for place, cited in enumerate(candidates):
            for arm, (subject, values) in enumerate(cited.items()):
                effects[place, arm] = self.numbers(subject, values)
        return effects

    def numbers(self, subject: str, values: Any) -> Array:
        numbers = require_numbers(self._column(subject, values, may_be_number=True), subject)
        refuse_huge(numbers, self.index, subject)
        return self.note_gaps(subject, numbers)

    def note_gaps(self, subject: str, values: Array) -> Array:
        if (lacking := ~np.isfinite(values) & self.wanted).any():
            rows = cite_rows(self.index, lacking)
            self._findings.append(f"{subject} is missing or infinite in {rows}.")
            self._complete &= ~lacking
        return values

    def complete_rows(self, missing: str | None) -> tuple[Array, list[str]]:
        """Marks the wanted rows that lack nothing, with a warning if others are dropped."""
        kept, found = self._complete, " ".join(self._findings[:_MOST_FINDINGS])
        if not found:
            return kept, []
        if missing != "drop":
            fix = ", or drop those rows with missing=drop" if missing else " or remove those rows"
            raise RelerrError(f"{found} Fill in the values{fix}.")
        if not kept.any():
            raise RelerrError(f"No complete row is left. {found}")
        wanted = self.wanted.sum()
        return kept, [f"Dropped {wanted - kept.sum():,} of {wanted:,} rows. {found}"]

    def _column(self, subject: str, values: Any, may_be_number: bool) -> pd.Series:
        if may_be_number and isinstance(values, Real):
            values = np.broadcast_to(float(values), len(self.index))
        column = as_column(values, subject)
        check_lengths({subject: len(column)}, len(self.index), self._outcome_subject)
        return column.set_axis(self.index)
