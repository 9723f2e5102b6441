"""What the fitted rows show of one covariate: its kind, its labels and its usual range."""

from dataclasses import replace

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.tables.cells import tidy_label, trimmed_text
from relerr.tables.dates import date_format
from relerr.tables.decimals import marks_of
from relerr.tables.kinds import (
    FILLERS,
    MISSING,
    RARE_FILLER,
    UNSEEN,
    Covariate,
    UsualRange,
    is_labelled,
)
from relerr.tables.limits import check_limit
from relerr.tables.measurements import LEAVE_OUT, check_labels, measured
from relerr.tables.spellings import (
    case_notes,
    exact_codes,
    label_codes,
    number_twin_notes,
    period_notes,
)

_FEW_LEVELS = 20
_TINY_BY = 20  # a value is tiny if it is so many times smaller than the median
_ROWS_FOR_QUANTILES = 5000


def learn_covariate(column: pd.Series, name: str, notes: list[str], labels: bool) -> Covariate:
    """With `labels`, numbers are read as categories. Judgements are added to `notes`."""
    subject, is_text = f"Covariate {name!r}", column.dtype.kind == "O"
    if isinstance(column.dtype, pd.CategoricalDtype):
        is_text = is_labelled(column)
    elif not labels:
        kind, values = measured(column, subject)
        if values is not None:
            form = date_format(trimmed_text(column)) if is_text and kind == "date" else None
            marks = marks_of(column) if kind == "number" else None
            notes += number_twin_notes(subject, column) if kind == "number" else []
            return _with_numbers(Covariate(name, kind, form=form, marks=marks), values)
        notes += check_labels(column, subject)
    found = _with_levels(Covariate(name, "category", is_text), column)
    if is_text:
        _, texts = exact_codes(column)
        notes += case_notes(subject, texts, len(found.levels)) + period_notes(subject, texts)
    if len(found.levels) > max(_FEW_LEVELS, len(column) / 2):
        notes.append(
            f"{subject} has {len(found.levels):,} levels in {len(column):,} rows, so little can be "
            f"learnt from it. If it is an ID, {LEAVE_OUT}."
        )
    return found


def widened(covariate: Covariate, own: pd.Series, further: pd.Series) -> Covariate:
    """Learnt from `own`, it now also has the levels, gaps and range of `further` rows."""
    if covariate.kind == "category":
        labels = []
        for column in (own, further):
            places = covariate.places(column)
            known = np.array([*covariate.labels, None], dtype=object)[places.clip(MISSING)]
            labels.append(np.where(places == UNSEEN, column.to_numpy(object), known))
        return _with_levels(covariate, pd.Series(np.concatenate(labels), dtype=object))
    if covariate.kind not in ("empty", "id", "unrecorded"):
        return _with_numbers(
            covariate, np.concatenate([covariate.numbers(own), covariate.numbers(further)])
        )
    return covariate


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
    tiny = float(f"{sizes[len(sizes) // 2] / _TINY_BY:.2g}")
    low, high = float(present.min()), float(present.max())
    is_binary = (low, high) == (0, 1) and np.isin(present, (0, 1)).all()
    # Rounded, since a schema is saved with a model and should hold no row's own value.
    usual = UsualRange(
        low=_rounded_down(low, high - low),
        high=0.0 - _rounded_down(-high, high - low),  # a plain minus would give -0
        quartile_range=float(f"{some[3 * len(some) // 4] - some[len(some) // 4]:.2g}"),
        nonzero=int(np.count_nonzero(present)),
        tiny=tiny,
        tiny_share=float(np.mean(sizes < tiny)),
        whole=bool((some == np.rint(some)).all()),
        fillers=[each for each in FILLERS if np.mean(some == each) > RARE_FILLER],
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
