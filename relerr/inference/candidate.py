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
    """The terms for the rows at hand. `sign` is −1 if a lower outcome is better.

    `cost` has a row per treated arm, and `outcome_value` turns the outcome into its unit. `budget`
    is the limit for each row of a list: a share of it, or money if it `limits_spend`.

    The rows at hand are this `share` of a list whose other rows may not be treated. The budget is
    for each row at hand, and what a policy earns, treats and spends is per row of the whole list.
    """

    sign: float = 1.0
    cost: Array | None = None
    budget: float | None = None
    outcome_value: Array | None = None
    limits_spend: bool = False
    share: float = 1.0

    @property
    def is_free(self) -> bool:
        """Whether net benefits are the effects themselves, but for their sign."""
        return self.cost is None and self.outcome_value is None

    @cached_property
    def varies(self) -> bool:
        """Whether two rows with the same effects can differ in what they earn."""
        given = (each for each in (self.cost, self.outcome_value) if each is not None)
        return any(np.ptp(each, axis=-1).any() for each in given)

    def worth(self, rows: RowIndex = slice(None)) -> Array | float:
        """What one more unit of the outcome brings."""
        return self.sign if self.outcome_value is None else self.sign * self.outcome_value[rows]

    def net_benefits(self, effects: Array, rows: RowIndex = slice(None)) -> Array:
        """What each arm earns after its cost, from the `effects` or the scores of these `rows`."""
        is_plain = self.sign > 0 and self.outcome_value is None
        benefits = effects if is_plain else self.worth(rows) * effects
        return benefits if self.cost is None else benefits - self.cost[:, rows]

    def spends(self, rows: RowIndex = slice(None)) -> Array | None:
        """What each arm takes of a limit on money. None if a row takes one place, or no limit."""
        if not self.limits_spend or self.cost is None:
            return None
        return np.maximum(self.cost[:, rows], 0)

    def prices(self, arms: int) -> list[Array]:
        """The outcome's value and then each arm's cost, by row or as one number."""
        value = np.ones(()) if self.outcome_value is None else self.outcome_value
        return [value, *([np.zeros(())] * arms if self.cost is None else self.cost)]

    def take(self, rows: RowIndex, arms: slice = slice(None)) -> "Decision":
        return replace(
            self,
            cost=None if self.cost is None else self.cost[arms][:, rows],
            outcome_value=None if self.outcome_value is None else self.outcome_value[rows],
        )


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
