"""The arguments of `compare`, `select` and `Scorer` as checked rows."""

from collections.abc import Mapping, Sequence
from typing import Any

from relerr.core.errors import RelerrError, unknown_name
from relerr.estimators.candidates import effects_of, is_model
from relerr.estimators.rules import is_rule
from relerr.tables.checking import check_rows, find_arms
from relerr.tables.containers import as_frame
from relerr.tables.roles import ROLES
from relerr.tables.rows import CheckedRows
from relerr.tables.schema import Schema
from relerr.tables.training import as_training


def given_columns(further: Mapping[str, Any], **named: Any) -> dict[str, Any]:
    """A public call's columns by role. `further` are keywords that its signature does not name."""
    for keyword in further:
        if keyword not in ROLES or keyword == "folds":  # that has forms of its own
            raise TypeError(f"got an unexpected keyword argument {keyword!r}")
    return named | dict(further)


def checked_inputs(
    X: Any,
    columns: Mapping[str, Any],
    candidates: Mapping[str, Any],
    train: Any,
    *,
    treated: object,
    control: object,
    missing: str,
    covariates: Sequence[str] | None = None,
    by: Any = None,
    categories: Any = None,
) -> tuple[CheckedRows, CheckedRows | None]:
    """The evaluation rows and the training rows. `columns` are those of `check_rows`."""

    def checked(
        X: Any, columns: Mapping[str, Any], candidates: Mapping[str, Any], schema: Schema | None
    ) -> CheckedRows:
        source = "training " if schema else ""
        for role, values in columns.items():
            if isinstance(values, str):
                raise RelerrError(f"Give the values of the {source}{role}, as in data[{values!r}].")
        if any(is_model(each) or is_rule(each) for each in candidates.values()):
            if X is not None:
                as_frame(X, f"The {source}X")  # a faulty X is not the first model's fault
            arms = find_arms(columns["treatment"], treated, control, source)
            candidates = {
                name: effects_of(name, each, X, arms) for name, each in candidates.items()
            }
        return check_rows(
            X,
            columns,
            candidates,
            treated=treated,
            control=control,
            missing=missing,
            source=source,
            covariates=None if schema else covariates,
            by=None if schema else by,
            categories=categories,
            schema=schema,
        )

    rows = checked(X, columns, candidates, None)
    if train is None:
        return rows, None
    # Only a model can be asked about the training rows, and only two arms have a use for that.
    asked = len(rows.arms.others) == 1 and all(map(is_model, candidates.values()))
    return rows, as_training(
        checked(*_unpack(train), candidates if asked else {}, rows.schema), rows
    )


def _unpack(train: Any) -> tuple[Any, dict[str, Any]]:
    is_sequence = isinstance(train, tuple | list)
    if not is_sequence or not (
        len(train) == 3 or (len(train) == 4 and isinstance(train[-1], dict))
    ):
        raise RelerrError(
            "Give train as (X, treatment, outcome), with an optional fourth item {'clusters': ...}."
        )
    X, treatment, outcome, *rest = train
    design = rest[0] if rest else {}
    allowed = [name for name, role in ROLES.items() if role.in_training]
    for key in design:
        if key not in allowed:
            raise unknown_name("key in train", key, allowed)
    return X, {"treatment": treatment, "outcome": outcome, **design}
