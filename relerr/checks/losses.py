"""Incomplete rows that were dropped, and whether the treatment had a say in which."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relerr.checks.balance import check_balance
from relerr.checks.diagnostic import Diagnostic, warnings_in
from relerr.checks.regressions import follows_arm
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema

_NOTABLE_SHARE = 0.01  # fewer dropped rows cannot unbalance the rest


@dataclass(frozen=True, eq=False)
class Losses:
    """The `kept` rows of the control and of one `arm`, counted from 1, and the `dropped` rows.

    `kept` is a random `fraction` of such rows, and is set against as much of the dropped ones.
    """

    kept: Sample
    dropped: CheckedRows
    arm: int
    fraction: float
    schema: Schema

    @cached_property
    def positions(self) -> Array:
        own = np.flatnonzero(np.isin(self.dropped.treatment, (0, self.arm)))
        return own[subsample(len(own), round(self.fraction * len(own)))]

    @cached_property
    def bare(self) -> Sample:
        """`assigned` without the covariates, for which a long file would be read again."""
        kept = replace(self.kept, covariates=np.empty((len(self.kept), 0)))
        return self._after(kept, np.empty((len(self.positions), 0)))

    @cached_property
    def assigned(self) -> Sample:
        """The rows as they were assigned: the kept ones, and then the dropped ones."""
        try:
            covariates = self.schema.encode(self.dropped.take(self.positions).covariates)
        except RelerrError:  # a row that was dropped need not be readable
            return self.bare
        return self._after(self.kept, covariates)

    def _after(self, kept: Sample, covariates: Array) -> Sample:
        at, columns = self.positions, self.dropped.columns
        lost = replace(
            self.dropped,
            treatment=self.dropped.treatment[at],
            outcome=np.full(len(at), kept.outcome.mean()),  # a Sample has no gaps
            columns={role: values[..., at] for role, values in columns.items()},
        )
        return kept.followed_by(lost.sample(covariates).contrast(self.arm))


def check_lost_shares(losses: Losses) -> Iterator[Diagnostic]:
    """Being dropped must not depend on the arm."""
    if len(losses.positions) == 0:
        return
    is_lost = np.repeat([0.0, 1.0], [len(losses.kept), len(losses.positions)])

    def differ(rows: Sample) -> bool:
        return follows_arm(replace(rows, weights=None), is_lost)

    # Gaps that follow a confounder differ between the arms too, and adjusting makes up for them.
    if differ(losses.bare) and differ(losses.assigned):
        control, treated = (is_lost[losses.bare.treatment == arm].mean() for arm in (0, 1))
        lack_outcome = np.isnan(losses.dropped.outcome[losses.positions]).mean() > 0.5
        yield _warning(
            f"different shares of their {'outcomes' if lack_outcome else 'rows'}: {treated:.1%} of "
            f"the treated rows were dropped, and {control:.1%} of the control rows"
        )


def check_lost_kinds(losses: Losses) -> Iterator[Diagnostic]:
    """For kept rows that failed the balance test: whether they pass it with the dropped ones."""
    if len(losses.positions) < _NOTABLE_SHARE * len(losses.kept) or losses.assigned is losses.bare:
        return
    # The dropped rows may lack predictions, so both sets are tested without any.
    kept, assigned = (
        warnings_in(check_balance(rows, [], None)) for rows in (losses.kept, losses.assigned)
    )
    if kept and not assigned:
        yield _warning("different kinds of rows, as they were alike until those were dropped")


def _warning(lost: str) -> Diagnostic:
    return Diagnostic(
        "unequal_losses",
        f"The arms lost {lost}. The effects in the rows that are left may be biased. Recover the "
        "missing values, or fill them in where a gap has a meaning, such as 0 for no purchase. "
        "Otherwise compare again with low and with high values in the gaps, and rely on what holds "
        "in both.",
    )
