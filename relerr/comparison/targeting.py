"""From a verdict to a decision: who benefits, a rule that can be read, and what targeting earns."""

from dataclasses import replace
from typing import Any

import numpy as np

from relerr.comparison.estimates import Advice, Estimates, Subgroup
from relerr.comparison.rule import TreeRule
from relerr.core.arrays import Array
from relerr.core.folds import deal_folds
from relerr.core.seeds import derive_seed
from relerr.inference.best_set import simultaneous_quantile
from relerr.inference.criteria.candidate import Candidate, Decision
from relerr.inference.criteria.policy import Policy, policy_value, treat_everyone
from relerr.inference.models import leaders_quantile, probed_rows
from relerr.inference.pairs import Pairwise
from relerr.inference.policy_tree import Split, arms_given, grow_trees
from relerr.inference.scores import Scores
from relerr.inference.statistics import (
    Interval,
    Statistic,
    mean_of,
    standard_errors,
    two_sided_quantile,
)
from relerr.inference.subgroups import FEWEST_UNITS, Binned, Subgroups, holm
from relerr.tables.bins import Bins
from relerr.tables.cells import listing
from relerr.tables.rows import MOST_SCHEMA_ROWS, CheckedRows
from relerr.tables.schema import Schema

_MOST_DRIVERS_SHOWN = 3
_BINS, _BINS_FOR_A_BUDGET = 24, 40
_FOLDS = 5
_FALSE_ALARMS = 0.001
_ROUNDING = 1e-9
_NEARLY = 0.95  # a rule that earns this share of the leader's lift is preferred, as it is simpler
_HARMLESS_IMBALANCE = 0.1  # in log-odds


