"""A user's columns for a plan or a review, checked and coded: IDs, decisions and clusters."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from relerr.campaigns.outcomes import UNKNOWN
from relerr.campaigns.records import Draw
from relerr.core.arrays import Array, placed
from relerr.core.errors import RelerrError
from relerr.tables.arms import Arms
from relerr.tables.by_arm import Decisions, treated_columns
from relerr.tables.cells import cite_rows, label_key, listing
from relerr.tables.plan_columns import COLUMNS
from relerr.tables.schema import Schema
from relerr.tables.spellings import exact_codes, match_labels, truth_key

_OWN_COLUMNS = (*COLUMNS, "arm")  # of plan.csv, and of list.csv
_LARGEST = float(np.finfo(np.float32).max)


def check_id_name(name: str) -> None:
    if label_key(name) in _OWN_COLUMNS:
        raise RelerrError(f"The plan has a column {name!r} of its own. Rename the IDs' column.")


def drawn_covariates(frames: Iterable[pd.DataFrame], schema: Schema, draw: Draw) -> Iterator[Array]:
    """What a plan keeps of them. Single precision is enough to narrow an interval."""
    for rows, frame in placed(frames):
        if (drawn := draw.drawn[rows]).any():
            matrix = schema.encode(frame[drawn]).clip(-_LARGEST, _LARGEST).astype(np.float32)
            yield matrix if matrix.size else np.zeros((len(matrix), 1), np.float32)


def arm_numbers(column: pd.Series, arms: Arms, subject: str) -> Array:
    """From a column of decisions: 1 and 0, or the arms' labels. A gap is `UNKNOWN`."""
    try:
        votes = np.array(treated_columns(Decisions(column), arms, subject, []))
    except RelerrError as error:
        raise RelerrError(str(error).replace(" is a rule, and has", " has")) from error
    numbers = (votes.argmax(axis=0) + 1) * (votes.max(axis=0) > 0)
    return np.where(np.isnan(votes[0]), UNKNOWN, numbers).astype(np.int8)


def rival_numbers(column: pd.Series, arms: Arms) -> Array:
    numbers = arm_numbers(column, arms, "The rival")
    if (gaps := numbers == UNKNOWN).any():
        rows = cite_rows(column.index, gaps)
        raise RelerrError(f"The rival has no decision in {rows}. Give one for every row.")
    return numbers


def as_our_arms(numbers: Array, theirs: Arms, ours: Arms) -> Array:
    """A rival model's arms, by their numbers in the plan's model."""
    places = match_labels(theirs.treated, ours.treated)
    labels = {truth_key(each) for each in (*theirs.treated, *ours.treated)}
    if len(theirs.treated) == len(ours.treated) == 1 and "1" in labels:  # a plain yes fits any name
        places = [0]
    if None in places:
        raise RelerrError(
            f"The rival gives {listing(theirs.treated)}, and the model gives "
            f"{listing(ours.treated)}. Give a rival for the same arms, or a column of decisions."
        )
    return np.array([0, *(1 + (place or 0) for place in places)], dtype=np.int8)[numbers]


def cluster_codes(parts: Iterable[pd.Series]) -> Array:
    """From 0, in the order of first sight, so the parts' lengths do not matter."""
    known: dict[str, int] = {}
    found = []
    for column in parts:
        codes, labels = exact_codes(column)
        if (gaps := codes < 0).any():
            rows = cite_rows(column.index, gaps)
            raise RelerrError(f"The clusters are missing in {rows}. Give every row its cluster.")
        numbers = [known.setdefault(label, len(known)) for label in labels]
        found.append(np.array(numbers, dtype=np.int32)[codes])
    if len(known) == 1:
        raise RelerrError("The clusters have a single label. Give several, or none.")
    return np.concatenate(found)
