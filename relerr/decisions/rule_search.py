"""The best simple rule for some rows, and what it earns on rows that it was not grown on."""

from dataclasses import replace

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import deal_folds
from relerr.core.seeds import derive_seed
from relerr.decisions.binned_rows import BinnedRows
from relerr.decisions.policy import lift_over, policy_value
from relerr.decisions.policy_tree import Split, arms_given, grow_trees
from relerr.decisions.rule import TreeRule
from relerr.inference.candidate import Candidate, Decision
from relerr.inference.pairs import Pairwise
from relerr.inference.scores import Scores
from relerr.inference.statistics import (
    Interval,
    Statistic,
    mean_of,
    standard_errors,
    two_sided_quantile,
)

_FOLDS = 5


def find_rule(binned: BinnedRows, pairwise: Pairwise, simplest: int) -> tuple[TreeRule, Interval]:
    """The rule, and what it earns over the `simplest` policy. `pairwise` has all rows' scores."""
    scores, rows = binned.scores, binned.rows
    decision = replace(pairwise.decision, cost=rows.cost)
    benefits = decision.net_benefits(scores.effects)
    seed = derive_seed(pairwise.seed, "rule")
    folds = deal_folds(rows.treatment, scores.units.unit_of_row, _FOLDS, seed)
    tree, fold_trees = grow_trees(
        binned.columns, scores.weights * benefits, scores.shares, folds, decision.budget
    )
    codes = [column.codes for column in binned.columns]
    given = arms_given(tree, codes, len(rows))
    given_by_fold = np.array([arms_given(each, codes, len(rows)) for each in fold_trees])
    value = _value_of(given_by_fold[folds, np.arange(len(rows))], scores, decision)
    lift = lift_over(value, scores, decision, simplest)
    simplest_fits_budget = simplest == 0 or decision.budget is None
    if isinstance(tree, Split) and simplest_fits_budget and lift.value <= 0:
        tree = simplest  # a single leaf, as the trees did no better on rows that they had not seen

    if isinstance(tree, Split):
        # Where the trees disagree, one fold's outcomes steer the others' decisions, which can
        # double those rows' part in the variance.
        unsettled = np.any(given_by_fold != given, axis=0) * benefits.mean(axis=0)
        part = mean_of(lambda at: unsettled[at], value.loading, scores.weights)
        added_variance = standard_errors([part], scores.units) ** 2
        share = min(float(np.sum(scores.shares, where=given > 0)), 1.0)
    else:  # treating everyone has one value, from all the rows, wherever it is shown
        scores, decision = pairwise.scores, pairwise.decision
        value = _value_of(np.broadcast_to(tree, len(scores.weights)), scores, decision)
        lift = lift_over(value, scores, decision, simplest)
        added_variance, share = np.zeros(1), float(tree > 0)
    quantile = two_sided_quantile(pairwise.level, scores.units.degrees_of_freedom)
    errors = np.sqrt(scores.std_errors([value, lift]) ** 2 + added_variance)
    value_margin, lift_margin = quantile * errors
    earns = Interval.around(value.value, value_margin)
    rule = TreeRule.of(tree, binned.bins, rows.schema, rows.arms, earns, share)
    return rule, Interval.around(lift.value, lift_margin)


def _value_of(given: Array, scores: Scores, decision: Decision) -> Statistic:
    """Of giving each row that arm, which keeps to the budget already."""
    votes = np.where(given == np.c_[1 : len(scores.effects) + 1], np.int8(1), np.int8(-1))
    return policy_value(Candidate(votes, scores, replace(decision, budget=None), is_rule=True))
