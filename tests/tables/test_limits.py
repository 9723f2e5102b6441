from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.cli.compare import main
from relerr.scoring import contrasts, footprint
from relerr.tables import binary_formats, limits


def test_the_stated_limits_are_the_enforced_ones():
    page = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")
    for kind, limit in limits.LIMITS.items():
        assert f"| {kind} | {limit:,}" in page


@pytest.fixture
def little_memory(monkeypatch):
    """5 MB, beside the libraries."""
    monkeypatch.setattr(limits, "available_memory", lambda: footprint._LIBRARY_BYTES + 5_000_000)
    monkeypatch.setattr(contrasts, "Task", lambda *_: pytest.fail("it was fitted"))


def test_a_table_too_wide_for_the_memory_is_refused_before_the_fit(little_memory):
    rows = np.arange(2000)
    X = pd.DataFrame({"town": pd.Categorical(rows % 100)})
    with pytest.raises(relerr.RelerrError, match=r"2,000 rows needs about 0.11 GB .* merge rare"):
        relerr.compare(X, rows % 2, rows, {"a": 1}, jobs=1)


def test_a_file_too_long_for_the_memory_is_refused_unread(little_memory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(binary_formats, "_values", lambda _: pytest.fail("it was read"))
    pd.DataFrame(0, range(100_000), list("wya")).to_parquet("long.parquet")
    with pytest.raises(relerr.RelerrError, match=r"100,000 rows needs .* a random sample"):
        main(["data=long.parquet", "treatment=w", "outcome=y", "candidates=[a]"])
