"""From a comparison to its advice: value each policy, and pick one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from relerr.checks.targeting import Listing
from relerr.comparison.reach import mean_prices
from relerr.core.arrays import Array
from relerr.core.folds import deal_folds
from relerr.core.seeds import derive_seed
from relerr.criteria.slope import slope
from relerr.decisions.appraisal import Appraisal, Appraiser
from relerr.decisions.binned_rows import BinnedRows
from relerr.decisions.orders import appraise_order
from relerr.decisions.policy import Policy, giving
from relerr.decisions.records import (
    EVERYONE,
    MODEL,
    NO_ONE,
    RULE,
    TESTED,
    PolicyValue,
    Recommendation,
)
from relerr.decisions.rule_search import FOLDS, find_rule
from relerr.decisions.tested_rows import TestedRows
from relerr.decisions.weighing import Option, best_option, picked_intervals
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise, rows_to_probe
from relerr.inference.statistics import Interval, two_sided_quantile
from relerr.results.estimates import Estimates
from relerr.scoring.options import Options
from relerr.scoring.rows import terms_of
from relerr.tables.rows import CheckedRows

BLEND = "the blend"
_LEAST_SLOPE, _MOST_SLOPE = 1 / 3, 3  # predictions that have another slope are not effects


@dataclass(frozen=True, eq=False)
class Refit:
    """The one model that a selection can act on: its effects on the rows at some `positions`."""

    positions: Array
    effects: Array


def advised(
    found: Estimates,
    pairwise: Pairwise,
    rows: CheckedRows,
    binned: BinnedRows,
    options: Options,
    refit: Refit | None,
    cuts: Mapping[str, float],
    listing: Listing,
) -> tuple[Estimates, Appraisal]:
    """The estimates with their advice and their rule, and the appraisal of what is advised.

    The candidates that keep to the tested rows have `cuts`. If the `listing` shows that some rows
    were hardly ever treated, no policy that may reach them is advised, or is the one to beat.
    """
    scores = binned.scores if len(binned.rows) == len(rows) else pairwise.scores
    decision, level = pairwise.decision, pairwise.level
    # The rule may rest on a sample, and it must be probed on the same rows as its rivals.
    probed = rows_to_probe(len(binned.rows), len(pairwise.candidates))
    if not isinstance(binned.positions, slice):
        probed = binned.positions[probed]
    appraiser = Appraiser.of(scores, decision, level, probed)
    for_all = appraiser.appraise(appraiser.everyone)
    if is_guess := bool(listing.explaining):
        appraiser, binned = appraiser.against_no_one(), replace(binned, bins=[], columns=[])
    seed = derive_seed(pairwise.seed, "rule")
    tree, of_tree = find_rule(binned, appraiser, found.groups.drivers or {}, level, seed)
    no_one = Option(NO_ONE, NO_ONE, appraiser.no_one())
    whom = EVERYONE if rows.untested is None else TESTED
    everyone = Option(whom, whom, for_all)
    rule = Option(RULE, RULE, of_tree, is_open=bool(tree.bins))
    candidates = _candidates(found, pairwise, appraiser, rows, refit, seed)
    if is_guess:
        candidates = [
            _guess(each) if each.name in listing.beyond or each.curves else each
            for each in candidates
        ]
        everyone = _guess(everyone)
    every = [no_one, everyone, rule, *candidates]

    whole = [each for each in candidates if each.name in cuts and each.curves is None]
    simplest = no_one
    if appraiser.everyone_pays:  # a candidate that picks just the tested rows describes them best
        simplest = next((each for each in whole if each.found.is_simplest), everyone)
    elif is_guess:  # the list that was in use stays so, unless it loses or another is ahead
        in_use = (each for each in candidates if each.is_open and each.name in listing.explaining)
        simplest = next((each for each in in_use if each.found.value.estimate > 0), no_one)
    chosen = best_option(simplest, rule, candidates)
    rivals = [each.found for each in every if each.is_open and each is not chosen]
    if len(scores.effects) > 1:  # the arm for everyone was picked too
        arms = range(1, len(scores.effects) + 1)
        rivals += [appraiser.appraise(Policy(giving(arm, scores, decision))) for arm in arms]
    value, lift = picked_intervals(chosen, rivals, pairwise)
    quantile = two_sided_quantile(level, scores.units.degrees_of_freedom)
    # A candidate's lift is its lead over a constant, which the verdict gives too.
    policies = [_row(each, found, quantile, quantile) for each in (no_one, everyone, rule)]
    policies += [_row(each, found, quantile, pairwise.constant_quantile) for each in candidates]
    tested = None
    if rows.untested is not None:
        tested = TestedRows.learn(rows, derive_seed(pairwise.seed, "tested"))
        tested = replace(tested, cut=cuts[chosen.name]) if chosen in whole else tested
        for at, each in enumerate(every):
            policies[at] = replace(policies[at], is_confined=each not in (no_one, everyone, *whole))
    place = every.index(chosen)
    value, lift = _wider(value, policies[place].value), _wider(lift, policies[place].lift)
    if not appraiser.everyone_pays:  # the two are then one figure
        value = lift = _wider(value, lift)
    policies[place] = replace(policies[place], value=value, lift=lift)
    if chosen is rule or (
        not tree.bins and np.isclose(tree.value.estimate, value.estimate, atol=0)
    ):
        tree, policies[2] = replace(tree, value=value), replace(policies[2], value=value)

    terms = terms_of(rows, options)
    is_priced = rows.cost is not None or rows.outcome_value is not None
    limits = (terms.budget, terms.max_spend, terms.max_treated)
    means = [each.observed.mean or 0.0 for each in found.unadjusted.by_arm]
    advice = Recommendation(
        policies,
        place,
        terms,
        rows.arms,
        level,
        is_asked=is_priced or any(limits) or found.criterion.judges_decisions,
        averages=appraiser.averages.tolist(),
        rule=tree if chosen is rule else None,
        curves=chosen.curves,
        treatment_name=rows.treatment_name,
        outcome_name=rows.outcome_name,
        population=options.population,
        mean_prices=mean_prices(rows, decision, scores.shares),
        noise=chosen.found.noise or None,
        cluster_correlation=chosen.found.cluster_correlation,
        tested=tested,
        endpoint=found.endpoint,
        endpoint_mean=None if found.endpoint is None else max(means),
    )
    return replace(found, advice=advice, rule=tree), chosen.found


def _candidates(
    found: Estimates,
    pairwise: Pairwise,
    appraiser: Appraiser,
    rows: CheckedRows,
    refit: Refit | None,
    seed: int,
) -> list[Option]:
    """The model that is in use comes first, and then the others by the criterion."""
    named = [(found.verdict.candidates[at], pairwise.candidates[at]) for at in pairwise.order]
    used = [name for name, weight in found.choice.blend.items() if weight]
    if found.is_blended and len(used) == 1:
        named.sort(key=lambda each: each[0] not in used)
    elif found.is_blended:
        parts = zip(found.choice.blend.values(), rows.predictions, strict=True)
        effects = np.sum([weight * each for weight, each in parts if weight], axis=0)
        named.insert(0, (BLEND, replace(named[0][1], effects=effects)))
    options, folds = [], None
    for name, candidate in named:
        curves, is_open = None, bool(np.ptp(candidate.levelled, axis=1).any())
        if is_open and _only_ranks(candidate, found):
            if folds is None:
                folds = deal_folds(rows.treatment, rows.clusters, FOLDS, seed)
            own, curves = appraise_order(candidate, appraiser, folds)
        else:
            own = appraiser.appraise(Policy(candidate))
        is_open = is_open and own.targets
        options.append(Option(name, RULE if candidate.is_rule else MODEL, own, is_open, curves))
    if not found.choice.fitted_here:
        return options
    first, *others = options
    return [
        _as_refitted(first, refit, appraiser),
        *(replace(each, is_open=False) for each in others),
    ]


def _guess(option: Option) -> Option:
    return replace(option, is_open=False, is_guess=True)


def _only_ranks(candidate: Candidate, found: Estimates) -> bool:
    """A user's scores do, if only their order was judged. A learner's must be shown to."""
    if not found.criterion.only_order_counts:
        return False
    if not found.choice.fitted_here:
        return True
    _, low, high = candidate.scores.interval(slope(candidate), found.settings.level)
    return high < _LEAST_SLOPE or low > _MOST_SLOPE


def _as_refitted(option: Option, refit: Refit | None, appraiser: Appraiser) -> Option:
    """The list comes from the model that was fitted on all the rows, and so must its length."""
    if refit is None or not np.ptp(refit.effects, axis=1).any():
        return replace(option, is_open=False)
    if option.curves is not None:
        return option
    scores = appraiser.scores.take(refit.positions)
    decision = appraiser.decision.take(refit.positions)
    own = appraiser.on(scores, decision).appraise(
        Policy(Candidate(refit.effects, scores, decision))
    )
    is_open = option.is_open and own.targets
    found = replace(option.found, shares=own.shares, spend=own.spend)
    return replace(option, found=found, is_open=is_open)


def _wider(one: Interval, other: Interval | None) -> Interval:
    return other if other is not None and other.high > one.high else one


def _row(option: Option, found: Estimates, quantile: float, lift_quantile: float) -> PolicyValue:
    """Where the table of models values this very policy, its interval is kept."""
    own, value = option.found, found.worth.of(option.name, "policy_value")
    if value is None or value.estimate != own.value.estimate:
        value = own.value.interval(quantile)
    return PolicyValue(
        option.name,
        option.kind,
        min(sum(own.shares), 1.0),
        value,
        own.lift.interval(lift_quantile),
        own.shares,
        own.spend,
        is_guess=option.is_guess,
    )
