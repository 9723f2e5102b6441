"""Who benefits: the covariates that drive the effect, and the effect in their groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.subgroups import check_exposure, check_labels, check_pooling
from relerr.comparison.unadjusted import ObservedGroups, observed_groups
from relerr.decisions.binned_rows import BinnedRows
from relerr.inference.scores import Scores
from relerr.inference.subgroups import Measured, Subgroups, additive_fit, holm
from relerr.results.estimates import Estimates
from relerr.results.records import Groups, Subgroup
from relerr.tables.bins import Bins

_MOST_DRIVERS_SHOWN = 3
_MOST_DRIVERS_FITTED = 8


def groups_of_arm(
    covariates: BinnedRows, by: BinnedRows, arm: int, leader: int, level: float
) -> tuple[Groups, list[Diagnostic]]:
    """For one treated arm, counted from 0. The `leader` is a candidate's place."""
    groups = covariates.subgroups(arm)
    own_scores, by_scores = covariates.scores.of_arm(arm), by.scores.of_arm(arm)
    plain = _p_values(groups, own_scores, level)
    adjusted, order = holm(plain), np.argsort(plain, kind="stable")
    drivers = {covariates.bins[index].name: float(adjusted[index]) for index in order}
    clear = [each for each in order if adjusted[each] < 1 - level]
    observed = observed_groups(covariates, groups, arm)
    if by.bins:
        by_groups = by.subgroups(arm)
        observed |= observed_groups(by, by_groups, arm)
        binned, shown, own_level = by, list(zip(by.bins, by_groups, strict=True)), level
    else:
        shown = [(covariates.bins[each], groups[each]) for each in clear[:_MOST_DRIVERS_SHOWN]]
        binned, own_level = covariates, _after_picking(level, len(shown), len(drivers))
    scores, arms = by_scores if by.bins else own_scores, len(binned.scores.effects)
    subgroups: list[Subgroup] = []
    diagnostics: list[Diagnostic] = []
    by_p_values = {}
    for bins, each in shown:
        effects = each.effects(scores)
        found = _subgroups(binned, bins, each, arm, leader, effects, own_level, observed[bins.name])
        p_value = drivers.get(bins.name)
        if p_value is None:  # a by= column that is no covariate
            p_value = by_p_values[bins.name] = min(1.0, len(shown) * each.driver_p_value(scores))
        if p_value < 1 - level:
            sides = each.standouts(scores, effects, _after_picking(level, 1, arms))
            for group, side in sides.items():
                picked = effects[group].interval(_after_picking(own_level, len(sides), len(found)))
                found[group] = replace(
                    found[group], side=side, picked_low=picked.low, picked_high=picked.high
                )
        subgroups += found
        diagnostics += check_pooling(bins, each, binned.rows.clusters is not None)
        diagnostics += check_exposure(bins.name, _names(bins, each), effects)
    diagnostics += check_labels(by.bins)
    # Rows that lack an arm also bend the models on the others, which can still make a driver.
    for index in clear:
        bins, each = covariates.bins[index], groups[index]
        if all(bins.name != other.name for other, _ in shown) and each.exposures(own_scores).any():
            of_driver = check_exposure(bins.name, _names(bins, each), each.effects(own_scores))
            diagnostics += (diagnostic for diagnostic in of_driver if not diagnostic.is_note)
    raw_p_values = {name: each.p_value for name, each in observed.items()}
    by_names = [bins.name for bins in by.bins]
    return Groups(by_names, drivers, subgroups, by_p_values, raw_p_values), diagnostics


def groups_over(arms: Sequence[Estimates], level: float) -> Groups:
    """A covariate drives the effect if it drives that of any arm."""
    by, by_arm = arms[0].groups.by, [each.groups.drivers or {} for each in arms]
    least = {name: min(drivers[name] for drivers in by_arm) for name in by_arm[0]}
    best_place = {name: min(list(drivers).index(name) for drivers in by_arm) for name in least}
    order = sorted(least, key=lambda name: (least[name], best_place[name]))
    over_all = _for_any_arm(by_arm)
    drivers = {name: over_all[name] for name in order}
    subgroups = [
        replace(group, arm=arm.basis.treated)
        for arm in arms
        for group in arm.groups.subgroups
        if by or drivers[group.covariate] < 1 - level
    ]
    by_p_values = _for_any_arm([each.groups.by_p_values for each in arms])
    raw_p_values = _for_any_arm([each.groups.raw_p_values for each in arms])
    return Groups(by, drivers, subgroups, by_p_values, raw_p_values)


def _for_any_arm(by_arm: Sequence[dict[str, float]]) -> dict[str, float]:
    """Each column's least p-value, times the number of arms (Bonferroni)."""
    return {name: min(1.0, len(by_arm) * min(each[name] for each in by_arm)) for name in by_arm[0]}


def _p_values(groups: Sequence[Subgroups], scores: Scores, level: float) -> list[float]:
    """Each covariate's own test, before allowing for their number.

    The overlap population's weights make covariates move together that do not in the rows. So a
    covariate must also pass without what that lends it of the likely drivers' effects.
    """
    plain = [each.driver_p_value(scores) for each in groups]
    likely = [each for each in np.argsort(plain, kind="stable") if plain[each] < 1 - level]
    if scores.row_shares is None or len(likely) < 2:
        return plain
    columns = [groups[each].column for each in likely[:_MOST_DRIVERS_FITTED]]
    fitted = additive_fit(columns, scores.effects[0], scores.weights)
    for index in likely:
        each = groups[index]
        lent = each.means(fitted, scores.weights) - each.means(fitted, scores.row_shares)
        plain[index] = max(plain[index], each.driver_p_value(scores, each.by_row(lent)))
    return plain


def _after_picking(level: float, picked: int, among: int) -> float:
    """The level for intervals that the same scores picked (Benjamini and Yekutieli 2005)."""
    return 1 - (1 - level) * picked / max(among, 1)


def _subgroups(
    binned: BinnedRows,
    bins: Bins,
    groups: Subgroups,
    arm: int,
    leader: int,
    effects: Sequence[Measured],
    level: float,
    observed: ObservedGroups,
) -> list[Subgroup]:
    rows, names = binned.rows, _names(bins, groups)
    counts, intervals = groups.rows().tolist(), [each.interval(level) for each in effects]
    means = groups.means(rows.predictions[leader, arm], binned.scores.weights).tolist()
    return [
        Subgroup(
            bins.name,
            name,
            counts[group],
            intervals[group],
            None if leader in rows.rules else means[group],
            control=observed.control[group],
            treated=observed.treated[group],
        )
        for group, name in enumerate(names)
    ]


def _names(bins: Bins, groups: Subgroups) -> list[str]:
    names = [bins.group_name(np.flatnonzero(members).tolist()) for members in groups.members]
    return names if len(names) > 1 else ["all"]
