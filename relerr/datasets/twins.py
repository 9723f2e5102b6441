"""Twins: both potential outcomes are observed, one per twin (Almond, Chay and Lee 2005)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.sample import Sample
from relerr.core.scaling import standardised
from relerr.core.seeds import derive_seed
from relerr.core.truth import Truth
from relerr.datasets.benchmark import Split
from relerr.datasets.remote import GITHUB_FILES, RemoteFile, expect
from relerr.datasets.splitting import random_split

ALL_PAIRS = 11_400
_FEWEST_PAIRS = 100
_DEATHS = [2017, 1833]  # of the lighter and of the heavier twins
_SURVIVED = 9999
_NEAR_CONSTANT = ["hemo", "pldel"]
_ADDED_COVARIATES = 10


def _parse(path: Path) -> tuple[Array, Array]:
    """The 28 covariates, and whether the lighter and the heavier twin died within the year."""
    table = pd.read_csv(path, dtype=float, encoding_errors="replace")
    expect("rows and columns", table.shape, (ALL_PAIRS, 32))
    expect("missing values", np.sum(~np.isfinite(table.to_numpy())), 0)
    died = (table.iloc[:, 30:].to_numpy() < _SURVIVED).astype(float)
    expect("deaths", died.sum(axis=0).tolist(), _DEATHS)
    covariates = table.iloc[:, :30].rename(columns=lambda name: name.strip("'"))
    return covariates.drop(columns=_NEAR_CONSTANT).to_numpy(), died


FILE = RemoteFile(
    "twins",
    f"{GITHUB_FILES}/jsyoon0823/GANITE/e2997317d5e8699d6fd56e704cae35890f5599c8"
    "/data/Twin_data.csv.gz",
    "sha256:0128e5dfdeb468e85fd2818330beff49d4d433b7f7d56d3eb678f87ab15b00a9",
    _parse,
)


@dataclass(frozen=True)
class Twins:
    """A fixed cohort of `pairs` pairs. Being the heavier twin is the treatment.

    Each repeat draws w ~ U(−0.1, 0.1)³⁸ and n ~ N(0, 0.1²), and reveals the heavier twin with
    probability σ(w·x + n), x being standardised (the paper's appendix).
    """

    pairs: int = 5271

    def __post_init__(self) -> None:
        valid = isinstance(self.pairs, int) and _FEWEST_PAIRS <= self.pairs <= ALL_PAIRS
        rule = f"a whole number from {_FEWEST_PAIRS} to {ALL_PAIRS}"
        require(valid, "dataset.pairs", self.pairs, rule)

    def split(self, seed: int, repeat: int) -> Split:
        covariates, died = self._cohort()
        rng = np.random.default_rng(derive_seed(seed, "twins", repeat))
        weights = rng.uniform(-0.1, 0.1, covariates.shape[1])
        propensity = expit(covariates @ weights + rng.normal(0, 0.1, self.pairs))
        treatment = rng.binomial(1, propensity)
        sample = Sample(covariates, treatment, died[np.arange(self.pairs), treatment])
        return random_split(sample, Truth(died[:, 0], died[:, 1], propensity), rng)

    def _cohort(self) -> tuple[Array, Array]:
        """The same pairs and added covariates whatever the run's seed."""
        recorded, died = FILE.read()
        rng = np.random.default_rng(derive_seed(0, "twins cohort"))
        added = rng.binomial(5, 0.5, (ALL_PAIRS, _ADDED_COVARIATES))
        rows = rng.permutation(ALL_PAIRS)[: self.pairs]
        covariates = np.hstack([recorded, added])[rows]
        return standardised(covariates), died[rows]
