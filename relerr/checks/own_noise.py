"""Whether a column was fitted on these rows' outcomes, whatever its scale.

Such a column is a rough function of the covariates. The part of it that a booster cannot learn from
them holds each row's own noise, so the effect seems to vary with that part far more than with the
learnt one. With an honest score it varies as much with both, and a measurement of its own is either
no such function, or does not move the control's outcomes against the effect.
"""

from dataclasses import replace

import numpy as np

from relerr.checks.regressions import learnt_part, residuals, slopes, tamed
from relerr.core.arrays import Array
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.inference.statistics import sampling_weights

FEWEST_ARM_ROWS = 50
EFFECT_ERRORS, CONTROL_ERRORS = 4.0, 2.0
_EXCESS_ERRORS = 3.0
_LEAST_RATIO = 1.2  # of the slopes on the two parts
_LEARNT_ERRORS = 4.0
_LEARNT, _HARDLY_LEARNT = 0.05, 0.01  # of the variance that a line leaves
_UNLEARNT = 0.005  # of the column's variance
_STRONG = 0.25  # a correlation with the noise of both arms
_TAIL, _HEAVY_TAIL = 0.05, 0.25
HEAVY_KURTOSIS = 6.0
_LEAST_ODDS = 0.2  # times an arm's share


def can_tell(sample: Sample) -> bool:
    counted = sample.treatment[sampling_weights(sample) > 0]
    return bool(min(counted.sum(), len(counted) - counted.sum()) >= FEWEST_ARM_ROWS)


def tamed_outcome(sample: Sample) -> Array:
    """Without each arm's extremes, which would drown the other rows' evidence."""
    outcome = sample.outcome.copy()
    for rows in (sample.treatment == arm for arm in (0, 1)):
        is_heavy = np.mean(standardised(outcome[rows]) ** 4) > HEAVY_KURTOSIS
        outcome[rows] = tamed(outcome[rows], _HEAVY_TAIL if is_heavy else _TAIL)
    return outcome


def contrasts(sample: Sample, propensity: Array) -> Array:
    """A/e − (1 − A)/(1 − e), with no row's say far beyond that of its arm's others."""
    share = sample.treatment.mean()
    chance = np.clip(propensity, _LEAST_ODDS * share, 1 - _LEAST_ODDS * (1 - share))
    return (sample.treatment - chance) / (chance * (1 - chance))


def follows_own_noise(sample: Sample, propensity: Array, values: Array, labels: int = 2) -> bool:
    """`sample` has a few covariates, which do not include these `values`.

    A category comes as the effect in each of its `labels`, which gives it a head start.
    """
    if sample.covariates.shape[1] == 0 or not can_tell(sample):
        return False
    arms = [np.flatnonzero(sample.treatment == arm) for arm in (0, 1)]
    by_arm, outcome, noise = (
        list(map(sample.take, arms)),
        tamed_outcome(sample),
        np.zeros(len(sample)),
    )
    for rows, own in zip(arms, by_arm, strict=True):
        noise[rows] = residuals(own, outcome[rows], own.covariates)
    scores, values = noise * contrasts(sample, propensity), standardised(tamed(values))

    def effect_on(part: Array) -> tuple[float, float]:
        [slope], [error] = slopes(sample, scores, part[:, None])
        return slope, error

    def in_arm(arm: int, part: Array) -> tuple[float, float]:
        """The noise's slope on `part` in standard errors, and as a correlation."""
        own, target = by_arm[arm], noise[arms[arm]]
        column = residuals(own, part[arms[arm]])
        [slope], [error] = slopes(own, target, column[:, None])
        return slope / error, slope * column.std() / (target.std() or 1)

    def moves_effect(part: Array) -> bool:
        slope, error = effect_on(part)
        return bool(
            part.var() > _UNLEARNT
            and (slope / error) ** 2 > EFFECT_ERRORS**2 + labels - 2
            and -np.sign(slope) * in_arm(0, part)[0] > CONTROL_ERRORS
        )

    beyond_line = residuals(sample, values, sample.covariates)
    if not moves_effect(beyond_line):  # only then is a booster worth its time
        return False
    learnt = residuals(
        sample, learnt_part(replace(sample, weights=None), values), sample.covariates
    )
    [fit], [fit_error] = slopes(sample, beyond_line, learnt[:, None])
    rest = beyond_line - fit * learnt
    share = 1 - rest.var() / beyond_line.var()
    if fit <= _LEARNT_ERRORS * fit_error or share < _HARDLY_LEARNT or not moves_effect(rest):
        return False
    (on_rest, rest_error), (on_learnt, learnt_error) = effect_on(rest), effect_on(fit * learnt)
    sign = np.sign(on_rest)
    if abs(on_rest) <= _LEAST_RATIO * sign * on_learnt:
        return False
    excess = sign * (on_rest - on_learnt) / np.hypot(rest_error, learnt_error)
    if share >= _LEARNT and excess**2 > _EXCESS_ERRORS**2 + labels - 2:
        return True
    # Little can be learnt of a deep fit, but it follows the noise of both arms very closely.
    return bool(min(-sign * in_arm(0, rest)[1], sign * in_arm(1, rest)[1]) > _STRONG)
