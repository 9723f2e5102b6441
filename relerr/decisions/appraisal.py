"""What a policy earns, by itself and over the simplest one: treating everyone, or no one."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.decisions.policy import Policy, giving, treat_everyone
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.scores import Scores
from relerr.inference.statistics import (
    Interval,
    Statistic,
    mean_of,
    standard_errors,
    two_sided_quantile,
)

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Figure:
    """An estimate. Its `influence` on a few rows tells how it moves with others.

    `exposure` is that of `Scores`.
    """

    estimate: float
    std_error: float
    influence: Array
    exposure: float = 0.0

    @property
    def expected(self) -> float:
        """Without what may be a model's guess on rows that lack an arm, past its own error."""
        return self.estimate - max(self.exposure - self.std_error, 0)

    def interval(self, quantile: float) -> Interval:
        return Interval.around(self.estimate, quantile * self.std_error)

    def error_of_gap(self, other: "Figure") -> float:
        sizes = np.linalg.norm(self.influence) * np.linalg.norm(other.influence)
        correlation = self.influence @ other.influence / sizes if sizes else 0.0
        covariance = correlation * self.std_error * other.std_error
        return math.sqrt(max(self.std_error**2 + other.std_error**2 - 2 * covariance, 0))


@dataclass(frozen=True, eq=False)
class Appraisal:
    """`shares` are those of the rows that get each treated arm, and `spend` is the mean cost.

    `noise` and `cluster_correlation` are those of `Policy`.
    """

    value: Figure
    lift: Figure
    shares: list[float]
    spend: float
    noise: float = 0.0
    cluster_correlation: float | None = None

    @property
    def is_simplest(self) -> bool:
        return self.lift.estimate == self.lift.std_error == 0

    @property
    def targets(self) -> bool:
        """Whether it treats someone, and is not the simplest policy over again."""
        return any(self.shares) and not self.is_simplest


class Appraiser:
    """For the policies of some rows. `averages` are the effects by which everyone is treated.

    Figures keep their influence on the `probed` rows.
    """

    def __init__(self, scores: Scores, decision: Decision, averages: Array, probed: Array) -> None:
        self.scores, self.decision, self.averages = scores, decision, averages
        self._probed = probed
        flat = np.broadcast_to(averages[:, None], scores.effects.shape)
        self.everyone = Policy(Candidate(flat, scores, decision))
        if not any(self.everyone.uptake()[0]):  # it then shows what treating would lose
            benefits = decision.net_benefits(flat).mean(axis=1)
            self.everyone = Policy(giving(int(benefits.argmax()) + 1, scores, decision))
        value = self.everyone.value()
        self._baseline = value if value.value > 0 else None

    def against_no_one(self) -> "Appraiser":
        """For where the value of treating everyone is only a model's guess."""
        found = copy(self)
        found._baseline = None
        return found

    @classmethod
    def of(cls, scores: Scores, decision: Decision, level: float, probed: Array) -> "Appraiser":
        """An arm that was measured less well must lead by more, or its noise would hide others."""
        averages = scores.means
        if len(averages) > 1:
            errors = scores.std_errors(
                [treat_everyone(scores, arm=at) for at in range(len(averages))]
            )
            quantile = two_sided_quantile(level, scores.units.degrees_of_freedom)
            averages = averages - decision.sign * quantile * (errors - errors.min())
        return cls(scores, decision, averages, probed)

    @property
    def everyone_pays(self) -> bool:
        return self._baseline is not None

    def on(self, scores: Scores, decision: Decision) -> "Appraiser":
        """For a sample of the rows, against the same simplest policy."""
        if scores is self.scores:
            return self
        probed = subsample(scores.units.rows, len(self._probed))
        found = Appraiser(scores, decision, self.averages, probed)
        found._baseline = found.everyone.value() if self.everyone_pays else None
        return found

    def no_one(self) -> Appraisal:
        return self.appraise(Policy(giving(0, self.scores, self.decision)))

    def appraise(self, policy: Policy, added_variance: float = 0.0) -> Appraisal:
        value = policy.value()
        lift = value if self._baseline is None else value.minus(self._baseline)
        errors = self.scores.std_errors([value, lift], policy.candidate.variance_factor)
        own, over = map(self._figure, (value, lift), np.sqrt(errors**2 + added_variance))
        if max(abs(over.estimate), over.std_error) <= _ROUNDING * own.std_error:
            over = Figure(0.0, 0.0, np.zeros(len(self._probed)))  # the two policies are one
        return Appraisal(own, over, *policy.uptake(), policy.noise(), policy.cluster_correlation())

    def appraise_learnt(self, given: Array, given_by_fold: Array, folds: Array) -> Appraisal:
        """Of the arms `given` by a policy that was learnt from these very scores.

        Each row is judged by the policy that was learnt without its fold. Where those disagree,
        one fold's outcomes steer the others' decisions, which can double those rows' variance.
        """
        scores, decision = self.scores, self.decision
        held_out = given_by_fold[folds, np.arange(len(folds))]
        policy = Policy(giving(held_out, scores, decision))
        benefits = decision.net_benefits(scores.effects).mean(axis=0)
        # A limit may leave each of those rows only a chance of being treated.
        fitting = decision.share * np.sum(scores.shares, where=held_out > 0)
        chance = sum(policy.uptake()[0]) / (fitting or 1)
        unsettled = np.any(given_by_fold != given, axis=0) * chance * benefits
        part = mean_of(lambda rows: unsettled[rows], policy.treated, scores.weights)
        part = part.times(decision.share)
        found = self.appraise(policy, standard_errors([part], scores.units)[0] ** 2)
        shares, spend = Policy(giving(given, scores, decision)).uptake()
        return replace(found, shares=shares, spend=spend)

    def _figure(self, statistic: Statistic, std_error: float) -> Figure:
        influence, exposure = statistic.influence(self._probed), self.scores.exposure(statistic)
        return Figure(statistic.value, float(std_error), influence, exposure)
