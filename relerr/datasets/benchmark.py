"""A benchmark's split, with the truth kept apart from the observed rows."""

from dataclasses import dataclass
from typing import Protocol

from relerr.arrays import Array
from relerr.datasets.sample import Sample


@dataclass(frozen=True, eq=False)
class Truth:
    """What a benchmark knows of each row. Only the metrics and the oracle may read it.

    `randomised` marks the rows of an experiment, on data whose outcome means are unknown.
    """

    control_mean: Array | None = None
    treated_mean: Array | None = None
    propensity: Array | None = None
    randomised: Array | None = None

    @property
    def effect(self) -> Array | None:
        if self.control_mean is None or self.treated_mean is None:
            return None
        return self.treated_mean - self.control_mean

    def take(self, rows: Array) -> "Truth":
        return Truth(
            **{name: known[rows] for name, known in vars(self).items() if known is not None}
        )


@dataclass(frozen=True, eq=False)
class Population:
    """A large fresh draw, scaled like the split, on which the population δ is computed."""

    covariates: Array
    effect: Array


@dataclass(frozen=True, eq=False)
class Split:
    train: Sample
    test: Sample
    train_truth: Truth
    test_truth: Truth
    population: Population | None = None


class Benchmark(Protocol):
    def split(self, seed: int, repeat: int) -> Split:
        """The split of one repeat, counted from 0. It depends on nothing else."""
        ...
