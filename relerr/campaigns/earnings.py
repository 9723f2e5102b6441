"""What a campaign earned, from the doubly robust scores of the rows whose arm was drawn.

Each figure is a policy's value, or the difference of two. It is given by a table of `shares`: for
each of the design's pairs, how much of each treated arm. It needs only the arms that it names.
"""

from collections.abc import Iterator

import numpy as np

from relerr.campaigns.design import FEWEST_UNITS
from relerr.campaigns.records import Covariates, Draw, count_units
from relerr.core.arrays import Array, placed
from relerr.core.folds import deal_folds, subsample, unit_codes
from relerr.core.parallel import parallel_map, worker_count
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.inference.candidate import Decision
from relerr.inference.scores import doubly_robust_scores
from relerr.inference.statistics import (
    Interval,
    RowIndex,
    mean_of,
    over_arms,
    row_blocks,
    two_sided_quantile,
)
from relerr.nuisance.protocol import Task
from relerr.nuisance.registry import nuisance_model
from relerr.scoring import sizes
from relerr.scoring.options import Options

_FOLD_KEYS = 60  # any usual number of folds divides it
_FEWEST_TO_FIT, _FEWEST_ON_A_SIDE = 20, 4  # rows or clusters; with fewer, a model would add noise


class Earnings:
    """`outcome` has a value for each of the drawn rows, and `covariates` has their numbers."""

    def __init__(self, draw: Draw, outcome: Array, covariates: Covariates, options: Options):
        self._draw, self._design, self._level = draw, draw.campaign.design, options.level
        self._pairs, self._arms = draw.pairs[draw.drawn], draw.treat[draw.drawn]
        self._is_present = np.bincount(draw.pairs, minlength=len(self._design.chances)) > 0
        clusters = None if draw.clusters is None else draw.clusters[draw.drawn]
        chances, is_treated = self._design.chances[:, 1:].T[:, self._pairs], self._arms > 0
        means = _expected_outcomes(covariates, is_treated, chances, outcome, clusters, options)
        self._effects = means[1] - means[0]
        self._residuals = outcome - np.where(is_treated, means[1], means[0])

        def nuisances() -> Iterator[tuple[RowIndex, Array]]:
            for rows in row_blocks(len(outcome)):
                yield rows, np.array([[*means[:, rows], each] for each in chances[:, rows]])

        self._scores = doubly_robust_scores(
            self._arms,
            outcome,
            nuisances(),
            arms=self._design.arms,
            propensity=chances,
            clusters=clusters,
            variance_floor=False,
        )

    def per_row(self, shares: Array, decision: Decision | None = None) -> Interval | None:
        """Over all the plan's rows, by the plan's own terms. None if the draw cannot tell."""
        terms, scores, pairs = decision or self._draw.decision, self._scores, self._pairs
        loadings = np.column_stack([-shares.sum(axis=1), shares]) * self._is_present[:, None]
        if not loadings.any():
            return Interval(0.0, 0.0, 0.0)
        if not self._can_tell(loadings):
            return None

        def benefits(rows: RowIndex) -> Array:
            return over_arms(
                shares[pairs[rows]].T * terms.net_benefits(scores.effects[:, rows], rows)
            )

        value = mean_of(
            benefits, lambda rows: terms.worth(rows) * shares[pairs[rows]].T, scores.weights
        )
        variance = scores.std_errors([value])[0] ** 2
        pooled, one_more = self._pooled_variance(loadings, terms)
        variance += np.clip(pooled - variance, 0, one_more)
        quantile = two_sided_quantile(self._level, scores.units.degrees_of_freedom)
        part = len(pairs) / len(self._draw)
        return Interval.around(part * value.value, part * quantile * np.sqrt(variance))

    def as_drawn(self, decision: Decision | None = None) -> Interval | None:
        """What the rows that were treated earned. With clusters, their number is left to chance."""
        terms, chances = decision or self._draw.decision, self._design.chances[:, 1:]
        if (expected := self.per_row(chances, terms)) is None:
            return None
        # The residuals of the rows that were treated are in it already.
        luck = 0.0
        for rows in row_blocks(len(self._arms)):
            is_given = self._arms[rows] == np.c_[1 : self._design.arms + 1]
            benefits = terms.net_benefits(self._effects[None, rows], rows)
            luck += np.sum((is_given - chances[self._pairs[rows]].T) * benefits) / len(self._draw)
        return Interval(*(each + float(luck) for each in expected))

    def noise(self) -> float | None:
        """The residual standard deviation of what a listed row brought in."""
        listed = (self._design.advised > 0)[self._pairs]
        amounts = (self._draw.decision.worth() * self._residuals)[listed]
        return float(np.sqrt(np.mean(amounts**2))) if len(amounts) >= _FEWEST_TO_FIT else None

    def _can_tell(self, loadings: Array) -> bool:
        if (loadings * (self._design.chances == 0)).any():
            return False
        signs = np.sign(loadings).astype(np.int8)[self._draw.pairs, self._draw.treat]
        return min(self._draw.units(signs > 0), self._draw.units(signs < 0)) >= FEWEST_UNITS

    def _pooled_variance(self, loadings: Array, terms: Decision) -> tuple[float, float]:
        """The variance over all draws, if each residual were the same in every arm; and the part
        of it that one of the units which make it up would bring.

        A small holdout mostly lacks the few large buyers, or unusual clusters, that make the noise.
        It then looks both low and certain. So the sandwich gets one more, up to that variance.
        """
        chances, arms = self._design.tickets
        inverse = np.divide(loadings, self._design.chances, where=loadings != 0, out=loadings * 0.0)
        residuals = terms.worth() * self._residuals / len(self._residuals)
        scale = np.abs(residuals).max() or 1.0  # fourth powers must not overflow
        second, fourth = 0.0, 0.0
        for chance, factors in zip(chances, np.take_along_axis(inverse, arms, 1).T, strict=True):
            squares = self._scores.units.totals(factors[self._pairs] * residuals / scale) ** 2
            second, fourth = second + chance * squares.sum(), fourth + chance * (squares @ squares)
        return second * scale**2, fourth / (second or 1) * scale**2


