"""A candidate's predictions beside the scores, and the orders that they put the rows in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from relerr.core.arrays import Array
from relerr.inference.fold_levels import Folds
from relerr.inference.ranking import Ranking
from relerr.inference.scores import Scores
from relerr.inference.statistics import RowIndex, Statistic


@dataclass(frozen=True, eq=False)
class Decision:
    """`sign` is −1 if a lower outcome is better. `cost` has a row per treated arm."""

    sign: float = 1.0
    cost: Array | None = None
    budget: float | None = None

    def net_benefits(self, effects: Array, rows: RowIndex = slice(None)) -> Array:
        """What each arm earns after its cost, from the `effects` or the scores of these `rows`."""
        benefits = effects if self.sign > 0 else -effects
        return benefits if self.cost is None else benefits - self.cost[:, rows]

    def take(self, rows: RowIndex, arms: slice = slice(None)) -> "Decision":
        return self if self.cost is None else replace(self, cost=self.cost[arms][:, rows])


def out_of_fold_factor(folds: Array | None) -> float:
    """Folds share their training rows, which can about double a variance."""
    return 1.0 if folds is None else 2.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """`effects` has a row per treated arm.

    `folds` marks predictions that were made out of fold, and `folds_differ` says that the folds'
    covariates do. One that `is_rule` has no effects, but 1 for the arm that it gives and else −1.
    """

    effects: Array
    scores: Scores
    decision: Decision = Decision()
    folds: Array | None = None
    folds_differ: bool = False
    is_rule: bool = False
    _rankings: list[Ranking] = field(default_factory=list, init=False)

    @property
    def variance_factor(self) -> float:
        """For its ranks and its policy, which can be unstable where its squared error is not."""
        return out_of_fold_factor(self.folds)

    @classmethod
    def constant(cls, scores: Scores, decision: Decision) -> "Candidate":
        """The average effect, for everyone."""
        return cls(np.broadcast_to(scores.means[:, None], scores.effects.shape), scores, decision)

    @cached_property
    def levelled(self) -> Array:
        """The predictions with equal means in all folds, unless the differences are real.

        A fold whose outcomes run high is missing from its own model and present in the others', so
        the folds' levels would rank the rows against their scores.
        """
        if self.folds is None or self.is_rule:
            return self.effects
        folds, weights = Folds(self.folds, self.scores.weights), self.scores.weights
        levelled = self.effects
        for arm, (own, scores) in enumerate(zip(self.effects, self.scores.effects, strict=True)):
            within = folds.within(own)
            if folds.are_artefacts(own, within, scores, self.folds_differ):
                if levelled is self.effects:
                    levelled = self.effects.astype(np.float64)
                levelled[arm] = within + np.einsum("i,i", own, weights)
        return levelled

    def artefact(self, measure: Callable[["Candidate"], Statistic], value: float) -> float:
        """The part of a measure's `value` that the folds' levels cause."""
        if self.levelled is self.effects:
            return 0.0
        return value - measure(Candidate(self.levelled, self.scores, self.decision)).value

    @property
    def rankings(self) -> list[Ranking]:
        """For each arm, by predicted benefit."""
        if not self._rankings:  # Python 3.11's cached_property would make threads take turns
            sign, weights = 1 if self.is_rule else self.decision.sign, self.scores.weights
            self._rankings.extend(
                [Ranking(each if sign > 0 else -each, weights) for each in self.levelled]
            )
        return self._rankings
