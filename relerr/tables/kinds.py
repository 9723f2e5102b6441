"""One covariate: its kind, what its fitted values were like, and how any rows of it are read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.cells import (
    TRUTH_WORDS,
    cite_cells,
    cite_rows,
    label_codes,
    label_key,
    listing,
    tidy_label,
    trimmed_text,
    truth_values,
)
from relerr.tables.limits import check_limit
from relerr.tables.numbers import (
    DATE_PATTERN,
    DURATION_PATTERN,
    date_format,
    days,
    parse_dates,
    parse_durations,
    parse_numbers,
    reads_as_number,
    refuse_huge,
    require_numbers,
)

LEAVE_OUT = "leave it out of the covariates (ignore= on the command line)"
MISSING, UNSEEN = -1, -2
RARE_ROWS = 20  # a label with fewer could point to a person, so no result names it
NINES = [-99, *(sign * (10**digits - 1) for digits in range(3, 10) for sign in (-1, 1))]
FILLERS, RARE_FILLER = [0, -1, -9, 99, *NINES], 0.002  # what people write into a gap
_FEW_LEVELS = 20
_MOST_NUMBERS_AS_LABELS = 10  # "0, 1, 2, 3+" are labels; more values than this are a measurement
_ROWS_FOR_QUANTILES = 5000
_DECORATED_NUMBER = (
    r"[-+(]*[$€£¥]?\s?-?[0-9][0-9.,]*\s?(?:[-$€£¥%)]|\s[A-Za-z]{1,5})|-?[$€£¥]\s?-?[0-9][0-9.,]*"
)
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
    are label keys, which the user spelt as `labels`; the `codebook` maps a file's codes to them.
    Every other kind is a number, whose gaps are filled with the `mean` and, if `has_gaps`, marked
    in a second column. `form` is the format of dates that came as text. `is_tidy` says that every
    fitted label was text, written just as in `labels`.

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
            return [f"{self.name}={level}" for level in self.levels[self.baseline :]]
        return [self.name, f"{self.name} (missing)"] if self.has_gaps else [self.name]

    def write(self, column: pd.Series, block: Array) -> None:
        """Fill a block of zeros. A missing or unseen level sets no indicator."""
        if self.kind == "category":
            places = self.places(column) - self.baseline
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
        codes, keys = label_codes(column)
        known = {level: place for place, level in enumerate(self.levels)}
        if self.rows and not known.keys() >= set(keys):
            # Files and libraries differ in how they write one label: 007 or 7, True or yes.
            words = TRUTH_WORDS if known.keys() <= {*TRUTH_WORDS, "0", "1"} else {}
            plain = {_plain(level, words): place for level, place in known.items()}
            plain |= {code: known[level] for code, level in self.codebook.items() if level in known}
            known = {key: plain.get(_plain(key, words), UNSEEN) for key in keys} | known
        return np.array([*(known.get(key, UNSEEN) for key in keys), MISSING])[codes]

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
        if column.dtype.kind == "O":  # few rows may not show their form: all T, or days below 13
            if self.kind == "yes/no":
                values = truth_values(column, expected=True)
            elif self.kind == "duration":
                values = parse_durations(trimmed_text(column))
            elif self.form is not None:
                values = parse_dates(trimmed_text(column), self.form)
        if values is not None:
            return values
        kind, values = _measured(column, subject)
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
            undated = odd & ~_number_like(text)[1]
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

    def widened(self, own: pd.Series, further: pd.Series) -> "Covariate":
        """Learnt from `own`, it now also has the levels, gaps and range of `further` rows."""
        if self.kind == "category":
            labels = []
            for column in (own, further):
                places = self.places(column)
                known = np.array([*self.labels, None, None], dtype=object)[places]
                labels.append(np.where(places == UNSEEN, column.to_numpy(object), known))
            return _with_levels(self, pd.Series(np.concatenate(labels), dtype=object))
        if self.kind in _HELD:
            return _with_numbers(self, np.concatenate([self.numbers(own), self.numbers(further)]))
        return self


def learn_covariate(column: pd.Series, name: str, notes: list[str], labels: bool) -> Covariate:
    """With `labels`, numbers are read as categories. Judgements are added to `notes`."""
    subject, is_text = f"Covariate {name!r}", column.dtype.kind == "O"
    if isinstance(column.dtype, pd.CategoricalDtype):
        is_text = column.cat.categories.dtype.kind == "O"
    elif not labels:
        kind, values = _measured(column, subject)
        if values is not None:
            form = date_format(trimmed_text(column)) if is_text and kind == "date" else None
            return _with_numbers(Covariate(name, kind, form=form), values)
        notes += _check_labels(column, subject)
    found = _with_levels(Covariate(name, "category", is_text), column)
    if len(found.levels) > max(_FEW_LEVELS, len(column) / 2):
        notes.append(
            f"{subject} has {len(found.levels):,} levels in {len(column):,} rows, so little can be "
            f"learnt from it. If it is an ID, {LEAVE_OUT}."
        )
    return found


def looks_measured(text: pd.Series) -> Array:
    """Marks the cells that are numbers or dates in all but form."""
    return np.any(_number_like(text), axis=0)


def _with_levels(covariate: Covariate, column: pd.Series) -> Covariate:
    codes, keys = label_codes(column)
    fix = f"Merge rare levels, or {LEAVE_OUT}."
    check_limit("category levels", len(keys), f"Covariate {covariate.name!r}", fix)
    found, first, counts = np.unique(codes, return_index=True, return_counts=True)
    spelt = dict(zip(keys, column.iloc[first[found >= 0]].tolist(), strict=True))
    gaps = float(np.mean(codes < 0)) if len(codes) else 0.0
    labels = [str(tidy_label(spelt[key])).strip() for key in sorted(keys)]
    return replace(
        covariate,
        levels=sorted(keys),
        labels=labels,
        is_tidy=bool(labels) and set(column[codes >= 0].unique()) == set(labels),
        baseline=len(keys) == 2 and gaps == 0,  # of two levels, one says it all
        rows=len(codes),
        gap_share=gaps,
        singleton_share=float(np.sum(counts == 1) / max(1, len(codes))),
    )


def _with_numbers(covariate: Covariate, values: Array) -> Covariate:
    present = values[~np.isnan(values)]
    if len(present) == 0:
        return Covariate(covariate.name, "empty")
    some = np.sort(present[:: 1 + len(present) // _ROWS_FOR_QUANTILES])
    sizes = np.sort(np.abs(some[some != 0])) if some.any() else np.zeros(1)
    tiny = float(f"{sizes[len(sizes) // 2] / 20:.2g}")
    low, high = float(present.min()), float(present.max())
    is_binary = (low, high) == (0, 1) and np.isin(present, (0, 1)).all()
    # Rounded, since a schema is saved with a model and should hold no row's own value.
    usual = UsualRange(
        _rounded_down(low, high - low),
        0.0 - _rounded_down(-high, high - low),
        float(f"{some[3 * len(some) // 4] - some[len(some) // 4]:.2g}"),
        int(np.count_nonzero(present)),
        tiny,
        float(np.mean(sizes < tiny)),
        bool((some == np.rint(some)).all()),
        [each for each in FILLERS if np.mean(some == each) > RARE_FILLER],
    )
    return replace(
        covariate,
        kind="yes/no" if is_binary and covariate.kind == "number" else covariate.kind,
        mean=float(present.mean()),
        has_gaps=len(present) < len(values),
        rows=len(values),
        gap_share=1 - len(present) / len(values),
        usual=usual,
    )


def _rounded_down(value: float, width: float) -> float:
    """To two digits of the value, or of the range's `width` where that is less."""
    size = min(abs(value), width or abs(value))
    digits = 1 - int(np.floor(np.log10(size))) if size > 1e-200 else 0
    return min(value, round(float(np.floor(value * 10.0**digits)) / 10.0**digits, digits))


