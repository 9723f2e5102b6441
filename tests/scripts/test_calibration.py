from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return import_module


def test_interval_rows_on_a_worked_example(script):
    stacked = pd.DataFrame(
        {
            "nuisance": "stacked",
            "first": "a",
            "second": ["b", "c"] * 2,
            "coverage": [1, 1, 1, 0],
            "population_coverage": [1, 0, 1, 0],
            "warning_rate": [0, 0, 0, 1],
            "median_width": [3, 6, 3, 6],
        },
        index=[0, 0, 1, 1],
    )
    oracle = stacked.assign(nuisance="oracle", coverage=1, median_width=[2, 4, 2, 4])
    coverage, warnings = script("calibration").interval_rows({}, pd.concat([stacked, oracle]), True)
    assert coverage["Covers sample δ"] == "0.75 ± 0.25"
    assert coverage["Oracle, sample"] == "1.00 ± 0.00"
    assert coverage["Width / oracle's"] == "1.50 ± 0.00"
    assert warnings["Target, sample"] == "met by warnings"
    assert warnings["Target, population"] == warnings["Under 10%"] == "**missed**"


def test_only_the_marked_section_is_replaced(script, tmp_path):
    page, replace_section = tmp_path / "page.md", script("generated_docs").replace_section
    page.write_text("a\n<!-- begin x -->\nold\n<!-- end x -->\nb\n")
    replace_section(page, "x", r"new \1")
    assert page.read_text() == "a\n<!-- begin x -->\nnew \\1\n<!-- end x -->\nb\n"
    with pytest.raises(SystemExit, match="markers"):
        replace_section(page, "y", "")
