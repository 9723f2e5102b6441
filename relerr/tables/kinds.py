"""One covariate: its kind, what its fitted values were like, and how any rows of it are read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import cite_cells, label_text, listing, trimmed_text
from relerr.tables.dates import date_format, order_of, parse_dates, parse_durations
from relerr.tables.decimals import Marks, decimal_in_new_rows
from relerr.tables.measurements import measured, number_like
from relerr.tables.numbers import require_numbers
from relerr.tables.spellings import (
    TRUTH_WORDS,
    exact_codes,
    match_labels,
    number_key,
    truth_key,
    truth_values,
)

MISSING, UNSEEN = -1, -2
RARE_ROWS = 20  # a label with fewer could point to a person, so no result names it
NINES = [-99, *(sign * (10**digits - 1) for digits in range(3, 10) for sign in (-1, 1))]
FILLERS, RARE_FILLER = [0, -1, -9, 99, *NINES], 0.002  # what people write into a gap
_ANSWERS = {"0": "no", "1": "yes"}
_HELD = {"number": "numbers", "yes/no": "yes or no", "date": "dates", "duration": "durations"}


@dataclass(frozen=True)
class UsualRange:
    """Of the fitted numbers. A `tiny_share` of the `nonzero` ones are below `tiny` in size.

    `fillers` are those of `FILLERS` that were not rare among them.
    """

    low: float
    high: float
    quartile_range: float
    nonzero: int
    tiny: float
    tiny_share: float
    whole: bool
    fillers: list[int] = field(default_factory=FILLERS.copy)


@dataclass(frozen=True)
class Covariate:
    """`kind` is number, yes/no, date, duration, category, empty, or id for one that is left out.

    A category has an indicator for each of `levels`, but none for a `baseline` first level. They
    are label keys, which the user spelt as `labels`. `is_tidy` says that every fitted label was
    text, written just so. The `codebook` maps a file's codes to levels, or to "yes" and "no".

    Every other kind is a number, whose gaps are filled with the `mean` and, if `has_gaps`, marked
    in a second column. If it came as text, `form` is the format of its dates, and `marks` tell how
    its numbers were written.

    New rows are held against the rest, which describes the fitted `rows`.
    """

    name: str
    kind: str
    is_text: bool = False
    levels: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    baseline: bool = False
    codebook: dict[str, str] = field(default_factory=dict)
    mean: float = 0.0
    has_gaps: bool = False
    form: str | None = None
    rows: int = 0
    gap_share: float = 0.0
    singleton_share: float = 0.0
    usual: UsualRange | None = None
    is_tidy: bool = False
    marks: Marks | None = None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Covariate":
        return cls(**{**data, "usual": data["usual"] and UsualRange(**data["usual"])})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "kind" not in state:  # as releases 0.1.0 and 0.2.0 pickled it
            form = state.pop("form", None)
            if "levels" in state:
                state |= {"kind": "category", "labels": state["levels"]}
            elif form in (None, "yes/no", "empty"):
                state["kind"] = form or "unrecorded"
            else:
                state |= {"kind": "date", "form": form}
            state = vars(Covariate(**state))
        vars(self).update(state)

    @property
    def names(self) -> list[str]:
        """Of its encoded columns."""
        if self.kind in ("category", "id"):
            return [f"{self.name}={level}" for level in self.levels[self._first_level :]]
        return [self.name, f"{self.name} (missing)"] if self.has_gaps else [self.name]

    @property
    def _first_level(self) -> int:
        """The first that has an indicator."""
        return 1 if self.baseline else 0

    def write(self, column: pd.Series, block: Array) -> None:
        """Fill a block of zeros. A missing or unseen level sets no indicator."""
        if self.kind == "category":
            places = self.places(column) - self._first_level
            known = np.flatnonzero(places >= 0)
            block[known, places[known]] = 1
        elif self.kind != "empty":  # nothing was learnt from that, whatever it holds now
            values = self.numbers(column)
            gaps = np.isnan(values)
            block[:, 0] = np.where(gaps, self.mean, values)
            if self.has_gaps:
                block[:, 1] = gaps

    def places(self, column: pd.Series) -> Array:
        """Each row's place among the `levels`, or `MISSING` or `UNSEEN`."""
        if self.has_codes_like_labels and not is_labelled(column):
            column = self.as_labels(column, self.readings_shown(column))
        codes, texts = exact_codes(column)
        matches = zip(*self._matches(texts), strict=True)
        places = [code if label is None else label for label, code in matches]
        return np.array([*(UNSEEN if place is None else place for place in places), MISSING])[codes]

    @property
    def has_codes_like_labels(self) -> bool:
        """As where the codes 1, 2 and 3 have the labels 0, 1 and 2."""
        levels = set(map(number_key, self.levels)) if self.codebook else set()
        return any(
            code in levels and code != number_key(level) for code, level in self.codebook.items()
        )

    def readings_shown(self, column: pd.Series) -> set[str]:
        """Whether some cells can only be "labels", and whether some can only be "codes"."""
        matches = zip(*self._matches(exact_codes(column)[1]), strict=True)
        return {
            "codes" if label is None else "labels"
            for label, code in matches
            if (label is None) != (code is None)
        }

    def as_labels(self, column: pd.Series, shown: set[str]) -> pd.Series:
        """By the one reading that was `shown`. Without it, a cell with two meanings is refused."""
        codes, texts = exact_codes(column)
        by_label, by_code = self._matches(texts)
        differs = [label != code for label, code in zip(by_label, by_code, strict=True)]
        if len(shown) != 1 and any(differs):
            cells = cite_cells(column, np.array([*differs, False])[codes])
            raise RelerrError(
                f"Covariate {self.name!r} has {cells}, which could be its labels or their codes. "
                "Give a Stata or SPSS file that has the labels, or in Python a categorical column."
            )
        if shown == {"codes"}:
            found = zip(texts, by_code, strict=True)
            texts = [text if at is None else self.labels[at] for text, at in found]
        labels = np.array([*texts, None], dtype=object)[codes]
        return pd.Series(labels, column.index, name=column.name).astype("category")

    def _matches(self, texts: list[str]) -> tuple[list[int | None], list[int | None]]:
        """Each text's place among the levels if it is read as a label, and if it is as a code."""
        if any(level != level.casefold() for level in self.levels):  # case was kept apart
            spelt = {label_text(label): place for place, label in enumerate(self.labels)}
            by_label = [spelt.get(text) for text in texts]
        else:
            by_label = match_labels(texts, self.labels)
        if not self.codebook:
            return by_label, [None] * len(texts)
        place_of = {level: place for place, level in enumerate(self.levels)}
        return by_label, [place_of.get(self.codebook.get(number_key(text), "")) for text in texts]

    def with_codebook(self, labels: Mapping[Any, str]) -> "Covariate":
        """Later rows may then give a label by its code. `labels` are the fitted file's."""
        if self.kind == "category":
            places = match_labels(list(labels.values()), self.labels)
            found = zip(labels, places, strict=True)
            book = {number_key(code): self.levels[at] for code, at in found if at is not None}
        else:
            meant = {number_key(code): truth_key(label) for code, label in labels.items()}
            book = {code: _ANSWERS[key] for code, key in meant.items() if key in _ANSWERS}
            if self.kind != "yes/no" or len(set(book.values())) < 2:
                return self
        return replace(self, codebook=book)

    def with_marks(self, marks: Marks | None) -> "Covariate":
        return replace(self, marks=marks) if marks and self.marks is not None else self

    def respelt(self, column: pd.Series) -> pd.Series:
        """With each known label as the fitted rows spelt it, for a model that reads the text."""
        if not self.is_tidy or set(column.dropna().unique()) <= set(self.labels):
            return column
        places = self.places(column)
        labels = np.array(self.labels, dtype=object)[places.clip(0)]
        found = column.astype(object).where(places < 0, labels)
        return found.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else found

    def numbers(self, column: pd.Series) -> Array:
        """Floats with NaN for gaps. A column of another kind is refused."""
        values, subject = None, f"Covariate {self.name!r}"
        if self.kind == "yes/no" and self.codebook and column.dtype.kind != "b":
            column = self._answers(column)
        if column.dtype.kind == "O":  # few rows may not show their form: all T, or days below 13
            if self.kind == "yes/no":
                values = truth_values(column, expected=True)
            elif self.kind == "duration":
                values = parse_durations(trimmed_text(column))
            elif self.form is not None:
                text = trimmed_text(column)
                values = parse_dates(text, self.form)
                if values is None and (order := order_of(self.form)):  # as without the time of day
                    values = parse_dates(text, date_format(text, order))
        if values is not None:
            return values
        kind, values = measured(column, subject, decimal_in_new_rows(column, self.marks, subject))
        amounts = ("number", "yes/no")
        fits = self.kind in (kind, "unrecorded") or (kind in amounts and self.kind in amounts)
        if values is not None and (fits or np.isnan(values).all()):
            return values
        if values is None and self.kind in ("number", "unrecorded"):
            return require_numbers(column, subject)
        text, held = trimmed_text(column), _HELD[self.kind]
        odd, fix = text.notna().to_numpy(), f"Write it as {held} here too."
        if self.kind == "date":
            fix = "Write every date as 2024-12-31, or give a column of dates."
            undated = odd & ~number_like(text)[1]
            odd = undated if undated.any() else odd
        elif kind == "date":
            fix = "If those numbers stood for dates, write them as 2024-12-31 and fit again."
        elif self.kind == "yes/no":
            odd = odd & ~text.str.lower().isin([*TRUTH_WORDS, "0", "1"]).to_numpy()
        found = f"{_HELD[kind]}: " if kind in _HELD else ""
        if self.kind == "date" and values is None:
            found = "unclear dates or other text: "
        raise RelerrError(
            f"{subject} held {held} in the rows that were fitted on, but here it has {found}"
            f"{cite_cells(text, odd)}. {fix}"
        )

    def _answers(self, column: pd.Series) -> pd.Series:
        """Yes and no in place of their codes."""
        codes, texts = exact_codes(column)
        answers = [self.codebook.get(number_key(text), text) for text in texts]
        strays = [each.casefold() not in TRUTH_WORDS for each in answers]
        # Other numbers show that the column is not coded so, and then its 0 or 1 is in doubt.
        is_inverted = self.codebook.get("0") == "yes" or self.codebook.get("1") == "no"
        if is_inverted and any(strays):
            meanings = listing(f"{code} = {answer}" for code, answer in self.codebook.items())
            raise RelerrError(
                f"Covariate {self.name!r} was fitted with the codes {meanings}, but here it has "
                f"{cite_cells(column, np.array([*strays, False])[codes])}. Write yes and no."
            )
        cells = np.array([*answers, None], dtype=object)[codes]
        return pd.Series(cells, column.index, name=column.name)

    def only(self, labels: Collection[str]) -> "Covariate":
        """Without a category's other labels, which then count as rare ones when they are seen."""
        kept = [place for place, label in enumerate(self.labels) if label in labels]
        if len(kept) == len(self.labels):
            return self
        levels = [self.levels[place] for place in kept]
        return replace(
            self,
            levels=levels,
            labels=[self.labels[place] for place in kept],
            baseline=False,
            codebook={code: level for code, level in self.codebook.items() if level in levels},
            singleton_share=min(1.0, (len(self.labels) - len(kept)) * RARE_ROWS / self.rows),
        )


def is_labelled(column: pd.Series) -> bool:
    """A categorical column of text holds labels, and no codes."""
    return isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "O"
