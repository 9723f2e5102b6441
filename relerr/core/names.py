"""What a column's name says."""

import re


def words_in(name: object) -> list[str]:
    """Such as os, months and 2 for "osMonths_2". A missing name has none."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", "" if name is None else str(name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())
