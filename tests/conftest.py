import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run in parallel processes; more threads in each would only compete.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RELERR_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture
def benchmark_file():
    """The path of a fetched file in RELERR_DATA_DIR; skips the test if it is absent."""

    def find(name):
        folder = os.environ.get("RELERR_DATA_DIR")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"{name} is not in RELERR_DATA_DIR")
        return Path(folder) / name

    return find


@pytest.fixture
def relerr_command(tmp_path):
    """Runs the real command in a subprocess, from a scratch folder."""

    def run(*arguments):
        command = [sys.executable, "-m", "relerr", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)

    return run
