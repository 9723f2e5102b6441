"""An outcome Y* for every row, censored or not, whose mean is that of the endpoint f.

Let G(t) be the chance of not being censored by t, and Qₖ the mean of f among rows that are
censored in step k, both given the covariates and the arm. A row that is last seen at U, in step K,
and whose f is known if Δ = 1, gets

    Y* = Q₁ + Σ_{k<K} (Qₖ₊₁ − Qₖ) / G(tₖ) + Δ (f − Q_K) / G(U−)

This is the transformation of Rubin and van der Laan (2007) and of Cui et al. (2023), summed by
parts. Its mean is right if either G or Q is. No time is rounded to a step, and Y* = f if G = 1.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.core.sample import Sample
from relerr.core.scaling import CovariateScaling
from relerr.nuisance.hazards import Hazard, RiskSets, fit_hazard

RARELY_FOLLOWED = 0.05  # a G below which the outcomes rest on Q alone
_LEAST_FOLLOWED = 0.01  # the least G that is divided by is 2/√n, between these two
_MOST_STEPS, _CASES_PER_STEP = 8, 15  # for the events, and as many for the censored rows
_MOST_SDS = 4.0
_MOST_AT_ONCE = 0.99  # of the rows that are left, so that a cumulative hazard is finite


class Completed(NamedTuple):
    """Y*; from what time such a row is hardly ever followed; and its chance of no event by then."""

    outcome: Array
    unseen_from: Array
    unseen_share: Array


@dataclass(frozen=True, eq=False)
class _Clock:
    """How far through its step a time is, by its arm's cumulative hazard of one kind of case.

    For each arm it has the `times` of the cases, and `totals`: 0, and then the hazard up to each.
    """

    ends: Array
    times: list[Array]
    totals: list[Array]

    @classmethod
    def of(cls, ends: Array, sample: Sample, follow_up: FollowUp, is_case: Array) -> "_Clock":
        times, totals = [], []
        for arm in range(sample.arms):
            own = sample.treatment == arm
            each, chances = follow_up.take(own).hazard(is_case[own])
            times.append(each)
            totals.append(np.r_[0, np.cumsum(-np.log1p(-np.minimum(chances, _MOST_AT_ONCE)))])
        return cls(ends, times, totals)

    def passed(self, times: Array, arms: Array) -> Array:
        """Two rows: the part of its step before each time, and that with the cases at that time."""
        steps, parts = np.searchsorted(self.ends, times), np.empty((2, len(times)))
        for arm, (cases, totals) in enumerate(zip(self.times, self.totals, strict=True)):
            own = arms == arm
            by_end = np.r_[0, totals[np.searchsorted(cases, self.ends, "right")]]
            start, length = by_end[steps[own]], np.diff(by_end)[steps[own]]
            come = [np.searchsorted(cases, times[own]), np.searchsorted(cases, times[own], "right")]
            parts[:, own] = (totals[come] - start) / np.where(length > 0, length, 1)
        return parts


@dataclass(frozen=True, eq=False)
class CensoringModel:
    """The two hazards, in steps that close at `ends`.

    For each step, `if_failed` is the mean f of its events, and `censored_after` the part of it
    that passes before a censored row leaves.
    """

    ends: Array
    scaling: CovariateScaling
    event: Hazard
    censoring: Hazard
    clock: _Clock
    if_failed: Array
    censored_after: Array
    least_followed: float

    @classmethod
    def fit(
        cls, sample: Sample, follow_up: FollowUp, is_linear: bool, seed: int
    ) -> "CensoringModel":
        failed, censored, arms = follow_up.failed, follow_up.censored, sample.treatment
        times, ends = follow_up.cut_times, _step_ends(follow_up)
        steps = np.searchsorted(ends, times)
        clock = _Clock.of(ends, sample, follow_up, censored)
        # On a tie the event comes first. A row that reaches the horizon has passed the last step.
        before, after = _Clock.of(ends, sample, follow_up, failed).passed(times, arms)
        at_risk = np.select([failed, censored], [before, after], 1)
        of_event = RiskSets(len(ends), steps, at_risk, failed, after - before)
        before, after = clock.passed(times, arms)
        followed = np.where(failed | censored, before, 1)
        of_censoring = RiskSets(len(ends), steps, followed, censored, after - before)
        scaling = CovariateScaling(sample.covariates)
        scaled = replace(sample, covariates=_scaled(scaling, sample.covariates))
        event, censoring = (
            fit_hazard(scaled, risk, is_linear, seed) for risk in (of_event, of_censoring)
        )
        at_end = FollowUp(ends, np.ones(len(ends), dtype=bool), follow_up.endpoint).observed
        if_failed = _means_by_step(steps[failed], follow_up.observed[failed], at_end)
        after = _means_by_step(steps[censored], at_risk[censored], np.full(len(ends), 0.5))
        least = float(np.clip(2 / np.sqrt(len(sample)), _LEAST_FOLLOWED, RARELY_FOLLOWED))
        return cls(ends, scaling, event, censoring, clock, if_failed, after, least)

    def __call__(self, covariates: Array, arms: Array, follow_up: FollowUp) -> Completed:
        scaled, rows = _scaled(self.scaling, covariates), np.arange(len(arms))
        failing, leaving = -np.expm1(-self.event(scaled, arms)), self.censoring(scaled, arms)
        expected = self._expected(failing, follow_up)
        followed = np.exp(-np.cumsum(np.column_stack([np.zeros(len(arms)), leaving]), axis=1))

        times = follow_up.cut_times
        last = np.searchsorted(self.ends, times)
        passed = np.where(follow_up.failed, self.clock.passed(times, arms)[0], 1)
        at_exit = followed[rows, last] * np.exp(-passed * leaving[rows, last])
        news = np.diff(expected, axis=1) / np.maximum(followed[:, 1:-1], self.least_followed)
        outcome = expected[:, 0] + np.sum(news, 1, where=np.arange(news.shape[1]) < last[:, None])
        surprise = ~follow_up.censored * (follow_up.observed - expected[rows, last])
        outcome += surprise / np.maximum(at_exit, self.least_followed)

        seen = np.sum(followed[:, 1:] >= RARELY_FOLLOWED, axis=1)  # whole steps
        alive = np.prod(1 - failing, axis=1, where=np.arange(len(self.ends)) <= seen[:, None])
        return Completed(outcome, np.r_[0, self.ends][seen], alive * (seen < len(self.ends)))

    def _expected(self, failing: Array, follow_up: FollowUp) -> Array:
        """Q for each row and step, worked back from the horizon."""
        expected = np.empty_like(failing)
        at_end = np.full(len(failing), follow_up.endpoint.without_event)
        for step in reversed(range(len(self.ends))):
            at_start = at_end + failing[:, step] * (self.if_failed[step] - at_end)
            expected[:, step] = at_start + self.censored_after[step] * (at_end - at_start)
            at_end = at_start
        return expected


def _step_ends(follow_up: FollowUp) -> Array:
    """Quantiles that are times themselves, so that a day on which many rows leave ends a step."""
    ends = [follow_up.endpoint.horizon]
    for cases in (follow_up.times[follow_up.failed], follow_up.times[follow_up.censored]):
        if count := min(len(cases) // _CASES_PER_STEP, _MOST_STEPS):
            ends += list(np.quantile(cases, np.arange(1, count) / count, method="inverted_cdf"))
    return np.unique(ends)


def _means_by_step(steps: Array, values: Array, default: Array) -> Array:
    counts = np.bincount(steps, minlength=len(default))
    means = np.bincount(steps, values, len(default)) / np.maximum(counts, 1)
    return np.where(counts > 0, means, default)


def _scaled(scaling: CovariateScaling, covariates: Array) -> Array:
    return np.clip(scaling.apply(covariates), -_MOST_SDS, _MOST_SDS)
