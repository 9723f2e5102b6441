"""Warnings that a verdict may be wrong, and notes. docs/warnings.md gives the reasons."""

from collections.abc import Mapping, Sequence

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.inference.diagnostics.covariates import check_balance, check_separation
from relerr.inference.diagnostics.diagnostic import Diagnostic
from relerr.inference.diagnostics.predictions import check_in_sample, check_scale
from relerr.inference.diagnostics.support import (
    OVERLAP_CODES,
    check_sample_size,
    diagnose_pair,
    diagnose_policy,
)
from relerr.inference.scores import doubly_robust_effect
from relerr.nuisance.protocol import Nuisances

__all__ = [
    "OVERLAP_CODES",
    "Diagnostic",
    "diagnose",
    "diagnose_data",
    "diagnose_pair",
    "diagnose_policy",
]

_MOST_PREDICTIONS = 1_000_000
_FEWEST_ROWS_KEPT = 10_000
_RANKING_CRITERIA = ("qini", "autoc")
_BIASING_CODES = (
    "imbalanced_covariate",
    "covariate_reveals_treatment",
    "covariate_reveals_outcome",
)


def diagnose(
    sample: Sample,
    train: Sample | None,
    nuisances: Nuisances,
    covariate_names: Sequence[str],
    candidates: Mapping[str, Array],
    criterion: str,
    folds: Array | None,
) -> list[Diagnostic]:
    """The warnings and notes of one arm against the control.

    `candidates` come best first. `folds` marks predictions that were made out of fold.
    """
    of_data = diagnose_data(sample, nuisances, covariate_names, train)
    if not candidates:
        is_revealed = any(each.code == "covariate_reveals_treatment" for each in of_data)
        return [*of_data, *([] if is_revealed else check_balance(sample, [], covariate_names))]
    rows = subsample(len(sample), max(_MOST_PREDICTIONS // len(candidates), _FEWEST_ROWS_KEPT))
    predictions = np.array([each[rows] for each in candidates.values()], dtype=np.float64)
    some = sample if len(rows) == len(sample) else sample.take(rows)
    fitted = Nuisances(*(each[rows] for each in vars(nuisances).values()))
    scores, names = doubly_robust_effect(some, fitted), list(candidates)
    seen = [*check_in_sample(some, scores, fitted, predictions, names)]
    found = [*seen, *of_data]
    if not any(each.code == "covariate_reveals_treatment" for each in of_data):
        # Predictions that have seen the treatments would make sound covariates fail.
        honest = [] if seen else list(candidates.values())
        found += check_balance(sample, honest, covariate_names)
    # Biased scores would put a sound candidate on the wrong scale.
    biased = any(each.code in _BIASING_CODES for each in found)
    if criterion not in _RANKING_CRITERIA and not biased:
        effect = fitted.treated_mean - fitted.control_mean
        found += check_scale(some, scores, effect, predictions, names, folds is not None)
    return found


def diagnose_data(
    sample: Sample,
    nuisances: Nuisances,
    covariate_names: Sequence[str] | None = None,
    train: Sample | None = None,
) -> list[Diagnostic]:
    """The warnings that hold for every pair. `train` can show tails that `sample` lacks."""
    return [
        *check_sample_size(sample, train),
        *check_separation(sample, nuisances, covariate_names),
    ]