class Targeting:
    """The covariates' bins on a bounded sample of the rows, and the `by=` columns' on all."""

    def __init__(self, rows: CheckedRows, scores: Scores, decision: Decision, seed: int) -> None:
        self._rows, self._scores, self._decision, self._seed = rows, scores, decision, seed
        self._drawn = rows.draw(MOST_SCHEMA_ROWS)
        self._some = rows.take(self._drawn)
        self._is_whole = len(self._drawn) == len(rows.outcome)
        self._some_scores = scores if self._is_whole else scores.take(self._drawn)
        count = _BINS if decision.budget is None else _BINS_FOR_A_BUDGET
        self._covariates = _binned(rows.schema, self._some.covariates, count)
        self._by = _binned(rows.by_schema, rows.by, _BINS)

    def with_subgroups(self, found: Estimates, arm: int) -> Estimates:
        """The estimates of one treated arm, counted from 0, with its drivers and subgroups."""
        scores, rows, columns = self._some_scores.of_arm(arm), self._some, self._covariates
        groups = _subgroups(columns, rows, scores, arm)
        plain = [each.p_value(scores.effects[0], scores.weights) for each in groups]
        adjusted, order = holm(plain), np.argsort(plain, kind="stable")
        drivers = {columns[index][0].name: float(adjusted[index]) for index in order}
        shown = [each for each in order[:_MOST_DRIVERS_SHOWN] if adjusted[each] < 1 - found.level]
        columns, groups = [columns[each] for each in shown], [groups[each] for each in shown]
        # These scores picked them, so their intervals allow for it (Benjamini and Yekutieli 2005).
        level = 1 - (1 - found.level) * len(shown) / max(len(drivers), 1)
        if self._by:
            scores, rows, level = self._scores.of_arm(arm), self._rows, found.level
            columns, groups = self._by, _subgroups(self._by, rows, scores, arm)
        leader = found.candidates.index(found.leader)
        subgroups: list[Subgroup] = []
        for (bins, _), each in zip(columns, groups, strict=True):
            names = [bins.group_name(np.flatnonzero(row).tolist()) for row in each.members]
            predicted = each.means(rows.predictions[leader, arm], scores.weights).tolist()
            subgroups += map(
                Subgroup,
                [bins.name] * len(names),
                names if len(names) > 1 else ["all"],
                each.rows().tolist(),
                each.effects(scores, level),
                [None] * len(names) if leader in rows.rules else predicted,
            )
        by = [bins.name for bins, _ in self._by]
        notes = [
            f"The groups of {bins.name!r} were pooled into one, as no two of them have "
            f"{FEWEST_UNITS} {'clusters' if found.clusters else 'rows'} in each arm."
            for (bins, _), each in zip(columns, groups, strict=True)
            if len(each.members) == 1
        ]
        return replace(
            found, drivers=drivers, subgroups=subgroups, by=by, notes=found.notes + notes
        )

    def check_by(self, arm: int, positions: Array, propensity: Array) -> list[str]:
        """A warning if a `by=` column that is no covariate tells of the treatment.

        The scores are then biased within its groups. `propensity` is that of the rows at
        `positions`, which are in this arm or the control.
        """
        rows, scores = self._rows, self._scores
        others = [each for each in self._by if each[0].name not in rows.schema.covariates]
        if not others:
            return []
        residuals, weights = np.zeros((2, len(rows.outcome)))
        residuals[positions] = (rows.treatment[positions] > 0) - propensity
        weights[positions] = _shares(scores)[positions] / _shares(scores)[positions].sum()
        harmless = _HARMLESS_IMBALANCE * np.mean(propensity * (1 - propensity))
        suspects = [
            bins.name
            for (bins, _), each in zip(others, _subgroups(others, rows, scores, arm), strict=True)
            if each.p_value(residuals, weights) < _FALSE_ALARMS
            and np.ptp(each.means(residuals, weights)) > harmless
        ]
        if not suspects:
            return []
        return [
            f"The treated share differs between the groups of {listing(suspects)}, and the "
            "propensity does not explain that, so their effects may be biased. Leave a column out "
            "of by= if it was measured after treatment. Otherwise make it a covariate."
        ]

    def with_decision(self, found: Estimates, pairwise: Pairwise) -> Estimates:
        """The estimates over all arms, with the rule and the advice."""
        scores, decision, leader = self._scores, self._decision, pairwise.order[0]
        everyone = [treat_everyone(scores, decision, arm) for arm in range(len(scores.effects))]
        values, errors = np.array([each.value for each in everyone]), scores.std_errors(everyone)
        simplest = int(np.argmax(np.r_[0, values]))
        freedom = scores.units.degrees_of_freedom
        margins = errors * simultaneous_quantile(
            scores.covariance_root(everyone), found.level, freedom, self._seed
        )

        candidate = pairwise.candidates[leader]
        gap = _over(policy_value(candidate), scores, decision, simplest)
        [error] = scores.std_errors([gap], candidate.variance_factor)
        quantile = pairwise.constant_quantile
        if found.criterion != "policy" and found.winner is None:
            # Candidates whose gains or ranks move together can still differ in their policies.
            influences = _lift_influences(pairwise, simplest)
            quantile = max(quantile, leaders_quantile(influences, pairwise))
        lift = Interval.around(gap.value, quantile * error)
        if np.abs(lift).max() <= _ROUNDING * margins.max():  # the two policies are one
            lift = Interval(0.0, 0.0, 0.0)
        elif simplest == 0:
            found, lift = _with_one_value(found, lift, values)
        share = min(float(np.sum(_shares(scores), where=Policy(candidate).pays)), 1.0)
        rule, rule_lift = self._rule(found, simplest)

        is_as_good = lift.low <= 0 or rule_lift.estimate >= _NEARLY * lift.estimate
        if rule_lift.low > 0 and is_as_good:
            action = "rule"
        elif lift.low > 0:
            action = "leader"
        elif simplest and (values - margins)[simplest - 1] > 0:
            action = "everyone"
        else:
            action = "no one" if np.all(values + margins < 0) else "unclear"
        advice = Advice(action, simplest, min(share, decision.budget or 1), lift, rule_lift)
        notes = [] if self._is_whole else [self._sample_note()]
        found = replace(found, rule=rule, advice=advice, notes=[*found.notes, *notes])
        return _over_arms(found) if found.arms else found

    def _rule(self, found: Estimates, simplest: int) -> tuple[TreeRule, Interval]:
        """The rule, and what it earns over the `simplest` policy."""
        scores, rows, count = self._some_scores, self._some, len(self._drawn)
        decision, shares = replace(self._decision, cost=rows.cost), _shares(scores)
        benefits = decision.sign * scores.effects - (0 if rows.cost is None else rows.cost)
        seed = derive_seed(self._seed, "rule")
        folds = deal_folds(rows.treatment, scores.units.unit_of_row, _FOLDS, seed)
        bins = [each for each, _ in self._covariates]
        columns = [each for _, each in self._covariates]
        tree, trees = grow_trees(columns, scores.weights * benefits, shares, folds, decision.budget)
        codes = [each.codes for each in columns]
        given = np.array([arms_given(each, codes, count) for each in (tree, *trees)])
        statistics = _follow(given[1 + folds, np.arange(count)], scores, decision, simplest)
        is_affordable = simplest == 0 or decision.budget is None
        if isinstance(tree, Split) and is_affordable and statistics[1].value <= 0:
            tree = simplest  # on rows that they had not seen, the trees did no better

        if isinstance(tree, Split):
            # Where the trees disagree, one fold's outcomes steer the others' decisions, which can
            # double those rows' part in the variance.
            unsettled = np.any(given != given[0], axis=0) * benefits.mean(axis=0)
            part = mean_of(unsettled.__getitem__, statistics[0].loading, scores.weights)
            steering = standard_errors([part], scores.units) ** 2
            share = min(float(np.sum(shares, where=given[0] > 0)), 1.0)
        else:  # treating everyone has one value, from all the rows, wherever it is shown
            scores, steering, share = self._scores, np.zeros(1), float(tree > 0)
            everyone = np.broadcast_to(tree, len(scores.weights))
            statistics = _follow(everyone, scores, self._decision, simplest)
        quantile = two_sided_quantile(found.level, scores.units.degrees_of_freedom)
        margins = quantile * np.sqrt(scores.std_errors(statistics) ** 2 + steering)
        value, lift = map(Interval.around, (each.value for each in statistics), margins)
        return TreeRule.of(tree, bins, rows.schema, rows.arms, value, share), lift

    def _sample_note(self) -> str:
        parts = "The drivers and the rule" if self._by else "The drivers, subgroups and rule"
        further = "" if self._by else " Subgroups that are named in by= use every row."
        return f"{parts} rest on a random {len(self._drawn):,} of the rows.{further}"


