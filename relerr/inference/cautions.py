"""Warnings that an interval may not hold its level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from relerr.arrays import Array
from relerr.datasets.sample import Sample
from relerr.inference.scores import Scores
from relerr.inference.units import effective_count
from relerr.nuisance.protocol import Nuisances

SMALLEST_ARM = 25


@dataclass(frozen=True)
class Caution:
    """`code` is stable, for programs; `message` says what was seen and what to do."""

    code: str
    message: str


def pair_cautions(scores: Scores, influence: Array) -> Iterator[Caution]:
    if 0 < effective_count(influence**2) < 3:
        yield Caution("concentrated_variance", "A few rows carry most of the variance.")


def data_cautions(
    sample: Sample, nuisances: Nuisances, covariate_names: Sequence[str]
) -> list[Caution]:
    smaller = int(min(sample.treatment.sum(), (1 - sample.treatment).sum()))
    if smaller < SMALLEST_ARM:
        return [Caution("small_arm", f"One arm has only {smaller} rows. Evaluate on more rows.")]
    return []
