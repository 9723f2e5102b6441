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
from relerr.nuisance.hazards import Effort, Hazard, RiskSets, fit_hazard
from relerr.nuisance.survival import Clock, Survival

RARELY_FOLLOWED = 0.05  # a G below which the outcomes rest on Q alone
_LEAST_FOLLOWED = 0.01  # the least G that is divided by is 2/√n, between these two


class Completed(NamedTuple):
    """Y*, and the three rows of `FollowUp.unseen`."""

    outcome: Array
    unseen_from: Array
    unseen_share: Array
    unseen_spread: Array


@dataclass(frozen=True, eq=False)
class CensoringModel:
    """`survival` gives Q, and the hazard of `censoring` gives G, in the same steps."""

    survival: Survival
    censoring: Hazard
    clock: Clock
    least_followed: float

    @classmethod
    def fit(
        cls, sample: Sample, follow_up: FollowUp, effort: Effort, seed: int
    ) -> "CensoringModel":
        survival = Survival.fit(sample, follow_up, effort, seed)
        ends, times, censored = survival.ends, follow_up.cut_times, follow_up.censored
        clock = Clock.of(ends, sample, follow_up, censored)
        before, after = clock.passed(times, sample.treatment)
        passed = np.where(follow_up.failed | censored, before, 1)
        risk = RiskSets(len(ends), np.searchsorted(ends, times), passed, censored, after - before)
        scaled = replace(sample, covariates=survival.scaled(sample.covariates))
        least = float(np.clip(2 / np.sqrt(len(sample)), _LEAST_FOLLOWED, RARELY_FOLLOWED))
        return cls(survival, fit_hazard(scaled, risk, effort, seed), clock, least)

    def __call__(self, covariates: Array, arms: Array, follow_up: FollowUp) -> Completed:
        ends, scaled = self.survival.ends, self.survival.scaled(covariates)
        failing, leaving = self.survival.hazard(scaled, arms), self.censoring(scaled, arms)
        expected = self.survival.if_censored(failing)
        followed = np.exp(-np.cumsum(np.column_stack([np.zeros(len(arms)), leaving]), axis=1))

        rows, times, steps = np.arange(len(arms)), follow_up.cut_times, np.arange(len(ends))
        last = np.searchsorted(ends, times)
        passed = np.where(follow_up.failed, self.clock.passed(times, arms)[0], 1)
        at_exit = followed[rows, last] * np.exp(-passed * leaving[rows, last])
        news = np.diff(expected, axis=1) / np.maximum(followed[:, 1:-1], self.least_followed)
        outcome = expected[:, 0] + np.sum(news, axis=1, where=steps[:-1] < last[:, None])
        surprise = np.where(follow_up.censored, 0, follow_up.observed - expected[rows, last])
        outcome += surprise / np.maximum(at_exit, self.least_followed)

        seen = np.sum(followed[:, 1:] >= RARELY_FOLLOWED, axis=1)  # whole steps
        start, is_seen = np.r_[0, ends][seen], steps <= seen[:, None]
        alive = np.where(seen < len(ends), np.exp(-np.sum(failing, axis=1, where=is_seen)), 0)
        passing = np.exp(-np.sum(failing, axis=1, where=steps >= seen[:, None]))
        at_stake = 1.0 if follow_up.endpoint.target == "survival" else ends[-1] - start
        return Completed(outcome, start, alive, at_stake * np.sqrt(passing * (1 - passing)))
