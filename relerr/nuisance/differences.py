"""Whether the training rows could have been drawn as the evaluation rows were.

If so, which set a row is in has no bearing on its covariates, on its treatment given those, or on
its outcome given both. Each is tested along every covariate and its square.
"""

import numpy as np
from scipy.special import ndtri

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association
from relerr.core.regression import ridge
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores, standardised

FALSE_ALARMS = 0.01  # of each test; a false alarm costs time and a little width
_MOST_CELLS = 1_000_000  # of each set
_MOST_COLUMNS = 150
_RIDGE_ROWS = 10.0


def design_differences(evaluation: Sample, train: Sample) -> list[str]:
    """Those of "covariates" and "treatment" that differ. No outcome is read."""
    both, is_evaluated, features = _pooled(evaluation, train)
    found = {
        "covariates": _differs(both, is_evaluated, features),
        "treatment": _response_differs(both, is_evaluated, features, both.treatment),
    }
    return [name for name, differs in found.items() if differs]


def outcomes_differ(evaluation: Sample, train: Sample) -> bool:
    """Whether either arm's outcomes differ, given the covariates."""
    both, is_evaluated, features = _pooled(evaluation, train)
    return any(
        _response_differs(both.take(rows), is_evaluated[rows], features[rows], both.outcome[rows])
        for rows in (both.treatment == 0, both.treatment == 1)
    )


def difference_note(differences: list[str]) -> tuple[str, ...]:
    if not differences:
        return ()
    listed = " and ".join(filter(None, [", ".join(differences[:-1]), differences[-1]]))
    return (
        f"The training rows differ from the evaluation rows in their {listed}, as rows from "
        "another campaign or resampled rows do. They were used only as far as the evaluation "
        "rows bear them out, so the intervals still hold.",
    )


def _pooled(evaluation: Sample, train: Sample) -> tuple[Sample, Array, Array]:
    columns = subsample(evaluation.covariates.shape[1], _MOST_COLUMNS)
    most_rows = _MOST_CELLS // max(len(columns), 20)
    own, others = (each.take(subsample(len(each), most_rows)) for each in (evaluation, train))
    both = own.followed_by(others)
    plain = clipped_z_scores(both.covariates[:, columns])
    two_valued = ((plain == plain.min(axis=0)) | (plain == plain.max(axis=0))).all(axis=0)
    features = np.hstack([plain, clipped_z_scores(plain[:, ~two_valued] ** 2)])
    return both, np.arange(len(both)) < len(own), features


def _response_differs(both: Sample, is_evaluated: Array, features: Array, response: Array) -> bool:
    if len(np.unique(is_evaluated)) < 2:
        return False
    features, response = features - features.mean(axis=0), standardised(response)
    fitted = features @ ridge(features, response, _RIDGE_ROWS)
    residual = (response - fitted)[:, None]
    # Most real differences are of level or scale, so those two get half of the false alarms.
    level_and_scale = residual * np.column_stack([np.ones(len(fitted)), fitted])
    return any(
        _differs(both, is_evaluated, moments, FALSE_ALARMS / 2)
        for moments in (level_and_scale, residual * features)
    )


def _differs(
    both: Sample, is_evaluated: Array, moments: Array, false_alarms: float = FALSE_ALARMS
) -> bool:
    if moments.shape[1] == 0:
        return False
    share = np.full(len(both), np.average(is_evaluated, weights=both.weights))
    statistics = association(both, is_evaluated, share, moments)
    return bool(np.abs(statistics).max() > -ndtri(false_alarms / 2 / moments.shape[1]))
