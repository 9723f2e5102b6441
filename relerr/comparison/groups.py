"""Who benefits: the covariates that drive the effect, and the effect in their groups."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relerr.decisions.binned_rows import BinnedRows
from relerr.inference.subgroups import FEWEST_UNITS, Subgroups, holm
from relerr.results.estimates import Estimates
from relerr.results.records import Groups, Subgroup
from relerr.tables.bins import MOST_LABELS, Bins

_MOST_DRIVERS_SHOWN = 3


def groups_of_arm(
    covariates: BinnedRows, by: BinnedRows, arm: int, leader: int, level: float
) -> tuple[Groups, list[str]]:
    """For one treated arm, counted from 0; and notes. The `leader` is a candidate's place."""
    scores, groups = covariates.scores.of_arm(arm), covariates.subgroups(arm)
    plain = [each.p_value(scores.effects[0], scores.weights) for each in groups]
    adjusted, order = holm(plain), np.argsort(plain, kind="stable")
    drivers = {covariates.bins[index].name: float(adjusted[index]) for index in order}
    if by.bins:
        binned, shown = by, list(zip(by.bins, by.subgroups(arm), strict=True))
    else:
        clear = [each for each in order[:_MOST_DRIVERS_SHOWN] if adjusted[each] < 1 - level]
        binned, shown = covariates, [(covariates.bins[each], groups[each]) for each in clear]
        # These scores picked them, so their intervals allow for it (Benjamini and Yekutieli 2005).
        level = 1 - (1 - level) * len(shown) / max(len(drivers), 1)
    subgroups, notes = [], []
    for bins, each in shown:
        subgroups += _subgroups(binned, bins, each, arm, leader, level)
        if len(each.members) == 1:
            units = "rows" if binned.rows.clusters is None else "clusters"
            notes.append(
                f"The groups of {bins.name!r} were pooled into one, as no two of them have "
                f"{FEWEST_UNITS} {units} in each arm."
            )
    notes += [
        f"{bins.name!r} has more labels than the {MOST_LABELS} that can be groups of their own. "
        "The least common are pooled."
        for bins in by.bins
        if bins.has_others and len(bins.labels) == MOST_LABELS
    ]
    return Groups([bins.name for bins in by.bins], drivers, subgroups), notes


def groups_over(arms: Sequence[Estimates], level: float) -> Groups:
    """A covariate drives the effect if it drives that of any arm."""
    by, by_arm = arms[0].groups.by, [each.groups.drivers or {} for each in arms]
    least = {name: min(drivers[name] for drivers in by_arm) for name in by_arm[0]}
    best_place = {name: min(list(drivers).index(name) for drivers in by_arm) for name in least}
    order = sorted(least, key=lambda name: (least[name], best_place[name]))
    drivers = {name: min(1.0, len(arms) * least[name]) for name in order}
    subgroups = [
        replace(group, arm=arm.basis.treated)
        for arm in arms
        for group in arm.groups.subgroups
        if by or drivers[group.covariate] < 1 - level
    ]
    return Groups(by, drivers, subgroups)


def _subgroups(
    binned: BinnedRows, bins: Bins, groups: Subgroups, arm: int, leader: int, level: float
) -> list[Subgroup]:
    rows, scores = binned.rows, binned.scores.of_arm(arm)
    names = [bins.group_name(np.flatnonzero(members).tolist()) for members in groups.members]
    names = names if len(names) > 1 else ["all"]
    counts, effects = groups.rows().tolist(), groups.effects(scores, level)
    means = groups.means(rows.predictions[leader, arm], scores.weights).tolist()
    return [
        Subgroup(bins.name, name, count, effect, None if leader in rows.rules else mean)
        for name, count, effect, mean in zip(names, counts, effects, means, strict=True)
    ]
