"""One set of a user's rows: checked, coded and lined up, with covariates not yet encoded."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.folds import subsample
from relerr.core.sample import Sample
from relerr.tables.cells import cite_cells, cite_rows, label_codes, trimmed_text
from relerr.tables.containers import (
    ChunkedFrame,
    as_column,
    as_frame,
    check_lengths,
    group_columns,
    name_of,
    picked_columns,
    shared_index,
)
from relerr.tables.identifiers import Design
from relerr.tables.kinds import LEAVE_OUT
from relerr.tables.labels import (
    SET_ASIDE,
    Arms,
    Decisions,
    code_arms,
    code_outcome,
    one_per_arm,
    outcome_column,
    set_aside_note,
    treated_chances,
    treated_columns,
)
from relerr.tables.limits import check_memory
from relerr.tables.numbers import refuse_huge, require_numbers
from relerr.tables.schema import Schema

MOST_SCHEMA_ROWS = 200_000
MISSING_POLICIES = ("error", "drop")
_REQUIRED = ("outcome", "treatment")
_CENSORED = r"[0-9.]+ ?\+|[<>]=? ?[0-9.]+"  # 12+, as R writes a survival time
_LABELLED = ("clusters", "folds")


@dataclass(frozen=True, eq=False)
class CheckedRows:
    """`treatment` is 0 for the control and k for the k-th of `arms.treated`.

    `propensity` and `cost` have one row per treated arm, and `predictions` one such matrix per
    candidate. `clusters` holds label keys. `kept` marks these rows among those given. `table` has
    the covariates as the user gave them, and `schema` reads it. `by` has the columns, if any,
    for which subgroups were asked, and `by_schema` reads them. `rules` are the places of the
    candidates that gave `Decisions`.
    """

    table: pd.DataFrame | ChunkedFrame
    schema: Schema
    treatment: Array
    outcome: Array
    arms: Arms
    propensity: Array | None
    weights: Array | None
    clusters: pd.Categorical | None
    cost: Array | None
    folds: Array | None
    predictions: Array
    kept: Array
    warnings: list[str]
    notes: list[str]
    by: pd.DataFrame
    by_schema: Schema
    rules: tuple[int, ...]
    treatment_name: str | None
    outcome_name: str | None

    @property
    def covariates(self) -> pd.DataFrame:
        """The whole `table` in memory. Of a long one, `take` some rows or go through `chunks`."""
        if isinstance(self.table, pd.DataFrame):
            return self.table
        return self.table.take(np.arange(len(self.outcome)))

    def chunks(self, size: int) -> Iterator[pd.DataFrame]:
        """The covariates of every row, `size` rows at a time."""
        if isinstance(self.table, pd.DataFrame):
            return (self.table.iloc[at : at + size] for at in range(0, len(self.outcome), size))
        return self.table.chunks(size, self.schema)

    def design(self) -> Design:
        """How these rows came to their arms, as far as that is known."""
        treated = self.treatment == np.arange(1, len(self.arms.treated) + 1)[:, None]
        chances = self.propensity
        if chances is None:
            chances = np.broadcast_to(treated.mean(axis=1, keepdims=True), treated.shape)
        clusters = None if self.clusters is None else self.clusters.codes
        return Design(len(self.kept), treated, chances, clusters)

    def draw(self, most: int, seed: int = 0) -> Array:
        """The rising positions of all the rows, or of a random `most` of them."""
        return subsample(len(self.outcome), most, seed)

    def take(self, positions: Array) -> "CheckedRows":
        """The rows at rising `positions`, with their covariates in memory."""
        if len(positions) == len(self.outcome) and isinstance(self.table, pd.DataFrame):
            return self
        kept = np.zeros(len(self.kept), dtype=bool)
        kept[np.flatnonzero(self.kept)[positions]] = True
        by_row = ("treatment", "outcome", "propensity", "weights", "cost", "folds", "predictions")
        arrays = {name: getattr(self, name) for name in by_row}
        return replace(
            self,
            table=self.table.take(positions),
            clusters=None if self.clusters is None else self.clusters[positions],
            kept=kept,
            by=self.by.take(positions),
            **{name: each[..., positions] for name, each in arrays.items() if each is not None},
        )

    def sample(self, covariates: Array | None = None) -> Sample:
        """All arms in numbers. The `covariates` are by default those that the schema encodes."""
        propensity, arms = self.propensity, len(self.arms.treated) + 1
        if propensity is not None:
            propensity = propensity[0] if arms == 2 else propensity.T
        return Sample(
            self.schema.encode(self.covariates) if covariates is None else covariates,
            self.treatment,
            self.outcome,
            propensity,
            self.weights,
            None if self.clusters is None else self.clusters.codes,
            arms,
        )


def find_arms(treatment: Any, treated: object, control: object, source: str = "") -> Arms:
    subject = _subject(f"{source}treatment", treatment)
    return code_arms(as_column(treatment, subject), subject, treated, control)[1]


def check_rows(
    X: Any,
    columns: Mapping[str, Any],
    predictions: Mapping[str, Any],
    *,
    treated: object = None,
    control: object = None,
    missing: str | None = "error",
    source: str = "",
    covariates: Sequence[str] | None = None,
    by: Any = None,
    schema: Schema | None = None,
) -> CheckedRows:
    """`columns` maps treatment and outcome, and any of propensity, weights, clusters, cost, folds.

    `missing` is None for callers without that option. `source` ("training ") starts each subject.
    `covariates` name the columns of X to use, ID-like or not. `by` names columns of X, or holds
    values, that make subgroups. The `schema` is learnt from these rows, unless one is given.
    """
    if missing is not None and missing not in MISSING_POLICIES:
        raise unknown_name("value of missing", missing, MISSING_POLICIES)
    subjects = {role: _subject(source + role, columns[role]) for role in columns}
    outcome = outcome_column(columns["outcome"], subjects["outcome"])
    labels = as_column(columns["treatment"], subjects["treatment"])
    table = pd.DataFrame(index=outcome.index) if X is None else X
    if not isinstance(table, ChunkedFrame):
        table = picked_columns(as_frame(table, f"The {source}X"), covariates)
    lengths = {f"The {source}X": len(table.index), subjects["treatment"]: len(labels)}
    check_lengths(lengths, len(outcome), subjects["outcome"])
    parts = {f"{source}X": X} | {subjects[role]: columns[role] for role in _REQUIRED[::-1]}
    labels = labels.set_axis(shared_index(parts, len(outcome)))
    treatment, arms = code_arms(labels, subjects["treatment"], treated, control)

    notes: list[str] = []
    given = one_per_arm(columns, predictions, arms, subjects, source, notes)
    parts |= {subject: values for each in given.values() for subject, values in each.items()}
    groups = group_columns(by, X, labels, outcome)
    index = shared_index(parts | {"by": by}, len(outcome))
    wanted, levels = treatment != SET_ASIDE, {}
    coded = {"treatment": {subjects["treatment"]: treatment}}
    needed = 8 * len(index) * sum(map(len, given.values()))
    check_memory(needed, f"Holding {len(index):,} {source}rows", "Use fewer rows or candidates.")
    # The largest array of all, so each column goes straight to its place in it.
    effects = np.empty((len(predictions), len(arms.treated), len(index)))
    places = {f"candidate {name}": place for name, place in zip(predictions, effects, strict=True)}
    for role, each in given.items():
        coded[role] = {}
        for arm, (subject, values) in enumerate(each.items()):
            if isinstance(values, Real) and role not in ("outcome", "weights", *_LABELLED):
                values = np.broadcast_to(float(values), len(index))
            column = as_column(values, subject)
            check_lengths({subject: len(column)}, len(index), subjects["outcome"])
            column = column.set_axis(index)
            if role in _LABELLED:
                codes, levels[role] = label_codes(column)
                coded[role][subject] = np.where(codes < 0, np.nan, codes)
            elif role in places:
                places[role][arm] = _numbers(role, column, subject, wanted)
                coded[role][subject] = places[role][arm]
            else:
                coded[role][subject] = _numbers(role, column, subject, wanted)

    kept, warnings = _complete_rows(coded.values(), wanted, index, missing)
    if not wanted.all():
        notes.append(set_aside_note(arms, wanted, len(coded.get("propensity", ())) == 1))
    rows = slice(None) if kept.all() else kept
    found = {
        role: [values[rows] for values in each.values()]
        for role, each in coded.items()
        if role not in places
    }
    single = {role: each[0] for role, each in found.items()}
    _check_arms(single, arms, labels[rows], subjects)
    propensity = clusters = None
    if "propensity" in found:
        propensity = treated_chances(found["propensity"], arms, subjects["propensity"])
    if "clusters" in found:
        codes = single["clusters"].astype(np.int64)
        clusters = pd.Categorical.from_codes(codes, levels["clusters"])
    table = table.at(kept) if isinstance(table, ChunkedFrame) else table.set_axis(index).iloc[rows]
    checked = CheckedRows(
        table=table,
        schema=schema or Schema([], None, []),
        treatment=single["treatment"],
        outcome=single["outcome"],
        arms=arms,
        propensity=propensity,
        weights=single.get("weights"),
        clusters=clusters,
        cost=np.array(found["cost"]) if "cost" in found else None,
        folds=single["folds"].astype(np.int64) if "folds" in found else None,
        predictions=effects if kept.all() else _closed_up(effects, kept),
        kept=kept,
        warnings=warnings,
        notes=notes,
        by=groups.set_axis(index).iloc[rows],
        by_schema=Schema([], None, []),
        rules=tuple(
            at for at, each in enumerate(predictions.values()) if isinstance(each, Decisions)
        ),
        treatment_name=name_of(labels, table),
        outcome_name=name_of(outcome, table),
    )
    if schema is not None:
        return checked
    drawn = checked.take(checked.draw(MOST_SCHEMA_ROWS))
    schema = Schema.learn(drawn.covariates, drawn.design(), keep=covariates is not None)
    return replace(
        checked,
        schema=schema,
        by_schema=_schema_of_groups(drawn.by),
        warnings=[*warnings, *schema.warnings],
        notes=[*schema.notes, *notes],
    )


def _schema_of_groups(by: pd.DataFrame) -> Schema:
    try:
        return Schema.learn(by, keep=True)
    except RelerrError as error:
        message = str(error).replace("Covariate ", "The by= column ", 1)
        raise RelerrError(message.replace(LEAVE_OUT, "leave it out of by=")) from error


def _closed_up(values: Array, kept: Array) -> Array:
    """`values[..., kept]`, within the memory of `values`."""
    lines, length = values.reshape(-1, len(kept)), int(kept.sum())
    result = values.reshape(-1)[: len(lines) * length].reshape(len(lines), length)
    for line, place in zip(lines, result, strict=True):
        place[:] = line[kept]
    return result.reshape(*values.shape[:-1], length)


def check_predictions(values: Any, rows: CheckedRows) -> Array:
    """A further candidate's predictions for all the rows given, as one of `rows.predictions`."""
    subject, index, effects = "The candidate", rows.table.index, []
    for each in treated_columns(values, rows.arms, subject, []):
        if isinstance(each, Real):
            each = np.full(len(rows.kept), each)
        column = as_column(each, subject)
        check_lengths({subject: len(column)}, len(rows.kept), "The outcome")
        column = column[rows.kept]
        if isinstance(each, pd.Series):
            shared_index({"X": pd.DataFrame(index=index), subject: column}, len(index))
        effects.append(_numbers("candidate", column.set_axis(index), subject, rows.kept))
        _complete_rows([{subject: effects[-1]}], np.ones(len(index), dtype=bool), index, None)
    return np.array(effects)


