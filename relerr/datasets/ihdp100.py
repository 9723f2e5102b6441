"""IHDP-100: the realisations and splits of Shalit, Johansson and Sontag (2017)."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import require
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.core.truth import Truth
from relerr.datasets.benchmark import Split
from relerr.datasets.remote import GITHUB_FILES, RemoteFile, expect
from relerr.datasets.splitting import random_split, scaled_split

_REALISATIONS = 100
_COVARIATES = 25
_TRAIN_ROWS = 672
_KEYS = ("x", "t", "yf", "mu0", "mu1")
_FOLDER = f"{GITHUB_FILES}/clinicalml/cfrnet/1313dc7216f70f2dd0d8931f019af2c46ef00e8a/data"


def _parse(path: Path, rows: int) -> dict[str, Array]:
    # NpzFile refuses all but an archive; np.load would suggest unpickling a wrong file.
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        arrays = {key: archive[key] for key in _KEYS}
    for key, values in arrays.items():
        shape = (rows, _COVARIATES, _REALISATIONS) if key == "x" else (rows, _REALISATIONS)
        expect(f"shape of {key}", values.shape, shape)
        expect(f"missing values in {key}", np.sum(~np.isfinite(values)), 0)
    expect("values of t", np.unique(arrays["t"]).tolist(), [0, 1])
    return arrays


TRAIN_FILE = RemoteFile(
    "ihdp100",
    f"{_FOLDER}/ihdp_npci_1-100.train.npz",
    "git-blob:d3ea83b3917ee0c6e942c0b36141ceb3798f3484",
    partial(_parse, rows=_TRAIN_ROWS),
)
TEST_FILE = RemoteFile(
    "ihdp100",
    f"{_FOLDER}/ihdp_npci_1-100.test.npz",
    "sha256:a70a8acbcc4e8deb677cc9bf9e9dabeb17caaa37cdbb1d7ba06be7ffb929c41c",
    partial(_parse, rows=75),
)


@dataclass(frozen=True)
class Ihdp100:
    """Repeat r is realisation r + 1 with its given 672/75 split; the seed plays no part."""

    max_repeats: ClassVar[int] = _REALISATIONS

    def split(self, seed: int, repeat: int) -> Split:
        rule = f"at most {self.max_repeats}, the number of realisations in ihdp100"
        require(0 <= repeat < self.max_repeats, "repeats", repeat + 1, rule)
        sample, truth = _realisation(repeat)
        train_rows, test_rows = np.split(np.arange(len(sample)), [_TRAIN_ROWS])
        return scaled_split(sample, truth, train_rows, test_rows)


@dataclass(frozen=True)
class PublishedIhdp:
    """The first realisation with its published outcomes. Only the split is drawn afresh."""

    def split(self, seed: int, repeat: int) -> Split:
        rng = np.random.default_rng(derive_seed(seed, "published ihdp", repeat))
        return random_split(*_realisation(0), rng)


def _realisation(number: int) -> tuple[Sample, Truth]:
    """Counted from 0. Its training rows come first."""
    train, test = TRAIN_FILE.read(), TEST_FILE.read()
    covariates, treatment, outcome, control_mean, treated_mean = (
        np.concatenate([train[key][..., number], test[key][..., number]]) for key in _KEYS
    )
    return Sample(covariates, treatment, outcome), Truth(control_mean, treated_mean)
