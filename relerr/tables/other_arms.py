"""What follows when `treated=` picks one of several arms, and the others' rows are set aside."""

from dataclasses import replace

import numpy as np

from relerr.core.arrays import Array
from relerr.tables.arms import Arms
from relerr.tables.cells import listing
from relerr.tables.rows import CheckedRows

_ROUNDED_CHANCE = 0.02


def set_aside_note(arms: Arms, wanted: Array, has_one_propensity: bool) -> str:
    aside = [arm for arm in arms.others if arm not in arms.treated]
    note = (
        f"Set aside {np.sum(~wanted):,} of {len(wanted):,} rows, of the other arms: "
        f"{listing(aside)}. The result is for the rows of {listing([*arms.treated, arms.control])}."
    )
    if has_one_propensity:
        note += " The propensity is read as the chance of treatment among those."
    return note


def for_all_arms(rows: CheckedRows, chance: Array) -> CheckedRows:
    """If rows differ in their `chance` of a compared arm, those that are left are a skewed part."""
    if np.ptp(chance) <= _ROUNDED_CHANCE * chance.max():
        return rows
    weights = 1 / chance if rows.weights is None else rows.weights / chance
    note = (
        "Some rows were likelier than others to get another arm. So each that is left is weighted "
        "to stand also for those like it that were set aside."
    )
    return replace(rows, columns=rows.columns | {"weights": weights}, notes=[*rows.notes, note])
