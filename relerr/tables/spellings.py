"""Which spellings are one label. Another is forgiven only where that cannot join two labels."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.tables.cells import MISSING_WORDS, factorized, label_key, label_text, listing

TRUTH_WORDS = {"yes": 1, "y": 1, "true": 1, "t": 1, "no": 0, "n": 0, "false": 0, "f": 0}
_LETTERS = re.compile(r"[^\W\d_]+")
_SHORTEST_WORD = 3
_ROWS_PROBED, _FEW_LABELS = 60, 25
_ZERO_DECIMALS = re.compile(r"[.,]0+$")
Spelling = Callable[[object], str]


def number_key(label: object) -> str:
    """Equal for the ways to write one number: 7, 007 and 7.0."""
    key = label_key(label)
    if key.isdecimal():  # a float would lose the last digits of a long one
        return key.lstrip("0") or "0"
    try:
        return label_key(float(key))
    except ValueError:
        return key


def truth_key(label: object) -> str:
    """Also equal for True, "yes" and 1. Only for labels that are known to mean yes and no."""
    key = label_key(label)
    return str(TRUTH_WORDS[key]) if key in TRUTH_WORDS else number_key(label)


def are_yes_and_no(labels: Iterable[object]) -> bool:
    return sorted(map(truth_key, labels)) == ["0", "1"]


def match_labels(
    given: Sequence[object], known: Sequence[object], one_to_one: bool = False
) -> list[int | None]:
    """Each given label's place among the `known`, by the strictest spelling that finds it.

    A spelling that two known labels share finds neither. With `one_to_one`, nor does one that two
    given labels share, since those are then meant to differ.
    """
    spellings: list[Spelling] = [label_text, label_key, number_key, _without_period]
    if are_yes_and_no(known) or (one_to_one and are_yes_and_no(given)):
        spellings.append(truth_key)
    places: list[int | None] = [None] * len(given)
    for spell in spellings:
        if None not in places:
            break
        keys, known_keys = list(map(spell, given)), list(map(spell, known))
        shared = _repeated(known_keys) | (_repeated(keys) if one_to_one else set())
        place_of = {key: place for place, key in enumerate(known_keys) if key not in shared}
        places = [
            place_of.get(key) if at is None else at for key, at in zip(keys, places, strict=True)
        ]
    return places


def exact_codes(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's place among the distinct `label_text`s, or −1 if missing; and those texts."""
    codes, labels = factorized(column)
    texts = map(label_text, labels.tolist())
    return merged_codes(codes, [None if text.lower() in MISSING_WORDS else text for text in texts])


def label_codes(column: pd.Series) -> tuple[Array, list[str]]:
    """Like `exact_codes`, but North and north are one label, and each label has its `label_key`.

    A column that has codes such as Aa and AA keeps case apart, and they are their own keys.
    """
    codes, texts = exact_codes(column)
    twins = case_twins(texts)
    apart = set() if _are_words(twins, texts) else {text for group in twins for text in group}
    return merged_codes(codes, [text if text in apart else text.casefold() for text in texts])


def case_twins(texts: Iterable[str]) -> list[list[str]]:
    """The groups of these distinct texts that differ only in letter case."""
    groups = defaultdict(list)
    for text in texts:
        groups[text.casefold()].append(text)
    return [group for group in groups.values() if len(group) > 1]


def case_notes(subject: str, texts: Sequence[str], labels: int) -> list[str]:
    """On the distinct `texts` of a column that was read as so many `labels`."""
    if not (twins := case_twins(texts)):
        return []
    finding = (
        f"{subject} has labels that differ only in letter case, such as {listing(twins[0], 2)}."
    )
    if labels < len(texts):
        return [f"{finding} They are read as one. If they are different, rename one."]
    return [f"{finding} They are kept apart. If they are the same, spell them the same way."]


def period_notes(subject: str, texts: Sequence[str]) -> list[str]:
    """On a label that is another with a full stop, as typing leaves one."""
    known = set(texts)
    for text in texts:
        if text.endswith(".") and text[:-1] in known:
            return [
                f"{subject} has both {text[:-1]!r} and {text!r}, which are kept apart. If they are "
                "the same, spell them the same way."
            ]
    return []


def has_few_values(column: pd.Series) -> bool:
    """Whether its first rows repeat as labels do."""
    return len(set(map(str, column.array[:_ROWS_PROBED].tolist()))) <= _FEW_LABELS


def number_twins(column: pd.Series) -> list[str]:
    """Two texts that are one number but may be two labels, such as 1.1 and 1.10; or nothing."""
    if column.dtype.kind != "O" or not has_few_values(column):
        return []
    first_text: dict[str, str] = {}
    for label in factorized(column)[1][:_ROWS_PROBED]:
        text = _ZERO_DECIMALS.sub("", label_key(label))
        if first_text.setdefault(number := number_key(text.replace(",", ".")), text) != text:
            return [first_text[number], text]
    return []


def number_twin_notes(subject: str, column: pd.Series) -> list[str]:
    """For a column of text that is read as numbers."""
    if not (twins := number_twins(column)):
        return []
    return [
        f"{subject} has {listing(twins)}, which are read as one number. If they are labels, list "
        "the column in categories=[...], or put a letter before each value."
    ]


def truth_values(column: pd.Series, expected: bool = False) -> Array | None:
    """0, 1 and NaN if every label is a word for yes or no, or a 0 or 1 among such; else None."""
    codes, keys = label_codes(column)
    meanings = TRUTH_WORDS | {"0": 0, "1": 1}
    # Alone, T may stand for "treated" and F for "female", unless such words are `expected`.
    doubtful = not expected and set(keys) & {"t", "f"} and set(keys) != {"t", "f"}
    if doubtful or not set(keys) <= set(meanings):
        return None
    return np.array([*(meanings[key] for key in keys), np.nan])[codes]


def _without_period(label: object) -> str:
    return label_key(label).removesuffix(".")


def _are_words(twins: list[list[str]], texts: list[str]) -> bool:
    """Whether the twins are ordinary words, as people type them: north, North or NORTH."""
    if all(text.casefold() in (*TRUTH_WORDS, "0", "1") for text in texts):
        return True
    for text in (text for group in twins for text in group):
        words = _LETTERS.findall(text)
        is_usual = all(word in (word.lower(), word.upper(), word.capitalize()) for word in words)
        if not is_usual or max(map(len, words), default=0) < _SHORTEST_WORD:
            return False
    return True


def merged_codes(codes: Array, keys: Sequence[str | None]) -> tuple[Array, list[str]]:
    """The codes again, with one for labels that share a key, and −1 where the key is None."""
    merged, distinct = pd.factorize(np.array([*keys, None], dtype=object))
    return merged[codes], list(distinct)


def _repeated(keys: list[str]) -> set[str]:
    return {key for key, count in Counter(keys).items() if count > 1}
