"""The columns that `relerr plan` wrote, in a table that they were joined to."""

from dataclasses import replace

import pandas as pd

from relerr.core.errors import RelerrError
from relerr.tables.arms import Arms
from relerr.tables.cells import label_key, listing
from relerr.tables.column_names import ColumnNames, chances_by_arm
from relerr.tables.spellings import label_codes
from relerr.tables.table import OpenFile

_CHANCE, CLUSTER = "propensity", "plan_cluster"
_ALWAYS, _SOMETIMES = ("advised", "treat", _CHANCE), ("rival", CLUSTER)
COLUMNS = (*_ALWAYS, *_SOMETIMES)


def plan_columns(file: OpenFile) -> list[str]:
    """Nothing, unless the file has all the columns that every plan has."""
    if not all(name in file for name in _ALWAYS):
        return []
    return [
        title
        for title in file.names
        if label_key(title) in COLUMNS or label_key(title).startswith(f"{_CHANCE}_")
    ]


def check_plan_roles(file: OpenFile, named: ColumnNames) -> None:
    """A plan's table must be analysed as it was drawn."""
    if not plan_columns(file):
        return
    ignored = set(map(label_key, named.ignore or ()))
    # An estimate would hide that some rows had no chance, and guess at their effects.
    if _CHANCE not in named.by_role and _CHANCE not in ignored:
        raise RelerrError(
            f"{file.name} has the columns of a plan, which gave each row its own chance of "
            "treatment. Add propensity=propensity. If that column is something else, add "
            "'ignore=[propensity]'."
        )
    if CLUSTER in file and "clusters" not in named.by_role and CLUSTER not in ignored:
        raise RelerrError(
            f"The plan in {file.name} drew whole clusters, so its rows are not independent. Add "
            f"clusters={CLUSTER}."
        )
    if label_key(named.by_role.get(_CHANCE)) != _CHANCE or label_key(named.treatment) == "treat":
        return
    table = file.read([named.treatment, "treat"])
    given, drawn = (label_codes(table.labels(name))[0] for name in (named.treatment, "treat"))
    if pd.Series(given).groupby(drawn).nunique().max() > 1:
        raise RelerrError(
            f"In {file.name}, {named.treatment!r} differs from the plan's column 'treat', and only "
            "that was drawn at random. Give treatment=treat, whatever was then done, and add "
            f"{named.treatment!r} to ignore=."
        )


def warnings_on_plan(covariates: pd.DataFrame) -> list[str]:
    """For a table in Python, where no column is left out unasked."""
    if not {"advised", _CHANCE} <= set(map(str, covariates.columns)):
        return []
    return [
        "X has a plan's columns, such as 'advised' and 'propensity', which new rows will lack. "
        "Leave them out of X, and give the plan's chances as propensity=."
    ]


def with_chances_by_arm(file: OpenFile, named: ColumnNames, arms: Arms | None) -> ColumnNames:
    """With several arms, a plan's column propensity is the chance of any of them."""
    given = named.by_role.get(_CHANCE)
    if arms is None or len(arms.others) == 1 or not plan_columns(file):
        return named
    if not isinstance(given, str) or label_key(given) != _CHANCE:
        return named
    by_arm = chances_by_arm(given, file, arms)
    return replace(named, by_role={**named.by_role, _CHANCE: by_arm}) if by_arm else named


def without_plan(file: OpenFile, named: ColumnNames, covariates: list[str]) -> list[str]:
    """Later rows will not have the plan's columns, so no model may read them unasked."""
    left_out = [title for title in plan_columns(file) if title in covariates]
    if named.covariates is not None or not left_out:
        return covariates
    file.notes.append(
        f"Left out as a plan's own columns: {listing(left_out, 20)}. To use one, list it in "
        "covariates=[...]."
    )
    return [title for title in covariates if title not in left_out]
