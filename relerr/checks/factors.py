"""A second randomised factor beside the treatment, as in a factorial trial.

A coin flip such as sex passes every test of independence. So there must also be a sign that the
column was assigned: its name, its labels, or counts that only blocking gives.
"""

import re
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from relerr.checks.columns import MOST_LEVELS, PAST_WORDS, Column, plain_columns, sampled
from relerr.checks.diagnostic import Diagnostic
from relerr.core.arrays import Array
from relerr.core.names import words_in
from relerr.scoring.rows import ScoredRows
from relerr.tables.rows import CheckedRows

_LEVEL = 0.001  # of each test, over all the columns that it looks at
_PARTS = (2, 3, 4, 5, 6)  # ratios such as 1:1, 2:1, 2:1:1 and 3:2 have so many parts
_ROUNDING = 0.25  # added to a count's squared error, as small counts are often exact by luck
_ASSIGNED = re.compile(
    "rx|trt|tx|treat|treated|treatment|arm|factor|variant|intervention|rand|randomi[sz]ed|assigned"
    "|assignment|alloc|allocated|allocation"
)
_PREFIX = re.compile("(?i)^(rx|trt)")  # no word starts so, and they are often written with no break
_CONTROL_LABELS = {"placebo", "control", "sham", "holdout"}
# Any two columns may share these.
_GENERAL_WORDS = {"is", "has", "had", "in", "flag", "group", "type", "code", "label", "name", "x"}
# These describe the one treatment, as in treatment_date, and name no second one.
_DETAILS = re.compile(
    "id|no|num|date|time|day|days|start|end|duration|cost|price|dose|count|received|taken|actual"
    "|effect|score|prob|probability|propensity|status|site|notes?|description"
)
# Quotas, strata and panels balance these exactly, though no one assigned them.
_STRATA = re.compile(
    "sex|gender|male|female|m[ae]n|wom[ae]n|age|site|cent(er|re)|region|store|school|class|block"
    "|strat(um|a)?|cohort|batch|wave|period|post|time|day|week|month|quarter|year|fold|split"
)


def check_other_factor(rows: CheckedRows, scored: ScoredRows) -> Iterator[Diagnostic]:
    treatment = rows.treatment_name
    if name := _among_covariates(rows, scored):
        finding = f"{name!r} looks like a second randomised factor, crossed with the treatment. The"
    elif name := next((each for each in rows.left_out if _are_twins(treatment, each)), None):
        finding = f"The column {name!r} is named like the treatment. If it was randomised too, the"
    else:
        return
    by = "" if name in rows.by_schema.covariates else f" Give by={name} to see it at each level."
    yield Diagnostic(
        "other_factor",
        f"{finding} effect is an average over its levels.{by} To compare the combinations, join "
        "the two columns into one, give that as the treatment, and name the control with control=.",
        is_note=True,
    )


def _among_covariates(rows: CheckedRows, scored: ScoredRows) -> str | None:
    positions, encoded = sampled(scored)
    sample, columns = scored.contrasts[0].sample, plain_columns(scored)
    for column in columns:
        values = column.values(encoded)
        levels = np.unique(values)
        if not 2 <= len(levels) <= MOST_LEVELS or np.isnan(levels).any():
            continue
        marks = values[:, None] == levels
        if _round_shares(marks.sum(axis=0)) is None or PAST_WORDS & set(words_in(column.name)):
            continue
        if not _is_named_as_factor(column, rows.treatment_name):
            if rows.clusters is not None or _may_be_stratum(column, scored):
                continue
            all_values = column.values(sample.covariates)
            if _chance_of_such_balance(all_values, levels, sample.treatment) > _LEVEL / len(
                columns
            ):
                continue
        others = np.delete(encoded, column.places, axis=1)
        if _is_independent(marks, np.column_stack([rows.treatment[positions], others])):
            return column.name
    return None


def _round_shares(counts: Array) -> Array | None:
    """The simplest ratio that could have given these counts."""
    total = counts.sum()
    for parts in _PARTS:
        whole = np.round(counts / total * parts)
        if whole.all() and whole.sum() == parts:
            expected = total * whole / parts
            if chdtrc(len(counts) - 1, np.sum((counts - expected) ** 2 / expected)) > _LEVEL:
                return np.asarray(whole / parts)
    return None


def _chance_of_such_balance(values: Array, levels: Array, treatment: Array) -> float:
    """How often coin flips would fill the combinations as evenly. Blocks nearly always do."""
    treated = treatment > 0
    marks = values == levels[:, None]
    counts = np.column_stack([np.count_nonzero(marks & arm, axis=1) for arm in (~treated, treated)])
    of_levels, of_arms = _round_shares(counts.sum(axis=1)), _round_shares(counts.sum(axis=0))
    if of_levels is None or of_arms is None:
        return 1.0
    expected = counts.sum() * np.outer(of_levels, of_arms)
    errors = np.sum(((counts - expected) ** 2 + _ROUNDING) / expected)
    return float(chdtr(counts.size - 1, errors))


def _is_independent(marks: Array, others: Array) -> bool:
    """Whether no level, of which `marks` has a column for each, goes with any other column."""
    marks, others = marks - marks.mean(axis=0), others - others.mean(axis=0)
    spreads = np.outer(marks.std(axis=0), np.linalg.norm(others, axis=0))
    errors = np.abs(marks.T @ others) / np.where(spreads > 0, spreads, np.inf)
    return bool(2 * ndtr(-errors.max()) * errors.size > _LEVEL)


def _is_named_as_factor(column: Column, treatment: str | None) -> bool:
    """As arm_b is, or sent_sms beside the treatment sent_email, or a column with a placebo."""
    words, theirs = words_in(column.name), words_in(treatment)
    labels = {label.lower() for label in column.covariate.labels}
    if _what_is_assigned(column.name) is not None or labels & _CONTROL_LABELS:
        return True
    shared = [word for word, other in zip(words, theirs, strict=False) if word == other]
    is_parallel = len(words) == len(theirs) == len(shared) + 1
    is_numbered = any(map(str.isdigit, words))  # as are the columns of many an anonymous table
    return is_parallel and not is_numbered and bool(set(shared) - _GENERAL_WORDS)


def _may_be_stratum(column: Column, scored: ScoredRows) -> bool:
    """A column without a name may be anything."""
    return scored.schema.labels is None or any(map(_STRATA.fullmatch, words_in(column.name)))


def _are_twins(treatment: str | None, other: str) -> bool:
    """As rx_aspirin and rx_heparin are. Of a column that was left out, only the name is known."""
    first, second = _what_is_assigned(treatment), _what_is_assigned(other)
    if first is None or second is None or first[0] != second[0] or first == second:
        return False
    for _, things in (first, second):
        if not things or any(map(_DETAILS.fullmatch, things)) or PAST_WORDS & things:
            return False
    return True


def _what_is_assigned(name: str | None) -> tuple[str, set[str]] | None:
    """A name's word for a treatment, and its other telling words: rx and statin of RXSTATIN."""
    words = words_in(_PREFIX.sub(r"\1 ", name or ""))
    stems = list(filter(_ASSIGNED.fullmatch, words))
    # A risk factor is assigned by no one.
    if not stems or "risk" in words:
        return None
    return stems[0], set(words) - set(stems) - _GENERAL_WORDS
