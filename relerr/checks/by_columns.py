"""Whether the effect can be told within the groups of each by= column."""

from collections.abc import Iterator

import numpy as np

from relerr.checks.diagnostic import Diagnostic
from relerr.core.arrays import Array
from relerr.decisions.binned_rows import BinnedRows
from relerr.tables.cells import listing

_FALSE_ALARMS = 0.001
_HARMLESS_IMBALANCE = 0.1  # in log-odds


def check_by_columns(
    by: BinnedRows, arm: int, positions: Array, propensity: Array
) -> Iterator[Diagnostic]:
    """If a column that is no covariate tells of the treatment, its groups' scores are biased.

    `propensity` is that of the rows at `positions`, which are in this arm or the control.
    """
    rows, shares = by.rows, by.scores.shares
    if {bins.name for bins in by.bins} <= set(rows.schema.covariates):
        return
    residuals, weights = np.zeros((2, len(rows)))
    residuals[positions] = (rows.treatment[positions] > 0) - propensity
    weights[positions] = shares[positions] / shares[positions].sum()
    harmless = _HARMLESS_IMBALANCE * np.mean(propensity * (1 - propensity))
    suspects = [
        bins.name
        for bins, groups in zip(by.bins, by.subgroups(arm), strict=True)
        if bins.name not in rows.schema.covariates
        and groups.p_value(residuals, weights) < _FALSE_ALARMS
        and np.ptp(groups.means(residuals, weights)) > harmless
    ]
    if suspects:
        yield Diagnostic(
            "imbalanced_by_column",
            f"The treated share differs between the groups of {listing(suspects)}, and the "
            "propensity does not explain that, so their effects may be biased. Leave a column out "
            "of by= if it was measured after treatment. Otherwise make it a covariate.",
        )
