"""Candidates that chose who was treated, in a way that was not learnt from the covariates."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.regressions import follows_arm
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores

_FALSE_ALARMS = 0.0005  # over all candidates
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 20_000, 5_000, 1_000_000
_MOST_EXAMINED = 3  # each takes boosters


def targeting_candidates(
    sample: Sample, propensity: Array, candidates: Mapping[str, Array], folds: Array | None
) -> list[str]:
    """The `candidates` that tell of the treatment what the covariates and `propensity` do not."""
    names = [name for name, values in candidates.items() if np.ptp(values) > 0]
    if not names:
        return []
    width = len(names) + sample.covariates.shape[1]
    rows = subsample(len(sample), int(np.clip(_MOST_CELLS // width, _FEWEST_ROWS, _MOST_ROWS)))
    sample, propensity = sample.take(rows), propensity[rows]
    columns = clipped_z_scores(np.column_stack([candidates[name][rows] for name in names]))
    if folds is not None:  # each fold's model has its own level, and a site its own treated share
        fold = np.unique(folds[rows], return_inverse=True)[1]
        for column in columns.T:
            column -= (np.bincount(fold, column) / np.bincount(fold))[fold]
    errors = -ndtri(_FALSE_ALARMS / 2 / len(names))
    evidence = np.abs(association(sample, sample.treatment, propensity, columns))
    suspects = np.argsort(-evidence, kind="stable")[:_MOST_EXAMINED]
    return [names[at] for at in suspects if follows_arm(sample, columns[:, at], propensity, errors)]


def targeting_warning(names: Sequence[str], is_stated: bool) -> Iterator[Diagnostic]:
    if not names:
        return
    subject = "Each of the candidates" if names[1:] else "The candidate"
    fix = "Make it a covariate too (on the command line, list it in covariates=[...])"
    if is_stated:
        fix += ", and give each row's own propensity or leave that out to have it estimated"
    yield Diagnostic(
        "candidate_predicts_treatment",
        f"{subject} {listed(list(map(repr, names)))} predicts the treatment beyond what was learnt "
        "from the covariates, as a score or a rule that chose who was treated does. That can "
        f"confound every estimate. {fix}. If it was fitted on these rows, fit it on other rows.",
    )
