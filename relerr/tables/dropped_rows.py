"""The rows that `missing=drop` leaves out, kept so that the checks can tell whose they were."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.tables.by_arm import treated_chances
from relerr.tables.rows import CheckedRows, ChunkedFrame


def rows_of(
    table: pd.DataFrame | ChunkedFrame, index: pd.Index, rows: Array
) -> pd.DataFrame | ChunkedFrame:
    if isinstance(table, ChunkedFrame):
        return table.at(rows)
    return table.set_axis(index).iloc[slice(None) if rows.all() else rows]


def dropped_rows(
    everyone: CheckedRows, index: pd.Index, coded: Mapping[str, list[Array]], lost: Array
) -> CheckedRows | None:
    """The `lost` rows, from the table, treatment, outcome and `coded` roles of all rows given."""
    for chances in coded.get("propensity", ()):
        lost = lost & np.isfinite(chances)
    if not lost.any():
        return None
    columns = {}
    if "propensity" in coded:
        try:
            by_arm = [each[lost] for each in coded["propensity"]]
            columns["propensity"] = treated_chances(by_arm, everyone.arms, "")
        except RelerrError:  # a row that is dropped need not be valid
            return None
    if everyone.weights is not None:
        weights = coded["weights"][0][lost]
        is_known = np.isfinite(weights) & (weights > 0)  # a 0 may itself stand for the gap
        columns["weights"] = np.where(is_known, weights, everyone.weights.mean())
    if everyone.clusters is not None:
        codes = coded["clusters"][0][lost]
        columns["clusters"] = np.where(np.isnan(codes), -1 - np.arange(len(codes)), codes)
    count = int(lost.sum())
    return replace(
        everyone,
        table=rows_of(everyone.table, index, lost),
        treatment=everyone.treatment[lost],
        outcome=everyone.outcome[lost],
        columns=columns,
        predictions=np.empty((0, len(everyone.arms.treated), count)),
        kept=lost,
        by=pd.DataFrame(index=index[lost]),
    )
