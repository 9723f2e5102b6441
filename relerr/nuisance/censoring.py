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
_LEAST_CHANCE = 0.02  # that is divided by
_MOST_STEPS, _CASES_PER_STEP = 8, 15  # for the events, and as many for the censored rows
_MOST_SDS = 4.0


class Completed(NamedTuple):
    """Y*; from what time such a row is hardly ever followed; and its chance of no event by then."""

    outcome: Array
    unseen_from: Array
    unseen_share: Array


@dataclass(frozen=True, eq=False)
class _Clock:
    """How far through its step a time is, by the share of an arm's cases in it that have come."""

    ends: Array
    cases: list[Array]

    @classmethod
    def of(cls, ends: Array, times: Array, arms: Array, count: int) -> "_Clock":
        return cls(ends, [np.sort(times[arms == arm]) for arm in range(count)])

    def passed(self, times: Array, arms: Array, with_ties: bool) -> Array:
        steps, shares = np.searchsorted(self.ends, times), np.empty(len(times))
        for arm, cases in enumerate(self.cases):
            own = arms == arm
            by_end = np.r_[0, np.searchsorted(cases, self.ends, "right")]
            come = np.searchsorted(cases, times[own], "right" if with_ties else "left")
            shares[own] = (come - by_end[steps[own]]) / np.maximum(np.diff(by_end), 1)[steps[own]]
        return shares


@dataclass(frozen=True, eq=False)
class CensoringModel:
    """The two hazards, in steps that close at `ends`.

    For each step, `if_failed` is the mean f of its events, and `censored_after` the share of its
    events that come before a censored row leaves.
    """

    ends: Array
    scaling: CovariateScaling
    event: Hazard
    censoring: Hazard
    clock: _Clock
    if_failed: Array
    censored_after: Array

    @classmethod
    def fit(
        cls, sample: Sample, follow_up: FollowUp, is_linear: bool, seed: int
    ) -> "CensoringModel":
        failed, censored, arms = follow_up.failed, follow_up.censored, sample.treatment
        times, ends = follow_up.cut_times, _step_ends(follow_up)
        steps = np.searchsorted(ends, times)
        of_events, of_censoring = (
            _Clock.of(ends, times[each], arms[each], sample.arms) for each in (failed, censored)
        )
        # On a tie the event comes first.
        at_risk = np.where(censored, of_events.passed(times, arms, with_ties=True), 1)
        followed = np.where(failed, of_censoring.passed(times, arms, with_ties=False), 1)
        scaling = CovariateScaling(sample.covariates)
        scaled = replace(sample, covariates=_scaled(scaling, sample.covariates))
        event, censoring = (
            fit_hazard(scaled, _risk_sets(steps, len(ends), cases, last), is_linear, seed)
            for cases, last in ((failed, at_risk), (censored, followed))
        )
        at_end = FollowUp(ends, np.ones(len(ends), dtype=bool), follow_up.endpoint).observed
        if_failed = _means_by_step(steps[failed], follow_up.observed[failed], at_end)
        after = _means_by_step(steps[censored], at_risk[censored], np.full(len(ends), 0.5))
        return cls(ends, scaling, event, censoring, of_censoring, if_failed, after)

    def __call__(self, covariates: Array, arms: Array, follow_up: FollowUp) -> Completed:
        scaled, rows = _scaled(self.scaling, covariates), np.arange(len(arms))
        failing, leaving = self.event(scaled, arms), self.censoring(scaled, arms)
        expected = self._expected(failing, follow_up)
        followed = np.cumprod(np.column_stack([np.ones(len(arms)), 1 - leaving]), axis=1)

        times = follow_up.cut_times
        last = np.searchsorted(self.ends, times)
        passed = np.where(follow_up.failed, self.clock.passed(times, arms, with_ties=False), 1)
        at_exit = followed[rows, last] * (1 - passed * leaving[rows, last])
        news = np.diff(expected, axis=1) / np.maximum(followed[:, 1:-1], _LEAST_CHANCE)
        outcome = expected[:, 0] + np.sum(news, 1, where=np.arange(news.shape[1]) < last[:, None])
        surprise = ~follow_up.censored * (follow_up.observed - expected[rows, last])
        outcome += surprise / np.maximum(at_exit, _LEAST_CHANCE)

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


def _risk_sets(steps: Array, count: int, is_case: Array, last_exposure: Array) -> RiskSets:
    is_last = np.arange(count) == steps[:, None]
    exposure = (np.arange(count) < steps[:, None]) + is_last * last_exposure[:, None]
    return RiskSets(is_last & is_case[:, None], exposure)


def _means_by_step(steps: Array, values: Array, default: Array) -> Array:
    counts = np.bincount(steps, minlength=len(default))
    means = np.bincount(steps, values, len(default)) / np.maximum(counts, 1)
    return np.where(counts > 0, means, default)


def _scaled(scaling: CovariateScaling, covariates: Array) -> Array:
    return np.clip(scaling.apply(covariates), -_MOST_SDS, _MOST_SDS)
