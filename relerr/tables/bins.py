"""A column cut into bins that have names a reader knows: ranges with round ends, or labels."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.tables.cells import tidy_label
from relerr.tables.kinds import MISSING, RARE_ROWS, Covariate
from relerr.tables.spellings import match_labels

_GROUPS = 4  # of a number with many values
_MOST_SINGLE_VALUES = 12  # up to so many, each value of a number is a group
MOST_LABELS = 250
_MOST_SORTED_ROWS = 20_000
_MOST_NAMED = 3
_READS_AS_GRAMMAR = re.compile(r"[,;] | (n?or|and) |^(not|neither) ")


@dataclass(frozen=True)
class Bins:
    """Plain data, which holds no single row's value.

    A number or a date has a bin below each of its `cuts`, and one above the last. A category has
    no cuts, but a bin for each of its `labels` and one for all others. The last bin is for gaps.
    A number with few values has `labels` too. `groups` numbers each bin's group. `form` is
    label, yes/no, number, whole or date.
    """

    name: str
    cuts: list[float] | None
    labels: list[str]
    groups: list[int]
    form: str
    has_gaps: bool = False
    has_others: bool = False

    @classmethod
    def learn(cls, covariate: Covariate, column: pd.Series, count: int) -> "Bins":
        """About `count` bins of equal size for a number, or a bin for each common label."""
        if covariate.kind == "category":
            places = covariate.places(column)
            rows = np.bincount(places[places >= 0], minlength=len(covariate.labels))
            most = np.sort(np.argsort(-rows, kind="stable")[:MOST_LABELS])
            common = most[rows[most] >= RARE_ROWS]
            if isinstance(column.dtype, pd.CategoricalDtype):  # such as low, middle, high
                listed = match_labels(list(column.cat.categories), covariate.labels)
                order = {place: at for at, place in enumerate(listed)}
                places_in_order = [order.get(each, 0) for each in common]
                common = common[np.argsort(places_in_order, kind="stable")]
            labels, gaps = [covariate.labels[each] for each in common], np.sum(places == MISSING)
            has_others = bool(rows[common].sum() + gaps < len(places))
            groups = [*range(len(labels) + 2)]
            return cls(covariate.name, None, labels, groups, "label", bool(gaps), has_others)
        values = _numbers(covariate, column)
        present = np.flatnonzero(~np.isnan(values))
        ordered = np.sort(values[present[subsample(len(present), _MOST_SORTED_ROWS)]])
        distinct = np.unique(ordered)
        form = "whole" if np.all(distinct == np.rint(distinct)) else "number"
        form = "date" if covariate.kind == "date" else form
        bare = cls(covariate.name, [], [], [0, 1], form, len(present) < len(values))
        if len(distinct) < 2:
            return bare
        if len(distinct) <= _MOST_SINGLE_VALUES:
            distinct, first, rows = np.unique(values[present], True, return_counts=True)
            if len(distinct) <= _MOST_SINGLE_VALUES and rows.min() >= RARE_ROWS:
                cuts = _roundest(distinct[:-1], distinct[1:]).tolist()
                labels = list(map(bare._written, distinct))
                if covariate.kind == "yes/no":
                    labels = [str(tidy_label(each)) for each in column.iloc[present[first]]]
                    bare = replace(bare, form="yes/no")
                return replace(bare, cuts=cuts, labels=labels, groups=[*range(len(cuts) + 2)])
        per_group = int(np.clip(len(ordered) // RARE_ROWS // _GROUPS, 1, count // _GROUPS))
        every = _quantile_cuts(ordered, distinct, per_group * _GROUPS)
        every = np.ceil(every) if form == "whole" else every
        quartiles, cuts = np.unique(every[per_group - 1 :: per_group]), np.unique(every).tolist()
        groups = [0, *np.searchsorted(quartiles, cuts, side="right").tolist(), _GROUPS]
        return replace(bare, cuts=cuts, groups=groups)

    def codes(self, covariate: Covariate, column: pd.Series) -> Array:
        """Each row's bin."""
        gaps = len(self.groups) - 1
        if self.cuts is None:
            own = {label: place for place, label in enumerate(self.labels)}
            bins = [own.get(label, gaps - 1) for label in covariate.labels]
            # The places of an unseen and of a missing label count from the end.
            return np.array([*bins, gaps - 1, gaps], dtype=np.uint8)[covariate.places(column)]
        numbers = np.ascontiguousarray(_numbers(covariate, column))
        codes = np.zeros(len(numbers), dtype=np.uint8)
        for cut in self.cuts:  # for so few cuts, several times as fast as a binary search
            codes += (numbers >= cut).view(np.uint8)
        codes[np.isnan(numbers)] = gaps
        return codes

    def group_name(self, bins: Sequence[int]) -> str:
        """The values in these bins. Many small labels that were pooled are just "other"."""
        found = self._found(bins)
        if self.cuts is None and len(found) > _MOST_NAMED:
            return self._own_word("other")
        if self.labels and len(found) == 1 and found[0] < len(self.labels):
            return self.labels[found[0]]
        return _listed(self._words(found), "or")

    def condition(self, bins: Collection[int]) -> tuple[str, set[int]]:
        """Such as "age is under 35", and the bins of which those words hold.

        They differ from `bins` only in what the fitted rows lacked: gaps, and other labels.
        """
        every, found = set(range(len(self.groups))), self._found(bins)
        rest = self._found(every - set(bins))
        has_rest = self.cuts is None and len(self.labels) in bins
        if not (has_rest and (self.has_others or len(rest) < len(found))):
            return f"{self.name} is {_listed(self._words(found), 'or')}", set(found)
        negation = "neither" if rest[1:] else "not"
        return f"{self.name} is {negation} {_listed(self._words(rest), 'nor')}", every - set(rest)

    def _found(self, bins: Collection[int]) -> list[int]:
        """Those that the fitted rows had."""
        gaps = len(self.groups) - 1
        has = {gaps: self.has_gaps, gaps - 1: self.has_others or self.cuts is not None}
        return [each for each in sorted(bins) if has.get(each, True)]

    def _words(self, bins: list[int]) -> list[str]:
        """The bins of a number must be adjacent."""
        gaps = len(self.groups) - 1
        inside = [each for each in bins if each != gaps]
        if self.cuts is None or (self.form == "yes/no" and len(inside) == 1):
            words = [*map(_quoted, self.labels), self._own_word("other")]
            words = [words[each] for each in inside]
        else:
            words = [self._range(inside[0], inside[-1])] if inside else []
        return [*words, self._own_word("missing")] if gaps in bins else words

    def _own_word(self, word: str) -> str:
        """Set apart from a label of the user's that reads the same."""
        if word not in map(str.casefold, self.labels):
            return word
        return {"other": "(rarer labels)", "missing": "(empty)"}[word]

    def _range(self, first: int, last: int) -> str:
        ends = [None, *(self.cuts or ()), None]
        low, high = ends[first], ends[last + 1]
        below, above = ("before", "or later") if self.form == "date" else ("under", "or more")
        if low is None:
            return "not missing" if high is None else f"{below} {self._written(high)}"
        if high is None:
            return f"{self._written(low)} {above}"
        if self.form == "whole":
            return " to ".join(map(self._written, sorted({low, high - 1})))
        return f"{self._written(low)} to {below} {self._written(high)}"

    def _written(self, value: float) -> str:
        if self.form != "date":
            return f"{value:.15g}"
        moment = np.datetime64(round(value * 86_400), "s")
        return str(moment).replace("T", " ").removesuffix(" 00:00:00")


