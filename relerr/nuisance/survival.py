"""Survival curves given the covariates and the arm, and the endpoint's mean that they imply."""

from dataclasses import dataclass, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.follow_up import FollowUp
from relerr.core.formulas import Activation, Clip, Formula, linear
from relerr.core.sample import Sample
from relerr.core.scaling import CovariateScaling
from relerr.nuisance.hazards import Effort, Hazard, RiskSets, fit_hazard

_MOST_STEPS, _CASES_PER_STEP = 8, 15  # for the events, and as many for the censored rows
_MOST_SDS = 4.0
_MOST_AT_ONCE = 0.99  # of the rows that are left, so that a cumulative hazard is finite


@dataclass(frozen=True, eq=False)
class Clock:
    """How far through its step a time is, by its arm's cumulative hazard of one kind of case.

    For each arm it has the `times` of the cases, and `totals`: 0, and then the hazard up to each.
    """

    ends: Array
    times: list[Array]
    totals: list[Array]

    @classmethod
    def of(cls, ends: Array, sample: Sample, follow_up: FollowUp, is_case: Array) -> "Clock":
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
class Survival:
    """The event's hazard, in steps that close at `ends`. It reads the covariates once `scaled`.

    `values` has the mean endpoint of each step's events, and last that of the rows without one.
    `censored_after` is the part of each step that passes before a censored row leaves it.
    """

    ends: Array
    scaled: Formula
    hazard: Hazard
    values: Array
    censored_after: Array

    @classmethod
    def fit(cls, sample: Sample, follow_up: FollowUp, effort: Effort, seed: int) -> "Survival":
        failed, censored, ends = follow_up.failed, follow_up.censored, _step_ends(follow_up)
        times, endpoint = follow_up.cut_times, follow_up.endpoint
        steps = np.searchsorted(ends, times)
        # On a tie the event comes first. A row that reaches the horizon has passed the last step.
        before, after = Clock.of(ends, sample, follow_up, failed).passed(times, sample.treatment)
        passed = np.select([failed, censored], [before, after], 1)
        risk = RiskSets(len(ends), steps, passed, failed, after - before)
        clip = Clip(np.array(-_MOST_SDS), np.array(_MOST_SDS))
        scaled = CovariateScaling(sample.covariates).formula().then(clip)
        own = replace(sample, covariates=scaled(sample.covariates))
        at_ends = FollowUp(ends, np.ones(len(ends), dtype=bool), endpoint).observed
        if_failed = _means_by_step(steps[failed], follow_up.observed[failed], at_ends)
        return cls(
            ends,
            scaled,
            fit_hazard(own, risk, effort, seed),
            np.r_[if_failed, endpoint.without_event],
            _means_by_step(steps[censored], passed[censored], np.full(len(ends), 0.5)),
        )

    def if_censored(self, rates: Array) -> Array:
        """For each row and step, the mean endpoint of such a row that is censored there."""
        means, at_end = np.empty_like(rates), np.full(len(rates), self.values[-1])
        for step in reversed(range(len(self.ends))):
            at_start = at_end - np.expm1(-rates[:, step]) * (self.values[step] - at_end)
            means[:, step] = at_start + self.censored_after[step] * (at_end - at_start)
            at_end = at_start
        return means

    def mean(self, arm: int) -> Formula:
        """From the covariates as they were given, to the mean endpoint in that arm."""
        up_to_each_step = linear(-np.triu(np.ones((len(self.ends),) * 2)))
        # Each step that a row passes moves it on to the next value.
        from_survival = linear(np.diff(self.values), self.values[-1])
        rates = self.scaled.then(self.hazard.formula(arm))
        return rates.then(up_to_each_step, Activation("expm1"), from_survival)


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
