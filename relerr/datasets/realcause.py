"""RealCause: LaLonde's covariates, with treatments and earnings from a fitted model.

The samples are those of Neal, Huang and Raghupathi (2020). Few rows are treated, and most
controls resemble none of them.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

from relerr.core.errors import require, unknown_name
from relerr.core.sample import Sample
from relerr.datasets.benchmark import KnownEffect, Split
from relerr.datasets.remote import GITHUB_FILES, RemoteFile, expect
from relerr.datasets.splitting import scaled_split

_FOLDER = (
    f"{GITHUB_FILES}/bradyneal/realcause/7411cc26f10d750aa011b25f2a46cb572d8b8540"
    "/realcause_datasets"
)
_COVARIATES = ["age", "education", "black", "hispanic", "married", "nodegree", "re74", "re75"]
_ROWS = {"cps": 16_177, "psid": 2_675}
_SHA256 = {
    "cps": (
        "20ce33e76b4dd68c3a81cacbf802c768a45ce0133084785bd7d2f98d80c6f865",
        "84ecb89bbc1b158e9cd00e4d6806fb05f84db7c7bbd93ddc0c7ff49657c47305",
        "8946bf8c14885049e9bab3e9c95affa1e4cae9b36f6fbd7def414efeddfaf920",
        "45d2011ce890349f2288a973b41bf8c2f1bc8c85e54406be7173a251e16bcd8a",
        "d2b8edf7988d5f13b1e695212e427db4fe198eaed14f10bdc34e6263e821cc56",
        "936e9087a6afc97fe888007289babdef7519a44041bcc94aa53d9a1b1b0e372e",
        "ffc6aaa830819657a7c897e85e08459dbf62004654c1b29b8849a59b3ffe479b",
        "9db19839d8bb8dce5188d32cd0305afe0cb63abae343157d85ae2b27095b88bd",
        "614b5e2aabe60a8c372c97bbc1f3d64cfd6b1a9478af16bf4f04dda67b64029a",
        "bc4ad40ad305e12ab3c4ce2a5bb120331c747256b214dad3ac75c10fdc6e9b2f",
    ),
    "psid": (
        "a9db4cd3e180ddea8609d4415de8c24032cd49ed2b881a9b4876aedf4155b347",
        "f6a6a20bdcc43ab37ee353568c6f8c3c44ad9f7efd4ab0323b06a151599b57fc",
        "9cfa985ca501a282d4b987e369b59bb894da6b47f7bb0927f63e5aab6d871117",
        "205b2ddacbbbb2e692042ef17b5e5e259bbc04aa6b169feebd35bab9f6d1e90e",
        "df81a49a56f9ed3cb859e28eb53ccfe93ddebb3b10faa932e69ea58716cdcdf8",
        "bffc37b0ea1a53754f25836613f74a18c6dab160ac3baff21f1f74dd8f174251",
        "07b74fab2aebe83dc38a9e96f0d631df6a65619c6c580f99a23b72b9400fb931",
        "200a5b14bd4f4caf7b29ef48c21b523596c5f9a4d8c1452169af3e3d22523edb",
        "d7c41934f143e66c5637810da3b9194f1016300444576d7ed3be49f13a521fff",
        "cc166e0f514612e0b10ba08587beceee3d45fe5474484dbe27b0c77902835218",
    ),
}
_FIRST_SPLIT_SEED = 42


def _parse(path: Path, rows: int) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=float)
    expect("columns", list(table), [*_COVARIATES, "t", "y", "y0", "y1", "ite"])
    expect("complete rows", len(table.dropna()), rows)
    expect("values of t", np.unique(table["t"]).tolist(), [0, 1])
    return table


FILES = {
    (survey, number): RemoteFile(
        "realcause",
        f"{_FOLDER}/lalonde_{survey}_sample{number}.csv",
        f"sha256:{checksum}",
        partial(_parse, rows=_ROWS[survey]),
        saved_as=f"realcause/lalonde_{survey}_sample{number}.csv",
    )
    for survey, checksums in _SHA256.items()
    for number, checksum in enumerate(checksums)
}


@dataclass(frozen=True)
class RealCause:
    """Repeat r is sample r with its usual 90:10 split; the seed plays no part.

    `survey` names the source of the controls. The truth is one noisy draw of each row's effect.
    """

    survey: str = "cps"
    max_repeats: ClassVar[int] = len(_SHA256["cps"])

    def __post_init__(self) -> None:
        if self.survey not in list(_ROWS):
            raise unknown_name("dataset.survey", self.survey, list(_ROWS))

    def split(self, seed: int, repeat: int) -> Split:
        rule = f"at most {self.max_repeats}, the number of samples in realcause"
        require(0 <= repeat < self.max_repeats, "repeats", repeat + 1, rule)
        table = FILES[self.survey, repeat].read()
        sample = Sample(table[_COVARIATES].to_numpy(), table["t"].to_numpy(), table["y"].to_numpy())
        order = np.random.default_rng(_FIRST_SPLIT_SEED + repeat).permutation(len(table))
        train_rows, test_rows = np.split(order, [9 * len(table) // 10])
        truth = KnownEffect(row_effect=table["ite"].to_numpy())
        return scaled_split(sample, truth, train_rows, test_rows)
