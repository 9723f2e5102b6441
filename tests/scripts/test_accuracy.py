from argparse import Namespace
from importlib import import_module
from unittest.mock import patch

import numpy as np
import pytest

from relerr.core.sample import Sample


@pytest.fixture
def accuracy():
    with patch.dict("os.environ"):  # the script limits threads
        return import_module("scripts.studies.accuracy")


def test_a_run_resumes_and_compares_only_the_same_fits(accuracy, monkeypatch, tmp_path):
    rows, fits = Sample(np.zeros((2, 1)), [0, 1], [0, 0]), []

    def problem(index, seed):
        fits.append(index)
        return rows, rows, np.full(2, float(index))

    monkeypatch.setitem(accuracy.SUITES, "acic", ("Toy", 100, problem))
    monkeypatch.setitem(accuracy.METHODS, "ensemble", ("Ours", lambda *_: -1, "relerr"))
    monkeypatch.setitem(accuracy.METHODS, "bart", ("Theirs", lambda *_: -4, "relerr"))
    monkeypatch.setattr(accuracy.any_release, "warm_up", lambda: None)
    for method, count in [("ensemble", 2), ("ensemble", 4), ("bart", 2)]:
        accuracy.fill(tmp_path, Namespace(suite="acic", count=count, seed=0), method)
    assert fits == [0, 1, 2, 3, 0, 1]
    table = accuracy.error_table(tmp_path, ["acic"])
    assert table[["Fits", "Mean √PEHE", "`Ensemble` ÷ it"]].to_numpy().tolist() == [
        [4, "2.500", "1.00"],
        [2, "4.500", "0.33"],
    ]


def test_trials_that_are_absent_are_left_out_by_name(accuracy, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("RELERR_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(accuracy.any_release, "warm_up", lambda: None)
    accuracy.fill(tmp_path, Namespace(suite="trials", count=2, seed=0), "ensemble")
    told = capsys.readouterr().err
    assert "relerr fetch hillstrom" in told and "welfare.csv.gz is missing" in told
    assert accuracy.stored(tmp_path, "trials", "ensemble").empty
