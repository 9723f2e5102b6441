"""Arms whose labels are every combination of the levels of several factors."""

import math
import re
from collections.abc import Iterator, Sequence

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.tables.arms import Arms, arm_text

_FEWEST_ARMS = 4  # two factors of two levels
_SEPARATORS = (r"\+", "_", "/", ",", ";", ":", r"\|", "&", "-", " x ", " and ", " ")
_PIECES = r"\d+(?:\.\d+)?|."  # numbers stay whole, or the doses 10, 15, 20 and 25 would be a cross
_TOGETHER = r"[+&,/_]|\b(?:and|plus|with)\b"
_ALONE = r"(?<![a-z])(?:only|alone)(?![a-z])"
_NOTHING = re.compile(
    r"none|neither|nothing|control|placebo|untreated|hold.?out|(usual|standard).care|no[ _].*|0"
)
_BOTH = ("both", "combined", "combination")


def check_crossed_arms(arms: Arms) -> Iterator[Diagnostic]:
    labels = [arm_text(label) for label in (arms.control, *arms.others)]
    if is_cross(labels):
        yield Diagnostic(
            "crossed_arms",
            f"The arms {listed(list(map(repr, labels)))} look like the combinations of a factorial "
            f"trial. Each is compared with {labels[0]!r} alone, on the rows of those two arms. To "
            "measure one factor on all the rows, make a column for each factor, and give one as "
            "the treatment and the other as a covariate. The effect is then an average over the "
            "other factor, and by= shows it at each level.",
            is_note=True,
        )


def is_cross(labels: Sequence[str]) -> bool:
    labels = [label.strip().lower() for label in labels]
    if len(labels) < _FEWEST_ARMS:
        return False
    splits = [[re.split(each, label) for label in labels] for each in _SEPARATORS]
    splits.append([re.findall(_PIECES, label) for label in labels])
    if set("".join(labels)) == {"0", "1"}:  # 00 and 01 may have been read as numbers
        splits.append([list(label.zfill(max(map(len, labels)))) for label in labels])
    return any(map(_fills_a_grid, splits)) or _adds_one_to_each(labels)


def _fills_a_grid(parts: list[list[str]]) -> bool:
    """As Y_N, Y_L, N_N and N_L do, where each place in a label is a factor."""
    if len(set(map(len, parts))) > 1:
        return False
    levels = [len({each.strip() for each in place}) for place in zip(*parts, strict=True)]
    return sum(count > 1 for count in levels) >= 2 and math.prod(levels) == len(parts)


def _adds_one_to_each(labels: list[str]) -> bool:
    """Whether labels list what was given, and each arm occurs with and without one thing."""
    given = {_things_in(label) for label in labels if label not in _BOTH}
    things = frozenset[str]().union(*given)
    if len(given) < len(labels):
        given.add(things)
    if len(given) < len(labels) or frozenset() not in given:
        return False
    return any({each ^ {thing} for each in given} == given for thing in things)


def _things_in(label: str) -> frozenset[str]:
    if _NOTHING.fullmatch(label):
        return frozenset()
    parts = re.split(_TOGETHER, re.sub(_ALONE, "", label))
    return frozenset(part.strip(" -") for part in parts) - {""}
