"""Rows and predictions that stand in files. A mistyped name is refused before any model loads."""

import warnings
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from relerr.comparison.footprint import check_footprint
from relerr.comparison.options import Options
from relerr.core.errors import RelerrWarning
from relerr.core.parallel import on_cluster
from relerr.core.threads import public_call
from relerr.estimators.candidates import check_candidate_names
from relerr.tables.file_rows import evaluation_rows, training_rows
from relerr.tables.files import Source, open_table
from relerr.tables.roles import Roles, check_names
from relerr.tables.rows import CheckedRows
from relerr.tables.training import as_training

if TYPE_CHECKING:
    from relerr.comparison.result import Comparison


class Files:
    """Opens the files and checks `roles` against their headers. `rows` reads them."""

    def __init__(
        self,
        roles: Roles,
        data: Source,
        train: Source | None = None,
        predictions: Source | None = None,
    ) -> None:
        self.roles, self.train, self.predictions = roles, None, None
        self.data = open_table(data, roles.required)
        if predictions is not None:
            self.predictions = open_table(predictions, [roles.id or "", *roles.predicted])
        check_names(self.data, roles, self.predictions)
        if train is not None:
            needed = [roles.treatment, roles.outcome, *(roles.covariates or [])]
            self.train = open_table(train, [*needed, *self.data.names])
            for name in needed:
                if name not in (roles.ignore or []):
                    self.train.position(name)

    def unused_columns(self) -> list[str]:
        """Notes on columns that a role keeps out of the covariates, where that may be unwanted."""
        named = self.roles.given(("weights", "cost")) if self.roles.covariates is None else {}
        return [
            f"{name!r} gives the {role}, so it is not among the covariates. If it was known before "
            "treatment and bears on the outcome, list it with the others in covariates=[...]."
            for role, name in named.items()
            if isinstance(name, str) and name in self.data
        ]

    def rows(self, stream: bool = False) -> tuple[CheckedRows, CheckedRows | None, list[str]]:
        """The evaluation rows, the training rows, and notes on how they were read.

        With `stream`, the covariates of a long file are read again whenever they are needed.
        """
        rows = evaluation_rows(self.data, self.roles, self.predictions, stream)
        train = None
        if self.train is not None:
            train = training_rows(self.train, self.roles, rows.schema, stream)
            with warnings.catch_warnings(action="ignore", category=RelerrWarning):  # shown later
                train = as_training(train, rows)
        pa.default_memory_pool().release_unused()  # Arrow would keep the cells' memory for itself
        files = filter(None, (self.data, self.predictions, self.train))
        return rows, train, [note for file in files for note in file.notes]


@public_call()
def compare_files(files: Files, options: Options, cluster: Any = None) -> "Comparison":
    from relerr.comparison.analysis import analyse
    from relerr.comparison.result import Comparison
    from relerr.nuisance.registry import nuisance_model

    names = [*(files.roles.candidates or ()), *(files.roles.rules or ())]
    check_candidate_names(names, fewest=1)
    nuisance_model(options.nuisance)  # a wrong name should not wait for a long file
    if files.data.rows is not None:  # nor should a lack of memory; this is the least it can take
        held = len(names) + 2
        check_footprint(files.data.rows, len(names), 1, 0, options.jobs, unheld_columns=held)
    with on_cluster(cluster):
        rows, train, notes = files.rows(stream=True)
        return Comparison(analyse(names, rows, train, options, notes))
