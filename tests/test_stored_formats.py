"""Results that a release stored must open, whole. Never regenerate the files in stored/."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import relerr
from relerr.cli.main import main

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


def assert_holds(rebuilt, original):
    expected = pd.read_csv(original)
    pd.testing.assert_frame_equal(pd.read_csv(rebuilt)[expected.columns], expected)


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_sweep_rebuilds_its_results(stored, tmp_path, capsys):
    folder = shutil.copytree(
        stored / "sweep", tmp_path / "sweep", ignore=lambda *_: ["pairs.csv", "estimators.csv"]
    )
    assert main(["report", str(folder)]) == 0
    assert "diverged" in capsys.readouterr().out
    for name in ("pairs.csv", "estimators.csv"):
        assert_holds(folder / name, stored / "sweep" / name)


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_comparison_opens(stored, tmp_path):
    result = relerr.Comparison.load(stored / "comparison")
    assert result.winner == "causal_forest"
    assert_holds(result.save(tmp_path) / "pairs.csv", stored / "comparison" / "pairs.csv")


@pytest.mark.parametrize("name", ["run.json", "repeats/00000.json"])
def test_a_newer_format_is_refused(name, tmp_path, capsys):
    folder = shutil.copytree(VERSIONS[0] / "sweep" / "network.weight=absolute", tmp_path / "run")
    path = folder / name
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 99'))
    assert main(["report", str(folder)]) == 1
    assert "Upgrade relerr" in capsys.readouterr().err
