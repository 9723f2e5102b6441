"""Which column of a file is what, as far as the headers tell.

The values that a setting names have a place: a column, a column for each arm, or a plain number.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError, unknown_name
from relerr.tables.arms import Arms
from relerr.tables.cells import label_key, label_text, listing
from relerr.tables.numbers import parse_numbers
from relerr.tables.outcomes import several_outcomes
from relerr.tables.roles import ROLES
from relerr.tables.table import OpenFile

Given = str | Mapping[str, str]  # a column, a number or the NAME of NAME_ARM; or such by arm


@dataclass(frozen=True)
class Column:
    file: OpenFile
    title: str


Place = float | Column | dict[str, "Place"]


@dataclass(frozen=True)
class ColumnNames:
    """Which column is what. No `covariates` means the rest. A list of candidates names itself.

    `by_role` has the setting for each of the `ROLES` that was given.
    """

    treatment: str
    outcome: str
    candidates: Sequence[str] | Mapping[str, Given] = field(default_factory=list)
    covariates: list[str] | None = None
    ignore: list[str] | None = None
    by_role: Mapping[str, Given] = field(default_factory=dict)
    id: str | None = None
    treated: str | None = None
    control: str | None = None
    missing: str | None = None
    by: list[str] | None = None
    rules: list[str] | None = None
    categories: list[str] | None = None

    @property
    def required(self) -> list[str]:
        """Names that tell the header from a title."""
        return [self.treatment, self.outcome, *self.predicted]

    @property
    def predicted(self) -> list[str]:
        nested = self.given_candidates.values()
        return [
            name for each in nested for name in ([each] if isinstance(each, str) else each.values())
        ]

    @property
    def given_candidates(self) -> Mapping[str, Given]:
        rules = {name: name for name in self.rules or ()}
        if isinstance(self.candidates, Mapping):
            return {**self.candidates, **rules}
        return {name: name for name in self.candidates or ()} | rules


def check_names(file: OpenFile, named: ColumnNames, predictions: OpenFile | None = None) -> None:
    """Refuse a name that the headers lack. No row is read."""
    if re.fullmatch(r"[\[({].+,.+[\])}]", named.outcome) and named.outcome not in file:
        raise several_outcomes(f"outcome={named.outcome}")
    for name in (named.treatment, named.outcome, *filter(None, [named.id])):
        file.position(name)
    for role, given in named.by_role.items():
        if ROLES[role].by_arm:
            _check_given(given, [file], named)
        elif ROLES[role].may_be_number:
            _single(str(given), [file])
        else:
            file.position(str(given))
    for names in (named.covariates, named.ignore, named.by, named.categories):
        for name in names or ():
            file.position(name)
    if predictions is not None:
        if named.id is None:
            raise RelerrError("predictions= needs id=COLUMN, which names each row in both files.")
        predictions.position(named.id)
    for given in named.given_candidates.values():
        _check_given(given, [predictions, file] if predictions else [file], named)


def design_places(
    file: OpenFile, named: ColumnNames, arms: Arms | None, wanted: Iterable[str]
) -> dict[str, Place]:
    """Those of the treatment, the outcome, and the `wanted` roles."""
    places: dict[str, Place] = {
        "treatment": Column(file, file.title(named.treatment)),
        "outcome": Column(file, file.title(named.outcome)),
    }
    for role in wanted:
        given = named.by_role[role]
        if ROLES[role].takes_number:
            places[role] = locate(given, [file], arms, role)
        else:
            places[role] = Column(file, file.title(str(given)))
    return places


def candidate_places(
    files: list[OpenFile], named: ColumnNames, arms: Arms | None
) -> dict[str, Place]:
    return {
        name: locate(given, files, arms, "candidates", name)
        for name, given in named.given_candidates.items()
    }


def holds_labels(role: str) -> bool:
    return role in ROLES and ROLES[role].holds_labels


def titles_in(file: OpenFile, *groups: Mapping[str, Place]) -> list[str]:
    columns = (column for group in groups for column in columns_in(dict(group)))
    return [column.title for column in columns if column.file is file]


def possible_covariates(
    file: OpenFile, named: ColumnNames, design: Mapping[str, Place], candidates: Mapping[str, Place]
) -> list[str]:
    """A candidate's or a design's column may be listed as a covariate too."""
    listed = list(map(file.title, named.covariates or []))
    places = [*design.items(), *(("candidates", place) for place in candidates.values())]
    uses = [
        (role, title)
        for role, place in places
        for title in dict.fromkeys(titles_in(file, {role: place}))
    ]
    role_of: dict[str, str] = {}
    for role, title in [*uses, *(("covariates", title) for title in listed)]:
        earlier = role_of.get(title)
        if earlier and not _may_share(earlier, role):
            where = f"twice in {role}" if role == earlier else f"as both {earlier} and {role}"
            raise RelerrError(f"Column {title!r} is given {where}. Give it once.")
        role_of[title] = role
    ignored = set(map(file.title, named.ignore or []))
    if named.covariates is not None:
        return [title for title in listed if title not in ignored]
    elsewhere = [column.title for column in columns_in(dict(candidates)) if column.title in file]
    ignored |= set(map(file.title, [*elsewhere, *filter(None, [named.id])]))
    return [title for title in file.names if title not in role_of and title not in ignored]


def _may_share(earlier: str, later: str) -> bool:
    """Whether one column may have both uses. The same groups may serve as clusters and folds."""
    if later == "covariates":
        return earlier == "candidates" or (earlier in ROLES and ROLES[earlier].may_be_covariate)
    return holds_labels(earlier) and holds_labels(later)


def _check_given(given: Given, files: Sequence[OpenFile], named: ColumnNames) -> None:
    """What can be told from the headers alone. With a control, columns may be named NAME_ARM."""
    if isinstance(given, Mapping):
        for each in given.values():
            _single(each, files)
    elif named.control is None or not _starting_with(given, files):
        _single(given, files)


def locate(
    given: Given, files: Sequence[OpenFile], arms: Arms | None, key: str, candidate: str = ""
) -> Place:
    """The first of `files` that has a column gives it. `key` is a role, or "candidates"."""
    if isinstance(given, Mapping):
        return {arm: _single(each, files) for arm, each in given.items()}
    by_arm = ROLES[key].by_arm if key in ROLES else None
    if arms is None or (key in ROLES and by_arm is None):
        return _single(given, files)
    found = _by_arm(given, files, arms)
    if by_arm != "chance":  # the control has a chance, but no effect and no cost
        found.pop(str(arms.control), None)
    lacking = [arm for arm in arms.treated if str(arm) not in found]
    is_single = any(given in file for file in files) or _number(given) is not None
    if not lacking and not (is_single and len(arms.treated) == 1):
        return found
    if is_single:
        place = _single(given, files)
        if isinstance(place, float) or len(arms.treated) == 1 or by_arm == "treated":
            return place
    form = "{" + ",".join(f"{arm}:COLUMN" for arm in arms.treated) + "}"
    form = f"{{{candidate}:{form}}}" if candidate else form
    example = f"{given}_{lacking[0]}"
    raise RelerrError(
        f"{given!r} needs a column for each arm, and has none for {listing(lacking)}. Name the "
        f"columns like {example!r}, or write '{key}={form}'. To compare one arm with the control, "
        "add treated=."
    )


def chances_by_arm(name: str, file: OpenFile, arms: Arms) -> dict[str, str]:
    """The titles of the columns NAME_ARM, if every arm has one."""
    found = _by_arm(name, [file], arms)
    titles = {arm: each.title for arm, each in found.items() if isinstance(each, Column)}
    return titles if len(titles) > len(arms.others) else {}


def columns_in(place: Place) -> Iterator[Column]:
    if isinstance(place, dict):
        for each in place.values():
            yield from columns_in(each)
    elif isinstance(place, Column):
        yield place


def values_at(place: Place, read: Callable[[Column], pd.Series]) -> Any:
    if isinstance(place, dict):
        return {arm: values_at(each, read) for arm, each in place.items()}
    return read(place) if isinstance(place, Column) else place


def _single(name: str, files: Sequence[OpenFile]) -> float | Column:
    for file in files:
        if name in file:
            return Column(file, file.title(name))
    if (number := _number(name)) is not None:
        return number
    choices = dict.fromkeys(title for file in files for title in file.names)
    hint = ""
    if any(re.match(r"[\W_]", rest) for rest in _starting_with(name, files).values()):
        hint = f" For columns named {name}_ARM, name the control arm with control=."
    where = " and ".join(file.name for file in files)
    raise RelerrError(f"{where}: {unknown_name('column', name, choices)}{hint}")


def _number(text: str) -> float | None:
    """Also a fraction, such as 1/3."""
    parts = parse_numbers(pd.Series(text.split("/", 1)), repr(text))
    if parts is None or not np.isfinite(parts).all() or (parts[1:] == 0).any():
        return None
    return float(parts[0] / parts[1:].prod())


def _starting_with(name: str, files: Sequence[OpenFile]) -> dict[Column, str]:
    """The columns whose titles start with `name` and go on, and how they go on."""
    start = label_key(name)
    return {
        Column(file, title): label_key(title).removeprefix(start)
        for file in files
        for title in file.names
        if label_key(title).startswith(start) and label_key(title) != start
    }


def _by_arm(name: str, files: Sequence[OpenFile], arms: Arms) -> dict[str, Place]:
    """Many programs allow no space or dash in a name, so forest_mens_email is for Mens E-Mail."""

    def letters(label: object) -> str:
        return re.sub(r"[\W_]", "", label_key(label))

    endings = _starting_with(name, files)
    arms.refuse_twins(
        each.title[len(name) + 1 :] for each in endings if each.title.startswith(f"{name}_")
    )
    labels = (arms.control, *arms.others)
    every_arm = list(map(letters, labels))
    found: dict[str, Place] = {}
    for arm in labels:
        exact = [column for column, rest in endings.items() if rest == f"_{label_key(arm)}"]
        if len(exact) > 1 or list(map(label_key, labels)).count(label_key(arm)) > 1:
            exact = [each for each in exact if each.title.endswith(f"_{label_text(arm)}")]
        exact.sort(key=lambda column: not column.title.startswith(name))
        loose = [column for column, rest in endings.items() if letters(rest) == letters(arm)]
        if exact or (len(loose) == 1 and every_arm.count(letters(arm)) == 1):
            found[str(arm)] = (exact or loose)[0]
    return found