def _measured(column: pd.Series, subject: str) -> tuple[str, Array | None]:
    """The column's kind, and unless it is a category its values, with NaN for gaps."""
    if column.dtype.kind in "mM":
        return "date" if column.dtype.kind == "M" else "duration", days(column)
    values = parse_numbers(column, subject)
    if values is None:
        if (values := truth_values(column)) is not None:
            return "yes/no", values
        if (values := parse_dates(text := trimmed_text(column))) is not None:
            return "date", values
        # A few, such as 30 days and 90 days, may as well be the names of plans.
        values = parse_durations(text) if text.nunique() > _MOST_NUMBERS_AS_LABELS else None
        return "category" if values is None else "duration", values
    if np.isinf(values).any():
        raise RelerrError(
            f"{subject} is infinite in {cite_rows(column.index, np.isinf(values))}. "
            "Correct those values, or mark them as missing."
        )
    refuse_huge(values, column.index, subject)
    return "yes/no" if column.dtype.kind == "b" else "number", values


def _check_labels(column: pd.Series, subject: str) -> list[str]:
    """Refuse a measurement in all but form, which as a category would be wasted; else any notes."""
    text = trimmed_text(column).dropna()
    if not text.drop_duplicates().str.contains("[0-9]").any():
        return []
    numeric, dated, decorated = _number_like(text)
    like = numeric | dated | decorated
    if like.mean() > 0.5 and text[like].nunique() > _MOST_NUMBERS_AS_LABELS:
        if dated.mean() > 0.5:
            odd = dated if dated.all() else ~dated
            raise RelerrError(
                f"{subject} holds dates that are ambiguous or in several forms: "
                f"{cite_cells(text, odd)}. Write them as 2024-12-31, or {LEAVE_OUT}."
            )
        raise RelerrError(
            f"{subject} looks numeric, but has {cite_cells(text, ~numeric)}. Write plain "
            f"numbers or nothing there, or {LEAVE_OUT}. If they are codes, prefix a letter."
        )
    if not numeric.any():
        return []
    words = listing(text[~numeric].unique(), 3)
    return [f"{subject} is read as categories, since it has {words} besides numbers."]


def _number_like(text: pd.Series) -> tuple[Array, Array, Array]:
    dated, decorated = (
        text.str.fullmatch(f"(?:{pattern})").to_numpy(bool, na_value=False)
        for pattern in (DATE_PATTERN, f"{_DECORATED_NUMBER}|{DURATION_PATTERN}")
    )
    return reads_as_number(text), dated, decorated


def _plain(key: str, words: Mapping[str, int]) -> str:
    """One way to write a number, and any of the `words` for one."""
    if key.isdecimal():  # a float would lose the last digits of a long one
        return key.lstrip("0") or "0"
    try:
        return label_key(float(words.get(key, key)))
    except ValueError:
        return key
