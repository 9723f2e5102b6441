"""The best simple rule for some rows, and what it earns on rows that it was not grown on."""

from collections.abc import Mapping

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import deal_folds
from relerr.decisions.appraisal import Appraisal, Appraiser
from relerr.decisions.binned_rows import BinnedRows
from relerr.decisions.policy import Policy, giving
from relerr.decisions.policy_tree import Split, Tree, arms_given, grow_trees
from relerr.decisions.rule import TreeRule
from relerr.inference.statistics import two_sided_quantile

FOLDS = 5
# A tree is taken for noise, unless it asks about a driver or its lift is so many standard errors.
_DRIVER_P_VALUE, _LEAST_LIFT = 0.1, 1.5


def find_rule(
    binned: BinnedRows, appraiser: Appraiser, drivers: Mapping[str, float], level: float, seed: int
) -> tuple[TreeRule, Appraisal]:
    """If no tree does better on rows that it has not seen, the rule treats everyone or no one.

    `drivers` has each covariate's p-value.
    """
    scores, rows = binned.scores, binned.rows
    decision = appraiser.decision.take(binned.positions)
    benefits = scores.weights * decision.net_benefits(_measured_effects(binned))
    folds = deal_folds(rows.treatment, scores.units.unit_of_row, FOLDS, seed)
    tree, fold_trees = grow_trees(
        binned.columns, benefits, scores.shares, folds, decision.budget, decision.spends()
    )
    if isinstance(tree, Split):
        codes = [column.codes for column in binned.columns]
        given = arms_given(tree, codes, len(rows))
        given_by_fold = np.array([arms_given(each, codes, len(rows)) for each in fold_trees])
        found = appraiser.on(scores, decision).appraise_learnt(given, given_by_fold, folds)
        fitting = decision.share * float(np.sum(scores.shares, where=given > 0))
        rule = _rule(tree, binned, found, fitting, level)
        asks_driver = any(drivers.get(each.name, 1) < _DRIVER_P_VALUE for each in rule.bins)
        if found.lift.expected > (0 if asks_driver else _LEAST_LIFT * found.lift.std_error):
            return rule, found
    arm, found = _one_arm_for_all(appraiser)
    return _rule(arm, binned, found, decision.share * (arm > 0), level), found


def _measured_effects(binned: BinnedRows) -> Array:
    """Rows that lack an arm get the others' average, so that no tree seeks out a model's guess."""
    scores, lacks_arm = binned.scores, binned.lacks_arm
    if lacks_arm is None:
        return scores.effects
    weights = scores.weights * ~lacks_arm
    totals = weights.sum(axis=1, keepdims=True)
    averages = np.sum(weights * scores.effects, axis=1, keepdims=True) / np.where(totals, totals, 1)
    return np.where(lacks_arm, averages, scores.effects)


def _one_arm_for_all(appraiser: Appraiser) -> tuple[int, Appraisal]:
    """The arm that the simplest policy gives most, if it pays to give it to any row at all."""
    arm = int(np.argmax(appraiser.everyone.uptake()[0])) + 1
    if appraiser.everyone_pays:
        found = appraiser.appraise(Policy(giving(arm, appraiser.scores, appraiser.decision)))
        if found.value.estimate > 0:
            return arm, found
    return 0, appraiser.no_one()


def _rule(
    tree: Tree, binned: BinnedRows, found: Appraisal, fitting: float, level: float
) -> TreeRule:
    """`fitting` is the share of the rows that fit the tree's words."""
    rows, share = binned.rows, min(sum(found.shares), 1.0)
    value = found.value.interval(two_sided_quantile(level, binned.scores.units.degrees_of_freedom))
    part = 1.0 if np.isclose(share, fitting) else share / fitting
    schemas = [rows.schema, rows.by_schema]
    return TreeRule.of(tree, binned.bins, schemas, rows.arms, value, share, part)
