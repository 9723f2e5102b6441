"""Rows and predictions that stand in files. A mistyped name is refused before any model loads."""

import pyarrow as pa

from relerr.core.errors import RelerrWarning
from relerr.core.warning_filters import muted
from relerr.tables.column_names import ColumnNames, check_names
from relerr.tables.file_rows import evaluation_rows, training_rows
from relerr.tables.files import Source, open_table
from relerr.tables.plan_columns import check_plan_roles
from relerr.tables.roles import ROLES
from relerr.tables.rows import CheckedRows
from relerr.tables.training import as_training


class Files:
    """Opens the files and checks the `named` columns against their headers. `rows` reads them."""

    def __init__(
        self,
        named: ColumnNames,
        data: Source,
        train: Source | None = None,
        predictions: Source | None = None,
    ) -> None:
        self.named, self.train, self.predictions = named, None, None
        self.data = open_table(data, named.required)
        if predictions is not None:
            self.predictions = open_table(predictions, [named.id or "", *named.predicted])
        check_names(self.data, named, self.predictions)
        check_plan_roles(self.data, named)
        if train is not None:
            needed = [named.treatment, named.outcome, *(named.covariates or [])]
            self.train = open_table(train, [*needed, *self.data.names])
            for name in needed:
                if name not in (named.ignore or []):
                    self.train.position(name)

    def unused_columns(self) -> list[str]:
        """Notes on columns that a role keeps out of the covariates, where that may be unwanted."""
        if self.named.covariates is not None:
            return []
        return [
            f"{name!r} gives the {role}, so it is not among the covariates. If it was known before "
            "treatment and bears on the outcome, list it with the others in covariates=[...]."
            for role, name in self.named.by_role.items()
            if ROLES[role].often_a_covariate and isinstance(name, str) and name in self.data
        ]

    def rows(self, stream: bool = False) -> tuple[CheckedRows, CheckedRows | None, list[str]]:
        """The evaluation rows, the training rows, and notes on how they were read.

        With `stream`, the covariates of a long file are read again whenever they are needed.
        """
        rows = evaluation_rows(self.data, self.named, self.predictions, stream)
        train = None
        if self.train is not None:
            train = training_rows(self.train, self.named, rows.schema, stream)
            with muted(RelerrWarning):  # shown later
                train = as_training(train, rows)
        pa.default_memory_pool().release_unused()  # Arrow would keep the cells' memory for itself
        files = filter(None, (self.data, self.predictions, self.train))
        return rows, train, [note for file in files for note in file.notes]