def _numbers(covariate: Covariate, column: pd.Series) -> Array:
    return np.full(len(column), np.nan) if covariate.kind == "empty" else covariate.numbers(column)


def _quantile_cuts(ordered: Array, distinct: Array, parts: int) -> Array:
    """A round number near each quantile. A value that many rows share is cut at its nearer end."""
    count = len(ordered)
    places = np.arange(1, parts) * count / parts
    slack = max(1.0, min(count / parts / 2, count / 50))
    low, high = (
        ordered[np.clip(places + each, 0, count - 1).astype(int)] for each in (-slack, slack)
    )
    tied = low == high
    starts, stops = (np.searchsorted(ordered, low, side) for side in ("left", "right"))
    above = np.searchsorted(distinct, low) + (stops - places < places - starts)
    above = np.clip(above, 1, len(distinct) - 1)
    return _roundest(
        np.where(tied, distinct[above - 1], low), np.where(tied, distinct[above], high)
    )


def _roundest(low: Array, high: Array) -> Array:
    """For each range, the number with the fewest digits that is above `low` and at most `high`."""
    size = np.maximum(np.maximum(np.abs(low), np.abs(high)), 1e-290)
    powers = 10.0 ** (np.ceil(np.log10(size))[:, None] - np.arange(14))
    steps = np.stack([powers, powers / 2], axis=2).reshape(len(low), 28)
    found = np.floor(high[:, None] / steps + 1e-9) * steps
    fits = found > low[:, None] + 1e-9 * steps
    chosen = np.where(fits.any(axis=1), found[np.arange(len(low)), fits.argmax(axis=1)], high)
    return np.minimum([float(f"{each:.15g}") for each in chosen], high) + 0.0


def _quoted(label: str) -> str:
    return f"'{label}'" if _READS_AS_GRAMMAR.search(label) else label


def _listed(words: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
