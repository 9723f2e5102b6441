"""The costs and the values that differ by row, as a file of new rows gives them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.decisions.terms import Terms
from relerr.inference.candidate import Decision
from relerr.tables.arms import Arms, arm_text
from relerr.tables.column_names import Place, columns_in, locate, values_at
from relerr.tables.table import FileTable, OpenFile


class RowTerms:
    """If the file lacks a column that the `terms` need, `why_unknown` says so."""

    def __init__(self, file: OpenFile, terms: Terms, arms: Arms) -> None:
        self.terms, self._arms = terms, arms
        self._places: dict[str, Place] = {}
        self.why_unknown: str | None = None
        self.unknown_role = ""
        if terms.cost is None:
            self._find("cost", terms.cost_columns, file)
        if terms.outcome_value is None:
            self._find("outcome_value", terms.value_column, file)

    @property
    def titles(self) -> list[str]:
        return [column.title for column in columns_in(self._places)]

    def read(self, table: FileTable) -> dict[str, Array]:
        """The numbers of some rows, by role."""
        given = values_at(self._places, lambda column: table.values(column.title))
        found: dict[str, Any] = {}
        if "cost" in given:
            found["cost"] = self.terms.costs(given["cost"], self._arms, table.index)
        if "outcome_value" in given:
            found["outcome_value"] = self.terms.values(given["outcome_value"], table.index)
        return found

    def decision(self, parts: Sequence[dict[str, Array]], index: Any) -> Decision:
        """For all the rows, from what was `read` of each part of them."""
        found = {role: np.hstack([each[role] for each in parts]) for role in self._places}
        cost = found["cost"] if "cost" in found else self.terms.costs(None, self._arms, index)
        is_read = "outcome_value" in found
        values = found["outcome_value"] if is_read else self.terms.values(None, index)
        return self.terms.decision(cost, values, len(index))

    def _find(self, role: str, name: Any, file: OpenFile) -> None:
        if name is None:  # it was chosen in Python, from values
            self.why_unknown, self.unknown_role = f"Give it as {role}=COLUMN.", role
            return
        try:
            self._places[role] = locate(name, [file], self._arms, role)
        except RelerrError as error:
            self.why_unknown, self.unknown_role = str(error), role
            if isinstance(name, str):
                needed = f"the column {name!r}"
                if role == "cost" and len(self._arms.treated) > 1:
                    example = f"{name}_{arm_text(self._arms.treated[0])}"
                    needed += f", or one for each arm, named like {example!r}"
                self.why_unknown = f"{file.name} needs {needed}. Or give relerr predict {role}=."