def _expected_outcomes(
    covariates: Covariates,
    is_treated: Array,
    chances: Array,
    outcome: Array,
    clusters: Array | None,
    options: Options,
) -> Array:
    """Each row's mean untreated, and treated, from models that never saw it or its cluster."""
    seed, sides = derive_seed(options.seed, "review"), (~is_treated, is_treated)
    units = [count_units(each, clusters) for each in sides]
    if min(units) < _FEWEST_ON_A_SIDE or sum(units) < _FEWEST_TO_FIT:
        return np.array([_mean_of_others(outcome, each, clusters) for each in sides])
    # A row's key picks its model whether or not it is fitted on, so its arm has no say in that.
    keys = deal_folds(is_treated, clusters, _FOLD_KEYS, seed).astype(np.int8)
    is_fitted = fitted_rows(is_treated, seed)
    sample = Sample(
        covariates_at(covariates, is_fitted),
        is_treated[is_fitted],
        outcome[is_fitted],
        chances[:, is_fitted].sum(axis=0),
        clusters=None if clusters is None else clusters[is_fitted],
        fold_keys=keys[is_fitted],
    )
    task = Task(sample, np.empty((0, len(sample))), (), seed, jobs=options.jobs)
    predict = nuisance_model(options.nuisance).fit(task).predict
    assert predict is not None
    calls = ((part.astype(float), keys[rows]) for rows, part in placed(covariates()))
    jobs = min(worker_count(options.jobs), sizes.MOST_SCORING_JOBS)
    parts = (each.as_rows()[:2].T for each in parallel_map(predict, calls, jobs, label="Scoring"))
    means = np.empty((2, len(outcome)))
    for rows, part in placed(parts):
        means[:, rows] = part.T
    return means


def fitted_rows(is_treated: Array, seed: int) -> Array:
    """Marks a bounded number on each side. A random part of a long list could lack the holdout."""
    is_fitted = np.zeros(len(is_treated), dtype=bool)
    for side in map(np.flatnonzero, (~is_treated, is_treated)):
        is_fitted[side[subsample(len(side), sizes.MOST_FITTED_ROWS // 2, seed)]] = True
    return is_fitted


def covariates_at(covariates: Covariates, marked: Array) -> Array:
    return np.vstack([part[marked[rows]] for rows, part in placed(covariates())])


def _mean_of_others(outcome: Array, side: Array, clusters: Array | None) -> Array:
    """For each row, the mean on that `side` without its cluster. A lone one borrows from both."""
    units = unit_codes(clusters, len(outcome))
    rows = side if count_units(side, clusters) > 1 else np.ones_like(side)
    sums, counts = np.bincount(units, outcome * rows), np.bincount(units, rows)
    return ((sums.sum() - sums) / np.maximum(counts.sum() - counts, 1))[units]
