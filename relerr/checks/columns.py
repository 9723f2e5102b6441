"""The covariates one by one, on a bounded sample, for checks that ask what a column is."""

from dataclasses import dataclass

import numpy as np

from relerr.core.arrays import Array
from relerr.core.folds import subsample
from relerr.scoring.rows import ScoredRows
from relerr.tables.kinds import Covariate

MOST_ROWS = 5_000  # a column's shape shows in so many, even if one row in 100 has an event
MOST_LEVELS = 4  # a category with more is neither a status nor a factor of a trial
# In a name, these say that the column looks back from the start of treatment.
PAST_WORDS = {"prior", "previous", "prev", "pre", "past", "last", "baseline", "before", "history"}


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate, and its `places` among the encoded columns."""

    covariate: Covariate
    places: list[int]

    @property
    def name(self) -> str:
        return self.covariate.name

    def values(self, encoded: Array) -> Array:
        """Its numbers with NaN for gaps, or a code for each level of a category."""
        if self.covariate.kind == "category":
            return encoded[:, self.places] @ np.arange(1.0, len(self.places) + 1)
        values = encoded[:, self.places[0]]
        if len(self.places) > 1:
            return np.where(encoded[:, self.places[1]] > 0, np.nan, values)
        return values


def plain_columns(scored: ScoredRows) -> list[Column]:
    """The covariates that vary, but for dates and for categories of many levels."""
    place_of = {name: place for place, name in enumerate(scored.schema.names)}
    columns = []
    for each in scored.schema.used:
        if each.kind != "date" and len(each.levels) <= MOST_LEVELS:
            columns.append(
                Column(each, [place_of[name] for name in each.names if name in place_of])
            )
    return [column for column in columns if column.places]


def sampled(scored: ScoredRows) -> tuple[Array, Array]:
    """The positions of some rows of the control and one treated arm, and their encoded covariates.

    These are in memory already, so a long file is not read again.
    """
    contrast = scored.contrasts[0]
    some = subsample(len(contrast.sample), MOST_ROWS)
    return contrast.positions[some], contrast.sample.covariates[some]
