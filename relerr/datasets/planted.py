"""A known effect planted on a user's real outcomes. See docs/datasets.md."""

from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from relerr.core.arrays import Array
from relerr.core.cache import fingerprint
from relerr.core.errors import RelerrError, require, unknown_name
from relerr.core.regression import ridge
from relerr.core.sample import Sample
from relerr.core.scaling import Scaling, standardised
from relerr.core.seeds import derive_seed
from relerr.core.truth import Truth
from relerr.datasets.benchmark import KnownEffect, Split
from relerr.datasets.splitting import random_split
from relerr.datasets.untreated import Columns, Untreated, read_untreated
from relerr.tables.files import Source

_FEWEST_ROWS = 100
_FEWEST_CLUSTERS = 30
_CHOICES = {"assignment": ("random", "confounded"), "missing": ("error", "drop")}


@dataclass(frozen=True)
class Planted:
    """The table's outcome is Y(0). Each repeat draws rows, a treatment, Y(1) and a split.

    `effect` is about the mean effect, in standard deviations of the outcome. `digest` is the
    `content_digest` that a run began with.
    """

    file: str | None = None
    outcome: str | None = None
    covariates: list[str] | None = None
    clusters: str | None = None
    treatment: str | None = None
    arm: str | float | None = None
    rows: int | None = None
    effect: float = 0.2
    assignment: str = "random"
    missing: str = "error"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    digest: str | None = None

    def __post_init__(self) -> None:
        if self.file is None or self.outcome is None:
            raise RelerrError("dataset=planted needs dataset.file=FILE and dataset.outcome=COLUMN.")
        if (self.treatment is None) != (self.arm is None):
            raise RelerrError(
                "To keep one arm, give dataset.treatment=COLUMN and dataset.arm=LABEL."
            )
        for key, choices in _CHOICES.items():
            if getattr(self, key) not in choices:
                raise unknown_name(f"dataset.{key}", getattr(self, key), choices)
        valid = self.covariates is None or isinstance(self.covariates, list | tuple)
        require(valid, "dataset.covariates", self.covariates, "a list, such as [age,region]")
        valid = isinstance(self.effect, Real) and 0 <= self.effect <= 100
        require(valid, "dataset.effect", self.effect, "a number from 0, for none, to 100")
        valid = self.rows is None or (isinstance(self.rows, int) and self.rows >= _FEWEST_ROWS)
        require(valid, "dataset.rows", self.rows, f"a whole number from {_FEWEST_ROWS}")

    @property
    def notes(self) -> list[str]:
        return self._table().notes

    def content_digest(self) -> str:
        table = self._table()
        return fingerprint([table.covariates, table.outcome, table.clusters])[:16]

    def split(self, seed: int, repeat: int) -> Split:
        rng = np.random.default_rng(derive_seed(seed, "planted", repeat))
        return random_split(*self.draw(rng), rng)

    def draw(self, rng: Generator) -> tuple[Sample, Truth]:
        """One experiment, unsplit and unscaled."""
        table = self._table()
        if self.digest not in (None, self.content_digest()):
            raise RelerrError(f"{self.file} changed during the run. Restore it, or use a new out=.")
        covariates, untreated = table.covariates, table.outcome
        units = np.arange(len(untreated)) if table.clusters is None else table.clusters
        kept = self._subsample(units, rng)
        propensity = np.full(len(units), 0.5)
        if self.assignment == "confounded":
            prognosis = _prognosis(table, units)
            propensity = 0.1 + 0.8 * expit(prognosis)
            if table.clusters is not None:  # otherwise the cluster would be a hidden confounder
                covariates = np.column_stack([covariates, prognosis])
        treatment = rng.random(units.max() + 1)[units] < propensity
        size = self.effect * untreated.std() * _shape(table.covariates)
        treated, effect = _plant(untreated, size, rng)
        sample = Sample(
            covariates,
            treatment,
            np.where(treatment, treated, untreated),
            propensity if self.assignment == "random" else None,
            clusters=table.clusters,
        )
        truth = KnownEffect(propensity=propensity, row_effect=effect)
        return sample.take(kept), truth.take(kept)

    def _table(self) -> Untreated:
        # Hydra reads a name such as 2024 as a number.
        sheet, encoding, clusters, treatment, arm = (
            None if value is None else str(value)
            for value in (self.sheet, self.encoding, self.clusters, self.treatment, self.arm)
        )
        covariates = None if self.covariates is None else tuple(map(str, self.covariates))
        path = Path(str(self.file)).expanduser()
        return read_untreated(
            Source(path, sheet, encoding, self.decimal, "dataset.sheet"),
            Columns(
                str(self.outcome), covariates, clusters, treatment, arm, self.missing == "drop"
            ),
        )

    def _subsample(self, units: Array, rng: Generator) -> Array:
        """Marks whole units, drawn without replacement until they hold `rows` rows."""
        if len(units) < _FEWEST_ROWS:
            raise RelerrError(f"{self.file} leaves {len(units)} rows. Give {_FEWEST_ROWS} or more.")
        rows = self.rows or len(units)
        require(rows <= len(units), "dataset.rows", rows, f"at most the {len(units)} at hand")
        order = rng.permutation(units.max() + 1)
        drawn = order[: np.searchsorted(np.cumsum(np.bincount(units)[order]), rows) + 1]
        if len(drawn) < _FEWEST_CLUSTERS:
            raise RelerrError(
                f"These rows lie in {len(drawn)} clusters, and a split needs {_FEWEST_CLUSTERS}. "
                "Use more rows, or smaller clusters."
            )
        return np.isin(units, drawn)


def _shape(covariates: Array) -> Array:
    """From 0 to 2, about 1 on average: a slope in one column's rank and a step in another's.

    They are the two columns with the most distinct values.
    """
    distinct = np.array([len(np.unique(column)) for column in covariates.T])
    richest = np.argsort(-distinct, kind="stable")[:2]
    sloped, stepped = (_rank_share(covariates[:, column]) for column in richest[[0, -1]])
    return np.asarray(sloped + (stepped > 0.5))


def _rank_share(values: Array) -> Array:
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - counts / 2)[place] / len(values))


def _prognosis(table: Untreated, units: Array) -> Array:
    """A linear prediction of Y(0) from the covariates, averaged in each unit; mean 0 and sd 1."""
    design = Scaling(table.covariates).apply(table.covariates)
    # The penalty keeps a wide table's prediction from following each row's own outcome.
    predicted = design @ ridge(design, table.outcome, 0.1 * len(design))
    by_unit = (np.bincount(units, predicted) / np.bincount(units))[units]
    return standardised(by_unit)


def _plant(untreated: Array, size: Array, rng: Generator) -> tuple[Array, Array]:
    """Y(1), and each row's expected gain given its covariates and Y(0)."""
    zero = untreated == 0
    if zero.mean() < 0.5 and not np.isin(untreated, (0, 1)).all():
        return untreated + size, size
    # Adding to a binary or mostly-zero outcome would lose what makes it hard.
    amounts = untreated[~zero]
    chance = zero * np.minimum(size / (np.abs(amounts).mean() * zero.mean()), 1)
    converted = rng.random(len(zero)) < chance
    return np.where(converted, rng.choice(amounts, len(zero)), untreated), chance * amounts.mean()