def _numbers(role: str, column: pd.Series, subject: str, wanted: Array) -> Array:
    if role == "outcome" and column.dtype.kind == "O":
        bounds = trimmed_text(column).str.fullmatch(_CENSORED).to_numpy(bool, na_value=False)
        if bounds.any():
            raise RelerrError(
                f"{subject} has {cite_cells(column, bounds)}. A censored outcome is not supported. "
                "Use whether it passed a value that is known for every row, such as whether the "
                "event happened by a time that every row has reached."
            )
    values = (code_outcome if role == "outcome" else require_numbers)(column, subject)
    refuse_huge(values, column.index, subject)
    if role == "propensity" and (outside := ((values <= 0) | (values >= 1)) & wanted).any():
        raise RelerrError(
            f"{subject} has {cite_cells(column, outside)}. "
            "Give each row's chance of treatment, strictly between 0 and 1."
        )
    if role == "weights" and (negative := values < 0).any():
        raise RelerrError(
            f"{subject} has {cite_cells(column, negative)}. Weights cannot be negative."
        )
    return values


def _subject(role: str, values: Any) -> str:
    name = values.name if isinstance(values, pd.Series) else None
    return f"The {role}" if name is None else f"The {role} column {str(name)!r}"


def _complete_rows(
    coded: Iterable[Mapping[str, Array]], wanted: Array, index: pd.Index, missing: str | None
) -> tuple[Array, list[str]]:
    kept, findings = wanted.copy(), []
    for subject, values in (item for each in coded for item in each.items()):
        lacking = ~np.isfinite(values) & wanted
        if lacking.any():
            findings.append(f"{subject} is missing or infinite in {cite_rows(index, lacking)}.")
            kept &= ~lacking
    if not findings:
        return kept, []
    found = " ".join(findings[:5])
    if missing != "drop":
        option = ", or drop those rows with missing=drop" if missing else " or remove those rows"
        raise RelerrError(f"{found} Fill in the values{option}.")
    if not kept.any():
        raise RelerrError(f"No complete row is left. {found}")
    return kept, [f"Dropped {np.sum(wanted & ~kept):,} of {wanted.sum():,} rows. {found}"]


def _check_arms(
    coded: Mapping[str, Array], arms: Arms, labels: pd.Series, subjects: Mapping[str, str]
) -> None:
    treatment = coded["treatment"]
    if treatment.min() == treatment.max():
        every_row = np.ones(len(labels), dtype=bool)
        raise RelerrError(
            f"{subjects['treatment']} has a single arm: {cite_cells(labels, every_row)}. "
            "Both treated and control rows are needed."
        )
    for number, label in enumerate([arms.control, *arms.treated]):
        in_arm = treatment == number
        if not in_arm.any():
            raise RelerrError(f"No complete row is left in the arm {label!r}. Fill in its values.")
        if "weights" in coded and not coded["weights"][in_arm].any():
            raise RelerrError(f"{subjects['weights']} is 0 for a whole arm. Give each arm weight.")
    for role in _LABELLED:
        if role in coded and np.ptp(coded[role]) == 0:
            raise RelerrError(f"{subjects[role]} has a single label. Give several, or none.")
