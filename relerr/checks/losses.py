"""Incomplete rows that were dropped, and whether the treatment had a say in which."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.checks.regressions import follows_arm
from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema

_ERRORS = 3.5
_NOTABLE_SHARE = 0.01  # fewer dropped rows cannot unbalance the rest
_CONSEQUENCE = (
    "The rows that are left are then no longer alike, and the effects may be biased. Recover the "
    "missing values, or fill them in where a gap has a meaning, such as 0 for no purchase. "
    "Otherwise compare again with low and with high values in the gaps, and rely on what holds in "
    "both."
)


@dataclass(frozen=True, eq=False)
class Losses:
    """The `kept` rows of the control and of one `arm`, counted from 1, and all `dropped` rows.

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

    @property
    def is_lost(self) -> Array:
        """Marks the dropped rows among those `assigned`."""
        return np.repeat([0.0, 1.0], [len(self.kept), len(self.positions)])

    @cached_property
    def bare(self) -> Sample:
        """`assigned` without the covariates, for which a long file would be read again."""
        kept = replace(self.kept, covariates=np.empty((len(self.kept), 0)))
        return self._after(kept, np.empty((len(self.positions), 0)))

    @cached_property
    def assigned(self) -> Sample:
        """The kept rows and then the dropped ones, which get the mean outcome."""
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
            outcome=np.full(len(at), kept.outcome.mean()),
            columns={role: values[..., at] for role, values in columns.items()},
        )
        return kept.followed_by(lost.sample(covariates).contrast(self.arm))


def check_losses(losses: Losses) -> Iterator[Diagnostic]:
    """Being dropped must not depend on the arm, among rows that had like chances of it."""
    lost, bare = losses.is_lost, replace(losses.bare, weights=None)
    if follows_arm(bare, lost) <= _ERRORS:
        return
    # Gaps that follow a confounder differ between the arms too, and adjusting makes up for them.
    if bare.propensity is None:
        assigned = replace(losses.assigned, weights=None)
        if follows_arm(assigned, lost, given_covariates=True) <= _ERRORS:
            return
    control, treated = (lost[bare.treatment == arm].mean() for arm in (0, 1))
    lack_outcome = np.isnan(losses.dropped.outcome[losses.positions]).mean() > 0.5
    yield Diagnostic(
        "unequal_losses",
        f"The arms lost different shares of their {'outcomes' if lack_outcome else 'rows'}: "
        f"{treated:.1%} of the treated rows were dropped, and {control:.1%} of the control rows. "
        f"{_CONSEQUENCE}",
    )


def are_notable(losses: Losses) -> bool:
    """Whether enough readable rows were dropped to explain why the arms differ."""
    return bool(losses.is_lost.mean() >= _NOTABLE_SHARE and losses.assigned.covariates.size)


def unlike_losses() -> Diagnostic:
    """For arms that were alike until the incomplete rows were dropped."""
    return Diagnostic(
        "unequal_losses",
        "The arms lost different kinds of rows: they were alike until the incomplete ones were "
        f"dropped. {_CONSEQUENCE}",
    )
