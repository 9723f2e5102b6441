"""The columns that `relerr plan` wrote, in a table that they were joined to."""

from dataclasses import replace

from relerr.core.errors import RelerrError
from relerr.tables.arms import Arms
from relerr.tables.cells import label_key, listing
from relerr.tables.column_names import ColumnNames, chances_by_arm
from relerr.tables.table import OpenFile

_CHANCE = "propensity"
_ALWAYS, _SOMETIMES = ("advised", "treat", _CHANCE), ("rival",)


def plan_columns(file: OpenFile) -> list[str]:
    """Nothing, unless the file has all the columns that every plan has."""
    if not all(name in file for name in _ALWAYS):
        return []
    return [
        title
        for title in file.names
        if label_key(title) in (*_ALWAYS, *_SOMETIMES) or label_key(title).startswith(f"{_CHANCE}_")
    ]


def require_propensity(file: OpenFile, named: ColumnNames) -> None:
    """An estimate would hide that some rows had no chance, and guess at their effects."""
    is_ignored = _CHANCE in map(label_key, named.ignore or ())
    if plan_columns(file) and _CHANCE not in named.by_role and not is_ignored:
        raise RelerrError(
            f"{file.name} has the columns of a plan, which gave each row its own chance of "
            "treatment. Add propensity=propensity. If that column is something else, add "
            "'ignore=[propensity]'."
        )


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
