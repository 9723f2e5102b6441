"""Candidates that chose who was treated, from something that the covariates lack."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from relerr.checks.diagnostic import Diagnostic, listed
from relerr.checks.regressions import learnt_part, residuals, slopes, strongest_columns
from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.core.moments import association
from relerr.core.sample import Sample
from relerr.core.scaling import clipped_z_scores

_FALSE_ALARMS = 0.0005  # over all candidates
# Correlations with A − e below which a stated propensity does no harm, and a fitted one may be off.
_LEAST_IF_STATED, _LEAST_IF_FITTED = 0.025, 0.055
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 20_000, 5_000, 1_000_000
_MOST_EXAMINED = 3
_UNEXPLAINED = 0.03  # of a candidate's variance
_CLEARLY_UNEXPLAINED = 0.15
_ALIKE = 0.75  # a ratio of slopes
_STILL_LEARNING = 0.95  # a thorough booster then leaves less than this of what a quick one does
_LEARNT_ERRORS, _ARM_ERRORS = 3.0, 2.0


def targeting_candidates(
    sample: Sample,
    propensity: Array,
    candidates: Mapping[str, Array],
    folds: Array | None,
    are_balanced: bool,
) -> list[str]:
    """The `candidates` that tell of the treatment what the `propensity` does not.

    Unless the covariates `are_balanced` under a stated propensity, a function of them may do that
    too. Then only what they cannot explain of a candidate counts.
    """
    names = [name for name, values in candidates.items() if np.ptp(values) > 0]
    if not names:
        return []
    width = len(names) + sample.covariates.shape[1]
    rows = subsample(len(sample), int(np.clip(_MOST_CELLS // width, _FEWEST_ROWS, _MOST_ROWS)))
    sample, propensity = sample if len(rows) == len(sample) else sample.take(rows), propensity[rows]
    columns = clipped_z_scores(np.column_stack([candidates[name][rows] for name in names]))
    if folds is not None:  # each fold's model has its own level, and a site its own treated share
        fold = np.unique(folds[rows], return_inverse=True)[1]
        for column in columns.T:
            column -= (np.bincount(fold, column) / np.bincount(fold))[fold]
    least = _LEAST_IF_FITTED if sample.propensity is None else _LEAST_IF_STATED
    bar = max(-ndtri(_FALSE_ALARMS / 2 / len(names)), least * np.sqrt(len(sample)))
    is_exact = sample.covariates.shape[1] == 0 or (sample.propensity is not None and are_balanced)
    screened = columns
    if not is_exact:
        screened = residuals(sample, columns, strongest_columns(sample.covariates, columns[:, 0]))
        screened = screened * (screened.var(axis=0) > _UNEXPLAINED)
    evidence = np.abs(association(sample, sample.treatment, propensity, screened))
    suspects = [int(each) for each in np.argsort(-evidence, kind="stable") if evidence[each] > bar]
    if not is_exact:
        examined = suspects[:_MOST_EXAMINED]
        suspects = [at for at in examined if _tells_more(sample, propensity, columns[:, at], bar)]
    return [names[at] for at in suspects]


def _tells_more(sample: Sample, propensity: Array, values: Array, bar: float) -> bool:
    """Whether A − e follows a part of the standardised `values` that no model of X could learn."""
    unexpected = sample.treatment - propensity
    line = strongest_columns(sample.covariates, values)
    beyond_line = residuals(sample, values, line)
    learnt = residuals(sample, learnt_part(sample, values, thorough=True), line)
    rest = residuals(sample, beyond_line, learnt[:, None])
    if rest.var() <= _UNEXPLAINED:
        return False
    missed = learnt_part(sample, unexpected)
    better = propensity + unexpected - residuals(sample, unexpected, missed[:, None])
    [evidence] = association(sample, sample.treatment, better.clip(0, 1), rest[:, None])
    if abs(evidence) <= bar:
        return False
    quick = residuals(sample, learnt_part(sample, values), line)
    left = rest.var() / residuals(sample, beyond_line, quick[:, None]).var()
    if left < _STILL_LEARNING:
        return False
    parts = np.column_stack([rest, beyond_line - rest])
    (on_rest, on_learnt), (_, error) = slopes(sample, residuals(sample, unexpected), parts)
    on_rest, on_learnt = abs(on_rest), on_learnt * np.sign(on_rest)
    if on_learnt <= max(_LEARNT_ERRORS * error, on_rest / 2):
        return True
    # The propensity missed the learnt part too, so the rest may be more of the same function. It
    # is not, if more trees only fit noise and it tells as much of the treatment.
    return bool(left > 1 and rest.var() > _CLEARLY_UNEXPLAINED and on_rest > _ALIKE * on_learnt)


def follows_scores(sample: Sample, noise: Array, values: Array) -> bool:
    """Whether `values` rise with the `noise`, Y − μ_A, in treated rows and fall with it in the
    others, as those of a model that was fitted on these rows do."""
    for arm, sign in ((0, -1), (1, 1)):
        own = sample.take(rows := sample.treatment == arm)
        if own.weights is not None and not own.weights.any():
            return False
        pair = residuals(own, clipped_z_scores(np.column_stack([noise[rows], values[rows]])))
        [slope], [error] = slopes(own, pair[:, 0], pair[:, 1:])
        if sign * slope <= _ARM_ERRORS * error:
            return False
    return True


def targeting_warning(names: Sequence[str], is_stated: bool) -> Iterator[Diagnostic]:
    if not names:
        return
    subject = "Each of the candidates" if names[1:] else "The candidate"
    beyond = "the stated propensity" if is_stated else "the covariates"
    fix = "Make it a covariate too"
    if is_stated:
        fix += ", and give each row's own propensity or leave that out to have it estimated"
    yield Diagnostic(
        "candidate_predicts_treatment",
        f"{subject} {listed(list(map(repr, names)))} predicts the treatment beyond {beyond}, as "
        "a score or a rule does that chose who was treated. That confounds every estimate. "
        f"{fix}. On the command line, list it with the others in covariates=[...].",
    )
