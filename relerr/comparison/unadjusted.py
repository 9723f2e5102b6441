"""The figures that a trial's report starts with, which rest on no model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relerr.comparison.survival_curves import survival_curves
from relerr.decisions.binned_rows import BinnedRows
from relerr.inference.statistics import IndependentUnits
from relerr.inference.subgroups import Subgroups
from relerr.inference.unadjusted import Cell, Outcomes
from relerr.results.records import ArmOutcome, Observed, Unadjusted
from relerr.tables.rows import CheckedRows

_SAME_CHANCE = 1e-6


class ObservedArms:
    """Each arm's figures, and each treated arm's difference from the control."""

    def __init__(self, rows: CheckedRows, units: IndependentUnits, level: float) -> None:
        outcomes, labels = _outcomes(rows, units), [rows.arms.control, *rows.arms.treated]
        cells = [outcomes.cell(outcomes.rows_of(arm)) for arm in range(len(labels))]
        lost = np.zeros(0) if rows.dropped is None else rows.dropped.treatment
        self._arms = [
            ArmOutcome(str(label), _observed(cells[arm]), int(np.sum(lost == arm)))
            for arm, label in enumerate(labels)
        ]
        if rows.follow_up is not None:
            curves = survival_curves(outcomes, rows.follow_up, len(labels), level)
            censored = rows.treatment[rows.follow_up.censored]
            self._arms = [
                replace(each, curve=curves[arm], censored=int(np.sum(censored == arm)))
                for arm, each in enumerate(self._arms)
            ]
        self._differences = [outcomes.difference(cells[0], each, level) for each in cells[1:]]
        self._has_equal_chances = rows.propensity is not None and bool(
            np.ptp(rows.propensity, axis=1).max() < _SAME_CHANCE
        )

    def of_arm(self, arm: int) -> Unadjusted:
        """One treated arm, counted from 0, and the control."""
        both = [self._arms[0], self._arms[arm + 1]]
        return Unadjusted(both, self._differences[arm], self._has_equal_chances)

    def over_arms(self) -> Unadjusted:
        return Unadjusted(self._arms, None, self._has_equal_chances)


class ObservedGroups(NamedTuple):
    """Two arms in each of a column's groups, and the p-value of the interaction."""

    control: list[Observed]
    treated: list[Observed]
    p_value: float


def observed_groups(
    binned: BinnedRows, groups: Sequence[Subgroups], arm: int
) -> dict[str, ObservedGroups]:
    """For each of the `binned` columns, whose `groups` these are. The `arm` counts from 0."""
    outcomes, found = _outcomes(binned.rows, binned.scores.units), {}
    in_arms = outcomes.rows_of(0), outcomes.rows_of(arm + 1)
    for bins, each in zip(binned.bins, groups, strict=True):
        group_of_row, count = each.group_of_row(), len(each.members)
        control, treated = (outcomes.cells(rows, group_of_row, count) for rows in in_arms)
        found[bins.name] = ObservedGroups(
            list(map(_observed, control)),
            list(map(_observed, treated)),
            outcomes.interaction_p_value(control, treated),
        )
    return found


def _outcomes(rows: CheckedRows, units: IndependentUnits) -> Outcomes:
    # With times to an event, `rows.outcome` has been through the models of censoring.
    outcome = rows.outcome if rows.follow_up is None else rows.follow_up
    return Outcomes(rows.treatment, outcome, rows.weights, units)


def _observed(cell: Cell) -> Observed:
    return Observed(cell.rows, cell.events, None if math.isnan(cell.mean) else cell.mean)
