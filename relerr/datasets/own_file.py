"""A user's benchmark: a table that holds each row's true outcome means. See docs/datasets.md."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from relerr.core.arrays import Array
from relerr.core.cache import fingerprint
from relerr.core.errors import RelerrError, require
from relerr.core.files import FileState, file_state
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.core.truth import Truth
from relerr.datasets.benchmark import Split
from relerr.datasets.splitting import random_split
from relerr.datasets.truth_columns import check_means, copies_of_truth, noise_columns, truth_columns
from relerr.tables.cells import listing
from relerr.tables.column_names import ColumnNames
from relerr.tables.file_rows import evaluation_rows
from relerr.tables.files import Source, open_table
from relerr.tables.rows import CheckedRows

_NEEDED = ("file", "treatment", "outcome", "mu0", "mu1")
_FEWEST_ROWS_PER_ARM = 20
_MOST_LISTED = 60
# The reader's messages name these as `compare` takes them.
_READERS_KEY = re.compile(
    r"(?<![\w.])(?=(covariates|ignore|clusters|treated|control|missing|encoding|decimal)=)"
)


@dataclass(frozen=True)
class OwnFile:
    """Each repeat splits the same rows afresh. `digest` is the `content_digest` of a run's start.

    `mu0` and `mu1` name the columns of the true mean outcome without and with treatment.
    """

    file: str | None = None
    treatment: str | None = None
    outcome: str | None = None
    mu0: str | None = None
    mu1: str | None = None
    covariates: tuple[str, ...] | None = None
    ignore: tuple[str, ...] | None = None
    clusters: str | None = None
    treated: str | None = None
    control: str | None = None
    missing: str = "error"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    digest: str | None = None

    def __post_init__(self) -> None:
        if lacking := [f"dataset.{key}=" for key in _NEEDED if getattr(self, key) is None]:
            raise RelerrError(
                f"dataset=file needs {' and '.join(lacking)}. mu0 and mu1 name the columns of the "
                "true mean outcome without and with treatment. For a table without them, use "
                "dataset=planted."
            )
        # Hydra reads a name such as 2024 as a number.
        for key, value in vars(self).items():
            if value is not None and key in ("covariates", "ignore"):
                is_list = isinstance(value, list | tuple)
                require(is_list, f"dataset.{key}", value, "a list, such as [age,region]")
                object.__setattr__(self, key, tuple(map(str, value)))
            elif value is not None:
                object.__setattr__(self, key, str(value))

    @property
    def notes(self) -> list[str]:
        return self._table().notes

    def content_digest(self) -> str:
        table = self._table()
        return fingerprint([table.sample, table.truth])[:16]

    def split(self, seed: int, repeat: int) -> Split:
        if self.digest not in (None, self.content_digest()):
            raise RelerrError(f"{self.file} changed during the run. Restore it, or use a new out=.")
        table, rng = self._table(), np.random.default_rng(derive_seed(seed, "file", repeat))
        return random_split(table.sample, table.truth, rng)

    def _table(self) -> "_Table":
        path = Path(str(self.file)).expanduser()
        try:
            return _read(self, path, file_state(path))
        except RelerrError as error:
            message = re.sub("(both|twice in) candidates", r"\1 the true means", str(error))
            raise RelerrError(_READERS_KEY.sub("dataset.", message)) from error


@dataclass(frozen=True, eq=False)
class _Table:
    sample: Sample
    truth: Truth
    notes: list[str]


@lru_cache(maxsize=8)
def _read(settings: OwnFile, path: Path, _state: FileState) -> _Table:
    """A process reads the file once, and again only if it has changed."""
    ignored = list(settings.ignore or [])
    rows, notes = _checked_rows(settings, path, ignored)
    if settings.covariates is None and (found := truth_columns(rows, _truth(rows))):
        rows, notes = _checked_rows(settings, path, [*ignored, *found])
        notes.append(
            f"Left out of the covariates, as they seem to hold the truth: {listing(found)}. "
            "To choose the covariates yourself, give dataset.covariates=[...]."
        )
    sample, truth = rows.sample(), _truth(rows)
    if not np.ptp(sample.covariates, axis=0).any():
        raise RelerrError(f"No covariate varies in {path.name}. Name some in covariates=[...].")
    doubts = check_means(rows, truth)
    if not doubts:  # with wrong means, every covariate would seem to predict the noise
        doubts = _doubtful_covariates(rows, truth, are_named=settings.covariates is not None)
    used = f"The covariates are {listing(rows.schema.covariates, _MOST_LISTED)}."
    return _Table(sample, truth, [*doubts, *notes, used])


def _doubtful_covariates(rows: CheckedRows, truth: Truth, are_named: bool) -> list[str]:
    """Those that the user has named are never refused."""
    leaking = noise_columns(rows, truth)
    if leaking and not are_named:
        raise RelerrError(
            f"These columns predict how the outcomes depart from their true means: "
            f"{listing(leaking)}. If they were made from the outcomes, leave them out with "
            "ignore=[...]. If they were known before treatment, check dataset.mu0 and dataset.mu1, "
            "or name all the covariates in covariates=[...] to go on."
        )
    doubtful = [*leaking, *truth_columns(rows, truth), *copies_of_truth(rows, truth)]
    if not doubtful:
        return []
    return [
        f"Every estimator sees {listing(dict.fromkeys(doubtful))}, which may give the truth away. "
        "Leave out with dataset.ignore=[...] what was not known before treatment."
    ]


def _checked_rows(
    settings: OwnFile, path: Path, ignored: list[str]
) -> tuple[CheckedRows, list[str]]:
    """The true means are read as `compare` reads two candidates, and so are no covariates."""
    roles = ColumnNames(
        str(settings.treatment),
        str(settings.outcome),
        {"dataset.mu0": str(settings.mu0), "dataset.mu1": str(settings.mu1)},
        None if settings.covariates is None else list(settings.covariates),
        ignored,
        {} if settings.clusters is None else {"clusters": settings.clusters},
        treated=settings.treated,
        control=settings.control,
        missing=settings.missing,
    )
    source = Source(path, settings.sheet, settings.encoding, settings.decimal, "dataset.sheet")
    file = open_table(source, roles.required)
    listed = [file.position(name) for name in roles.covariates or []]
    for name in roles.predicted:
        if file.position(name) in listed:  # a candidate may be a covariate, but never the truth
            raise RelerrError(f"Column {name!r} is both a true mean and a covariate. Give it once.")
    rows = evaluation_rows(file, roles)
    if (smaller := min(np.bincount(rows.treatment.astype(int)))) < _FEWEST_ROWS_PER_ARM:
        raise RelerrError(
            f"One arm of {path.name} has {smaller} rows. A split into training and test rows "
            f"needs at least {_FEWEST_ROWS_PER_ARM} in each."
        )
    notes = [*file.notes, *rows.warnings, *rows.notes, *rows.schema.notes]
    return rows, [_READERS_KEY.sub("dataset.", note) for note in dict.fromkeys(notes)]


def _truth(rows: CheckedRows) -> Truth:
    means: Array = rows.predictions[:, 0].astype(float)
    return Truth(*means)
