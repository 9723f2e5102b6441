"""Columns that name a row or a group and measure nothing, and what becomes of them.

An ID of single rows is left out. One that recurs, such as a store's, may be a confounder: if the
treated share differs between its values, it is adjusted for as categories, or else warned of.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.tables.cells import factorized, trimmed_text
from relerr.tables.limits import LIMITS
from relerr.tables.measurements import looks_measured
from relerr.tables.numbers import parse_numbers

LARGEST_EXACT_ID = 2**53
MOST_INDICATOR_CELLS = 2**25  # rows × levels of one ID; a model holds several copies
_FEWEST_IDS = 20  # fewer distinct values say nothing about a column's purpose
_MOST_GROUPS = 50  # site_id with this many values is a covariate, whatever it predicts
_FEWEST_ROWS_PER_GROUP = 3
_ROWS_PROBED = 1000
_CLEAR_Z, _ASSIGNED_TOGETHER = 2.5, 0.9
_UNITS = (
    "user|cust|customer|client|member|account|patient|subject|person|household|employee|student"
    "|store|shop|site|branch|school|clinic|hospital|village|region|district|county|zip|post|postal"
)
_ID_WORD = re.compile(rf"(?:{_UNITS}|hh|order|session|row|u|uu|gu)?id")
_CODE_NAME = re.compile(rf"(?:{_UNITS}|p?id)(?:no|nr|nbr|num|number|code|key)")
_GROUP_NAME = re.compile(_UNITS)
_COUNTER_NAME = re.compile(r"index|row|rownames?")
_MEASURING_WORD = re.compile(
    r"(?:age|day|week|month|quarter|year|hour|minute|second|date|time|period|trend|tenure|rank"
    r"|ranking|score|percentile|count|amount|price|size|length|dose|distance)s?|[txz]\d*"
)


@dataclass(frozen=True, eq=False)
class Design:
    """What bears on an ID's role, for the rows of a table that had `given` rows in all.

    `treated` and `chances` have a row for each treated arm: who is in it, and how likely that was.
    """

    given: int
    treated: Array | None = None
    chances: Array | None = None
    clusters: Array | None = None


def has_identifier_name(name: str) -> bool:
    """As user_id, storeID, id_client and shop_code have, but not days_since_id_check."""
    words = _words(name)
    if {"since", "per"}.intersection(words):
        return False
    if re.fullmatch(r"(?i)unnamed: \d+", name) or (words and _ID_WORD.fullmatch(words[-1])):
        return True
    if _CODE_NAME.fullmatch("".join(words)):
        return True
    others = [word for word in words if word != "x"]  # pandas' suffix after a merge
    return any(map(_ID_WORD.fullmatch, words)) and not any(map(_MEASURING_WORD.fullmatch, others))


def as_labels(column: pd.Series) -> pd.Series:
    """IDs as numbers where that loses no digit, so that text and a file's cells agree."""
    values = parse_numbers(column, "An ID") if column.dtype.kind == "O" else None
    if values is None or (np.abs(values) >= LARGEST_EXACT_ID).any():
        return column
    return pd.Series(values, column.index, name=column.name)


