"""Whether it matters that a learner could not be given the weights, clusters or propensity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import assign_folds, subsample, unit_codes
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.estimators.adapter import fit_target
from relerr.estimators.base_learners import BoostedRidge
from relerr.tables.cells import listing
from relerr.tables.schema import Schema

_MOST_TESTED_ROWS, _FEWEST_TESTED_UNITS = 10_000, 10  # in each arm
_CLEAR_Z, _LEAST_SHIFT = 3.0, 0.02  # the second in sds of the outcome's noise
_CONSEQUENCES = {
    "weights": "without the weights, which it cannot take. The weights depend on the outcome, so "
    "its effects are those of the sample and not of the population, and may be many times too "
    "large or small. Use a learner that takes sample_weight.",
    "propensity": "without the known propensity, which it cannot take. The propensity predicts the "
    "outcome beyond the covariates, so its effects are confounded. Add what the design used, or "
    "the propensity itself, to the covariates.",
    "clusters": "without the clusters, which it cannot take. It holds rows out to tune itself, and "
    "a cluster's rows are alike, so it is likely to overfit. Use a learner that takes groups, or a "
    "scikit-learn search.",
    "columns": "on the encoded covariates, as it failed on the table as given. It picks columns by "
    "position, and the encoding has moved them. Let it handle the table's text and gaps itself, or "
    "encode them beforehand.",
}


def shortcomings(
    lacks: Mapping[str, set[str]], sample: Sample, schema: Schema
) -> tuple[list[str], list[str]]:
    """Warnings where what a learner `lacks` changes its effects, and a note on other weights."""
    warnings, notes = [], []
    for part, consequence in _CONSEQUENCES.items():
        names = [name for name, lacking in lacks.items() if part in lacking]
        if names and _matters(part, sample, schema):
            subject = f"Learner {listing(names)}"
            subject = f"Each of the learners {listing(names, 10)}" if names[1:] else subject
            warnings.append(f"{subject} was fitted {consequence}")
        elif names and part == "weights" and np.ptp(np.asarray(sample.weights)) > 0:
            notes.append(
                f"Fitted without the weights, for lack of a sample_weight: {listing(names, 10)}. "
                "That should matter little, as they do not follow the outcome given the "
                "covariates. All learners are judged with them."
            )
    return warnings, notes


def _matters(part: str, sample: Sample, schema: Schema) -> bool:
    """Whether this part of the design says something of the outcome that the covariates do not.

    The test is on the product of two residuals, within each arm (Shah and Peters 2020).
    """
    if part == "columns":
        return schema.sources != [column.name for column in schema.columns]
    for arm in range(sample.arms):
        rows = sample.take(sample.treatment == arm)
        units = unit_codes(rows.clusters, len(rows))
        if units.max() < _FEWEST_TESTED_UNITS:
            continue
        most = max((units.max() + 1) * _MOST_TESTED_ROWS // len(rows), _FEWEST_TESTED_UNITS)
        rows = rows.take(np.isin(units, subsample(units.max() + 1, most)))
        values = _design_values(part, rows, arm)
        if np.ptp(values) == 0 or np.ptp(rows.outcome) == 0:
            continue
        noise = standardised(_residuals(rows, rows.outcome))
        units = unit_codes(rows.clusters, len(rows))
        if part == "clusters":  # the sum of the products of each two rows of a cluster
            totals = np.bincount(units, noise) ** 2 - np.bincount(units, noise**2)
            shift = max(totals.sum(), 0) / len(rows)
        else:
            totals = np.bincount(units, noise * _residuals(rows, values))
            shift = abs(totals.sum()) / len(rows)
        if shift > max(_LEAST_SHIFT, _CLEAR_Z * float(np.linalg.norm(totals)) / len(rows)):
            return True
    return False


def _design_values(part: str, rows: Sample, arm: int) -> Array:
    """Scaled so that their covariance with the outcome is about the bias in the arm's mean."""
    values = np.asarray(getattr(rows, part), dtype=float)
    if part == "propensity":
        chances = values.reshape(len(rows), -1)
        values = 1 / (chances[:, arm - 1] if arm else 1 - chances.sum(axis=1))
    return values / (values.mean() or 1)


def _residuals(rows: Sample, values: Array) -> Array:
    covariates = standardised(rows.covariates) if rows.covariates.size else np.zeros((len(rows), 1))
    rows = replace(rows, covariates=covariates, weights=None, propensity=None)
    residuals, halves = values.copy(), assign_folds(rows, 2, seed=0) == 0
    for held in (halves, ~halves):
        model, _ = fit_target(BoostedRidge(0), rows.take(~held), values[~held])
        residuals[held] -= model.predict(covariates[held])
    return residuals
