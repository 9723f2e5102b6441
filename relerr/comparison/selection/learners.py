"""The learners that a user names or brings, and what to say of those that lack an input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import yaml

from relerr.core.arrays import Array
from relerr.core.building import build
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.folds import assign_folds, subsample, unit_codes
from relerr.core.paths import CONF_DIR
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.estimators.adapter import fit_target, seeded_copy
from relerr.estimators.base_learners import BoostedRidge
from relerr.estimators.candidates import check_candidate_names, is_model
from relerr.tables.cells import listing
from relerr.tables.schema import Schema

_DEFAULTS = {
    "constant": "relerr.learners.quick.Constant",
    "r_lasso": "relerr.learners.quick.RLasso",
    "r_boosting": "relerr.learners.quick.RBoosting",
    "ensemble": "relerr.learners.ensemble.Ensemble",
}
DEFAULT_LEARNERS = tuple(_DEFAULTS)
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


@dataclass(frozen=True, eq=False)
class NamedLearner:
    """One that `shares_a_process` draws on no global random state, so threads may fit it."""

    name: str
    template: Any
    shares_a_process: bool = False


Learner = NamedLearner  # its name in the pickles of release 0.2.0


def built_in_learners() -> dict[str, dict[str, Any]]:
    """Each name's class and settings. A file in conf/estimator is all that registers one."""
    files = sorted(CONF_DIR.glob("estimator/*.yaml"))
    specs = {path.stem: yaml.safe_load(path.read_bytes()) for path in files}
    return specs | {name: {"_target_": target} for name, target in _DEFAULTS.items()}


def named_learners(learners: Any, seed: int) -> list[NamedLearner]:
    """From None, a dict by name, a list, or a single learner."""
    if learners is None:
        learners = DEFAULT_LEARNERS
    if isinstance(learners, Mapping):
        named = [(str(name), each) for name, each in learners.items()]
    else:
        listed = learners if isinstance(learners, list | tuple) else [learners]
        named = [(each if isinstance(each, str) else type(each).__name__, each) for each in listed]
    if not named:
        raise RelerrError("There is no learner. Give some, or leave them out for the default set.")
    check_candidate_names([name for name, _ in named], fewest=1)
    return [
        _built_in(name, each, seed) if isinstance(each, str) else _brought(name, each, seed)
        for name, each in named
    ]


def _built_in(name: str, kind: str, seed: int) -> NamedLearner:
    specs = built_in_learners()
    if kind not in specs:
        raise unknown_name("learner", kind, specs)
    template = build(specs[kind], seed=seed, random_state=seed)
    return NamedLearner(name, template, shares_a_process=kind in _DEFAULTS)


def _brought(name: str, estimator: Any, seed: int) -> NamedLearner:
    if isinstance(estimator, type):
        raise RelerrError(f"Learner {name!r} is a class. Give an instance: {estimator.__name__}().")
    # A stack of scikit-learn's shows its predict only once it is fitted; its class always does.
    predicts = is_model(estimator) or hasattr(type(estimator), "predict")
    if not (callable(getattr(estimator, "fit", None)) and predicts):
        raise RelerrError(
            f"Learner {name!r} cannot be fitted. Give an estimator with fit and effect or predict, "
            f"or a name such as {', '.join(DEFAULT_LEARNERS)}. Predictions and functions go to "
            "relerr.compare."
        )
    try:
        return NamedLearner(name, seeded_copy(estimator, seed))
    except TypeError as error:
        return NamedLearner(name, _Uncopyable(str(error)))


@dataclass
class _Uncopyable:
    """Fails as any learner does, so that the others go on."""

    cause: str

    def fit(self, Y: Any, T: Any, *, X: Any) -> None:
        raise TypeError(self.cause)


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