def role_of(
    column: pd.Series, name: str, design: Design, keep: bool
) -> tuple[str, list[str], list[str]]:
    """The column's role, with any notes and warnings. `keep` is the user's word to use it.

    The roles are "covariate", "labels" (read it as categories) and "id" (leave it out).
    """
    named = has_identifier_name(name)
    codes = _id_codes(column, name, named, design.given)
    # Numbers under a name like store may be amounts, unless the arms show that they are groups.
    doubtful = codes is None and _GROUP_NAME.fullmatch(name.lower()) is not None
    if doubtful and pd.api.types.is_numeric_dtype(column := as_labels(column)):
        codes = _id_codes(column, name, True, design.given)
    if codes is None or (doubtful and codes.max() < _FEWEST_IDS):
        return "covariate", [], []
    levels, rows = int(codes.max()) + 1, int(np.sum(codes >= 0))
    if named and levels <= min(_MOST_GROUPS, len(column) / 2):
        labels = as_labels(column)
        if labels.dtype.kind == "O" or labels.dropna().isin((0, 1)).all():
            return "covariate", [], []
        return "labels", [f"{name!r} is read as categories, since its name marks it as an ID."], []

    adjustable = rows >= _FEWEST_ROWS_PER_GROUP * levels
    affordable = levels <= LIMITS["category levels"] and levels * rows <= MOST_INDICATOR_CELLS
    role = "id" if not keep else "labels" if adjustable and affordable else "covariate"
    role = "covariate" if doubtful else role
    if design.treated is None or design.chances is None or levels == rows:
        return role, [], []
    clustered = design.clusters is not None and _lies_within(codes, design.clusters)
    z, correlation = _likeness_of_arms(codes, design.treated, design.chances)
    if z < _CLEAR_Z or correlation > _ASSIGNED_TOGETHER:
        if clustered or not (named or (doubtful and z >= _CLEAR_Z)):
            return role, [], []
        advice = "give it as clusters= (groups= in a learner's fit)"
        if z < _CLEAR_Z:
            return role, [f"{name!r} repeats. If rows that share it are related, {advice}."], []
        warning = (
            f"Rows that share a value of {name!r} nearly always share an arm, so they are not "
            f"independent, and the intervals may be too narrow. To allow for that, {advice}."
        )
        return role, [], [warning]
    finding = f"The treated share differs between the {levels:,} values of {name!r}"
    if adjustable and affordable and not clustered:
        return "labels", [f"{finding}, so it is adjusted for, as categories."], []
    if doubtful:
        return role, [], []
    cause = "there are too many of them" if adjustable else "each has too few rows"
    warning = (
        f"{finding}, and it is not adjusted for, since "
        f"{'each lies within one cluster' if clustered else cause}. If they also differ in the "
        "outcome, the result is biased. Add covariates that describe them, or give each row's "
        "chance of treatment as propensity=."
    )
    return role, [], [warning]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _id_codes(column: pd.Series, name: str, named: bool, given: int) -> Array | None:
    """Each row's code, or −1, if the column counts the rows, has mostly distinct labels, or has
    whole numbers or labels under an ID's name. Most measurements have distinct values, too."""
    is_ordered = isinstance(column.dtype, pd.PeriodDtype) or getattr(column.dtype, "ordered", False)
    if column.dtype.kind in "mMbc" or (is_ordered and not named):
        return None
    if column.dtype.kind == "O":
        codes, labels = factorized(column)
        present = trimmed_text(pd.Series(labels)).notna().to_numpy()
        if not named and len(labels) < max(_FEWEST_IDS, present[codes[codes >= 0]].sum() / 2):
            return None
        column = trimmed_text(column)
    elif column.dtype.kind == "f" and (column.iloc[:1] % 1 > 0).any():
        return None  # the usual case, quickly
    values = parse_numbers(column, f"Covariate {name!r}")
    if values is not None:
        values = values[~np.isnan(values)]
        if len(values) == 0 or not np.isfinite(values).all() or (values != np.rint(values)).any():
            return None
    if named:
        codes = factorized(as_labels(column))[0]
        return codes if codes.max() >= 0 else None
    if values is None:
        is_measured = looks_measured(column.dropna().iloc[:_ROWS_PROBED]).mean() > 0.5
        return None if is_measured else factorized(column)[0]
    says_what = name.isdecimal() or any(map(_MEASURING_WORD.fullmatch, _words(name)))
    if says_what or len(values) < _FEWEST_IDS:
        return None
    # Some of a counter's rows may be absent here. So many measurements would not all differ.
    span = np.ptp(values) + 1
    dense = len(values) <= span <= min(given, len(values) ** 2 / _FEWEST_IDS)
    if (dense or _COUNTER_NAME.fullmatch(name.lower())) and len(pd.unique(values)) == len(values):
        return factorized(column)[0]
    return None


def _lies_within(codes: Array, clusters: Array) -> bool:
    pairs = pd.DataFrame({"id": codes, "cluster": clusters})[codes >= 0].drop_duplicates()
    return bool(pairs["id"].is_unique)


def _likeness_of_arms(codes: Array, arms: Array, chances: Array) -> tuple[float, float]:
    """How alike the arms of rows with one code are: in standard errors, and as a correlation.

    This is the score test for a group effect: the sum of the products of residuals over the pairs
    of rows in a group has mean 0 if rows are assigned one by one. The arm that shows most counts.
    """
    present = codes >= 0

    def over_pairs(values: Array) -> float:
        totals = np.bincount(codes[present], values[present])
        return float(totals @ totals - values[present] @ values[present])

    found = []
    for treated, chance in zip(arms, chances, strict=True):
        products, variance = over_pairs(treated - chance), chance * (1 - chance)
        # With a rare arm one chance pair would be many standard errors; this damps it.
        spread = np.sqrt(2 * over_pairs(variance) + 4)
        found.append((products / spread, products / max(over_pairs(np.sqrt(variance)), 1e-12)))
    return max(found)