def _with_one_value(
    found: Estimates, lift: Interval, everyone: Array
) -> tuple[Estimates, Interval]:
    """The leader's lift over treating no one is its policy value, so the two get one interval.

    That is the wider one, the lift's, where the leader was picked by this very measure.
    """
    own = found.models[found.leader]
    if found.criterion != "policy" or np.isclose(everyone, lift.estimate, atol=0).any():
        return found, own["policy_value"] or lift
    return replace(found, models=found.models | {found.leader: own | {"policy_value": lift}}), lift


def _lift_influences(pairwise: Pairwise, simplest: int) -> list[Array]:
    """Of each member of the best set, on some of the rows."""
    rows, decision = probed_rows(pairwise), pairwise.candidates[0].decision
    scores, influences = pairwise.scores.take(rows), []
    decision = replace(decision, cost=None if decision.cost is None else decision.cost[:, rows])
    for index in pairwise.best.members:
        whole = pairwise.candidates[index]
        part = Candidate(whole.effects[:, rows], scores, decision, is_rule=whole.is_rule)
        value = policy_value(part)
        influences.append(_over(value, scores, decision, simplest).influence(slice(None)))
    return influences


def _binned(schema: Schema, table: Any, count: int) -> list[tuple[Bins, Binned]]:
    found = []
    for covariate, column in schema.paired(table):
        bins = Bins.learn(covariate, column, count)
        codes = bins.codes(covariate, column)
        found.append((bins, Binned(codes, np.array(bins.groups), bins.cuts is not None)))
    return found


def _subgroups(
    columns: list[tuple[Bins, Binned]], rows: CheckedRows, scores: Scores, arm: int
) -> list[Subgroups]:
    arms = _shares(scores) * (rows.treatment == np.c_[[0, arm + 1]])
    return [Subgroups(binned, arms, _shares(scores), scores.units) for _, binned in columns]


def _shares(scores: Scores) -> Array:
    return scores.weights if scores.row_shares is None else scores.row_shares


def _follow(given: Array, scores: Scores, decision: Decision, simplest: int) -> list[Statistic]:
    """The value of giving each row that arm, which keeps to the budget already, and its lift."""
    votes = np.where(given == np.c_[1 : len(scores.effects) + 1], np.int8(1), np.int8(-1))
    value = policy_value(Candidate(votes, scores, replace(decision, budget=None), is_rule=True))
    return [value, _over(value, scores, decision, simplest)]


def _over(value: Statistic, scores: Scores, decision: Decision, simplest: int) -> Statistic:
    """A policy's value less that of giving arm `simplest` to all, or to a random budget's worth."""
    if simplest == 0:
        return value
    return value.minus(treat_everyone(scores, decision, simplest - 1), decision.budget or 1.0)


def _over_arms(found: Estimates) -> Estimates:
    """A covariate drives the effect if it drives that of any arm."""
    arms = [each.drivers or {} for each in found.arms]
    least = {name: min(each[name] for each in arms) for name in arms[0]}
    order = sorted(least, key=lambda name: (least[name], min(list(a).index(name) for a in arms)))
    drivers = {name: min(1.0, len(arms) * least[name]) for name in order}
    named = [name for name in order if drivers[name] < 1 - found.level]
    subgroups = [
        replace(group, arm=arm.treated)
        for arm in found.arms
        for group in arm.subgroups
        if found.by or group.covariate in named
    ]
    return replace(found, drivers=drivers, subgroups=subgroups)
