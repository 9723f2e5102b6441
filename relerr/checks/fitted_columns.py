"""Covariates and by= columns that were fitted on these rows' outcomes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.own_noise import (
    EFFECT_ERRORS,
    NOISE_ERRORS,
    can_tell,
    follows_own_noise,
    rough_scores,
    tamed_outcome,
)
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.regression import ridge_covariance
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores
from relerr.tables.schema import Schema

_MOST_ROWS, _MOST_CELLS = 10_000, 2_000_000
_MOST_COLUMNS, _ROWS_PER_COLUMN = 60, 10
_MOST_LABELS = 10  # as many as deciles have
_MOST_CLEARED = 2  # suspects, after which the less suspect are not examined
_MOST_NAMED = 3
_SCREEN = 0.75  # of the bars of the full test


@dataclass(frozen=True, eq=False)
class _Column:
    """A number, or for a category the effect in each of its `labels`."""

    name: str
    values: Array
    labels: int = 2


def examined_rows(sample: Sample) -> Array:
    width = max(sample.covariates.shape[1], 1)
    return subsample(len(sample), min(_MOST_ROWS, max(_MOST_CELLS // width, _MOST_ROWS // 5)))


def check_fitted_columns(
    sample: Sample, propensity: Array, schema: Schema, by: Array, by_schema: Schema
) -> Iterator[Diagnostic]:
    """`schema` encoded the covariates of `sample`, and `by_schema` the same rows' `by` columns."""
    if not schema.sources or not can_tell(sample):
        return
    outcome = tamed_outcome(sample)
    scores = rough_scores(sample, propensity, outcome)
    columns = _columns(sample.covariates, schema, scores)
    columns.sort(key=lambda each: -abs(each.values @ (scores - scores.mean())))
    smaller_arm = int(min(sample.treatment.sum(), np.sum(1 - sample.treatment)))
    columns = columns[: min(_MOST_COLUMNS, smaller_arm // _ROWS_PER_COLUMN)]
    fitted = _fitted(sample, propensity, _suspects(sample, outcome, columns), columns)
    yield from _warning("covariate", fitted, "The drivers, the subgroups and the rule")
    if by.size:
        groups = [
            each for each in _columns(by, by_schema, scores) if each.name not in schema.sources
        ]
        honest = [each for each in columns if each.name not in fitted]
        # One at a time, so that columns which are cleared do not end the search.
        fitted = [each.name for each in groups if _fitted(sample, propensity, [each], honest)]
        yield from _warning("by= column", fitted, "Its groups")


def _warning(kind: str, names: Sequence[str], misled: str) -> Iterator[Diagnostic]:
    if names:
        subject = f"Each of the {kind}s" if names[1:] else f"The {kind}"
        yield Diagnostic(
            "fitted_in_sample",
            f"{subject} {listed(list(map(repr, names)))} follows these rows' own noise, as a score "
            f"that was fitted on these rows does. {misled} then show differences in the effect "
            "that are not there. If it is such a score, or was cut from one, leave it out, or fit "
            "it on other rows or out of fold.",
        )


def _columns(matrix: Array, schema: Schema, scores: Array) -> list[_Column]:
    """One for each source of the encoded `matrix`, in standard units."""
    places, found = defaultdict(list), []
    categories = {each.name for each in schema.used if each.kind == "category"}
    for place, (name, source) in enumerate(zip(schema.names, schema.sources, strict=True)):
        if source in categories or name == source:  # not the mark of a number's gaps
            places[source].append(place)
    for source, own in places.items():
        values, labels = matrix[:, own[0]], 2
        if own[1:]:
            codes = (matrix[:, own] @ np.arange(1, len(own) + 1)).astype(int)
            counts = np.bincount(codes)
            values = (np.bincount(codes, scores) / counts.clip(1))[codes]
            labels = int(np.count_nonzero(counts))
        if np.ptp(values) > 0:
            found.append(_Column(source, clipped_z_scores(values), labels))
    return found


def _suspects(sample: Sample, outcome: Array, columns: Sequence[_Column]) -> list[_Column]:
    """Those whose slopes in the arms differ, given the other columns, where the control's runs
    against that difference. The clearest come first."""
    if not columns:
        return []
    matrix, slopes, variances = np.column_stack([each.values for each in columns]), [], []
    for rows in (sample.treatment == arm for arm in (0, 1)):
        own = matrix[rows] - matrix[rows].mean(axis=0)
        inverse = ridge_covariance(own.T @ own, 1.0)
        slopes.append(inverse @ (outcome[rows] @ own))
        variances.append(np.diag(inverse) * (np.var(outcome[rows] - own @ slopes[-1]) or 1))
    gaps = (slopes[1] - slopes[0]) / np.sqrt(variances[0] + variances[1])
    against = -np.sign(gaps) * slopes[0] / np.sqrt(variances[0])
    passed = (np.abs(gaps) > _SCREEN * EFFECT_ERRORS) & (against > _SCREEN * NOISE_ERRORS)
    return [columns[at] for at in np.argsort(-np.abs(gaps), kind="stable") if passed[at]]


def _fitted(
    sample: Sample, propensity: Array, suspects: Sequence[_Column], covariates: Sequence[_Column]
) -> list[str]:
    """The names of the `suspects` that were fitted. One that is found explains no other."""
    found: list[str] = []
    for place, suspect in enumerate(suspects):
        if place - len(found) >= _MOST_CLEARED or len(found) >= _MOST_NAMED:
            break
        others = [each.values for each in covariates if each.name not in (suspect.name, *found)]
        if not others or suspect.labels > _MOST_LABELS:
            continue
        known = replace(sample, covariates=np.column_stack(others))
        if follows_own_noise(known, propensity, suspect.values, suspect.labels):
            found.append(suspect.name)
    return found
