"""A file of new rows scored by a model, chunk by chunk, and the table that this gives."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import CACHED_ROWS, Array
from relerr.core.errors import RelerrError
from relerr.core.parallel import parallel_map, worker_count
from relerr.core.result_folder import PREDICTIONS, ResultFolder
from relerr.core.threads import public_call
from relerr.decisions.allocation import Offers, arms_within, best_offers
from relerr.decisions.terms import Terms
from relerr.learners.model import Model
from relerr.render.escaping import csv_text, starts_formula
from relerr.tables.arms import Arms
from relerr.tables.cells import listing
from relerr.tables.column_names import columns_in, locate, values_at
from relerr.tables.file_covariates import columns_for, covariate_frame
from relerr.tables.file_rows import FileFrame
from relerr.tables.files import Source, open_table
from relerr.tables.joining import identifiers
from relerr.tables.new_rows import Departures
from relerr.tables.schema import Schema
from relerr.tables.table import FileTable

_CHUNK_BLOCKS = 16
_CHUNK_VALUES = 2**22
_MOST_JOBS = 4  # more would wait for the reader, each with its chunks in memory


class NewRows:
    """The rows of a file, read as a `schema`'s were. Only their numbers are held in memory.

    `id_column`, and the columns of a cost that varies by row, are used if the file has them. If
    it lacks the latter, `why_undecided` says so.
    """

    def __init__(
        self, source: Source, schema: Schema, arms: Arms, terms: Terms, id_column: str | None
    ) -> None:
        self.file = file = open_table(source, schema.covariates)
        if schema.labels is None and not all(name in file for name in schema.covariates):
            raise RelerrError(
                "This model was fitted on an array, so it cannot find its covariates by name. Name "
                f"the columns of {file.name} {listing(schema.covariates)}, or fit on a DataFrame."
            )
        self._schema, self._arms, self._terms = schema, arms, terms
        self.id_column = id_column if id_column and id_column in file else None
        self._absent_id = None if self.id_column else id_column
        self._columns = columns_for(file, schema)
        self._cost: Any = None
        self.why_undecided: str | None = None
        if terms.cost is None:
            self._find_cost()
        names = [*self._columns, *(column.title for column in columns_in(self._cost or {}))]
        self._read = list(dict.fromkeys(map(file.title, names))) or file.names[:1]
        # Any column shows which rows there are, and one of numbers takes the least memory.
        numbers = [each.name for each in schema.used if each.kind == "number"][:1]
        self._index = file.read(numbers or self._read[-1:], numbers=numbers, keeps_gaps=True).index
        self.warnings: list[str] = []
        self.guarded: list[str] = []

    def check(self) -> None:
        """Refuse now what `scored` would, and find its `warnings` and the `guarded` IDs."""
        for _ in self._chunks():
            pass
        for _ in self._names():
            pass

    def scored(self, model: Model, jobs: int | None) -> tuple[Array, Array | None]:
        """A row of effects for each treated arm, and each row's arm under the terms, if known."""
        count, terms, start = len(self._index), self._terms, 0
        effects = np.empty((len(self._arms.treated), count))
        offers = Offers(np.empty(count, np.int8), np.empty(count, np.float32))

        def score(frame: pd.DataFrame, costs: Array | None) -> tuple[Array, Array | None]:
            return model.effects_by_arm(frame), costs

        jobs = min(worker_count(jobs), _MOST_JOBS)
        for part, costs in parallel_map(score, self._chunks(), jobs, label="Scoring"):
            rows = slice(start, start + part.shape[1])
            start = rows.stop
            effects[:, rows] = part
            if costs is not None:
                offers.arm[rows], offers.benefit[rows] = best_offers(
                    terms.net_benefits(part, costs)
                )
        return effects, None if self.why_undecided else arms_within(offers, terms.budget)

    def text(self, effects: Array, arm: Array | None) -> Iterator[bytes]:
        """The CSV file, piece by piece."""
        start = 0
        for names in self._names():
            rows = slice(start, start + len(names))
            start = rows.stop
            columns = [names, effect_columns(effects[:, rows], self._arms, names.index)]
            if arm is not None:
                columns.append(treat_column(arm[rows], self._arms, names.index))
            yield csv_text(pd.concat(columns, axis=1), header=rows.start == 0).encode()

    @property
    def notes(self) -> list[str]:
        arms = None if self.why_undecided else self._arms
        notes = [
            *self.file.notes,
            *notes_on_guards(PREDICTIONS, self.id_column, self.guarded, arms),
        ]
        if self._absent_id:
            notes.append(
                f"{self.file.name} has no column {self._absent_id!r}, so its predictions are named "
                "by the row's number. relerr predict takes another column as id=."
            )
        if self.why_undecided:
            notes.append(
                f"The predictions have no column treat, as the cost differs from row to row and is "
                f"not known for those of {self.file.name}. {self.why_undecided}"
            )
        return notes

    def _find_cost(self) -> None:
        if self._terms.cost_columns is None:  # it was chosen in Python, from values
            self.why_undecided = "Give it as cost=COLUMN."
            return
        try:
            self._cost = locate(self._terms.cost_columns, [self.file], self._arms, "cost")
        except RelerrError as error:
            self.why_undecided, name = str(error), self._terms.cost_columns
            if isinstance(name, str):
                needed = f"the column {name!r}"
                if len(self._arms.treated) > 1:
                    example = f"{name}_{_text(self._arms.treated[0])}"
                    needed += f", or one for each arm, named like {example!r}"
                self.why_undecided = (
                    f"{self.file.name} needs {needed}. Or give relerr predict a cost=."
                )

    def _tables(self, names: list[str]) -> Iterator[FileTable]:
        # Whole blocks, so that every row is computed as it would be in one table.
        width = max(len(self._schema.names), len(names))
        blocks = int(np.clip(_CHUNK_VALUES // (CACHED_ROWS * width), 1, _CHUNK_BLOCKS))
        return FileFrame(self.file, names, self._index, None).tables(blocks * CACHED_ROWS, names)

    def _chunks(self) -> Iterator[tuple[pd.DataFrame, Array | None]]:
        departures = Departures(self._schema)
        for table in self._tables(self._read):
            frame, costs = covariate_frame(table, self._columns, self._schema), None
            try:
                departures.add(frame)
                if not self.why_undecided:
                    costs = self._costs(table)
            except RelerrError as error:
                raise RelerrError(f"{self.file.name}: {error}") from error
            yield frame, costs
        self.warnings = departures.warnings(f"rows of {self.file.name}")
        if warning := self._terms.budget_warning(len(self._index)):
            self.warnings.append(warning)

    def _costs(self, table: FileTable) -> Array:
        cost = values_at(self._cost, lambda column: table.values(column.title))
        return self._terms.costs(cost, self._arms, table.index)

    def _names(self) -> Iterator[pd.Series]:
        if self.id_column is None:
            size = _CHUNK_BLOCKS * CACHED_ROWS
            for start in range(0, len(self._index), size):
                yield self._index[start : start + size].to_series(name="row")
            return
        self.guarded = []
        for table in self._tables([self.id_column]):
            names = identifiers(table, self.id_column)
            self.guarded += guarded_ids(names)[:1]
            yield names


def effect_columns(effects: Array, arms: Arms, index: pd.Index) -> pd.DataFrame:
    names = [f"effect_{_text(arm)}" for arm in arms.treated] if len(effects) > 1 else ["effect"]
    return pd.DataFrame(effects.T, index, names)


def treat_column(arm: Array, arms: Arms, index: pd.Index) -> pd.Series:
    if len(arms.treated) == 1:
        return pd.Series(arm, index, "Int8", "treat")
    labels = np.array([_text(each) for each in (arms.control, *arms.treated)], dtype=object)
    return pd.Series(labels[arm], index, object, "treat")


def guarded_ids(ids: pd.Series) -> list[str]:
    return [] if ids.dtype.kind in "iu" else list(filter(starts_formula, ids.tolist()))


def notes_on_guards(
    file_name: str, id_column: object, guarded: list[str], arms: Arms | None
) -> list[str]:
    """On the IDs that were `guarded`, and on the labels of the `arms` in the column treat."""
    marked = [f"a value of {id_column} such as {each!r}" for each in guarded[:1]]
    if arms is not None and len(arms.treated) > 1:
        labels = filter(starts_formula, map(_text, (arms.control, *arms.treated)))
        marked += [f"a value of treat such as {each!r}" for each in list(labels)[:1]]
    return [
        f"In {file_name}, {value} starts with an added ', so that no spreadsheet runs it as a "
        "formula. relerr passes over that mark in a join; in pandas, remove it with "
        """.str.removeprefix("'")."""
        for value in marked
    ]


@public_call()
def predict_file(
    model: Model, rows: NewRows, path: Path, inputs: Sequence[Path], jobs: int | None
) -> Array | None:
    """Write the predictions whole or not at all. It returns each row's arm, if that is known."""
    folder = ResultFolder(path.parent, inputs)
    folder.check([path.name])
    effects, arm = rows.scored(model, jobs)
    folder.write_table(path.name, rows.text(effects, arm))
    return arm


def _text(label: object) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
