"""A quick benchmark run: two cheap estimators of a user's own, and a small network."""

import sys

import pytest

from relerr.cli.main import main

OWN_MODELS = """
import os
import signal
import time

import numpy as np


class RidgePerArm:
    def __init__(self, penalty=1.0, fails=None, seed=0):
        self.penalty, self.fails, self.seed = penalty, fails, seed

    def fit(self, Y, T, *, X):
        with open("fits.log", "a") as log:
            log.write("fit\\n")
        # Lets a test hold a run at a known point.
        while os.path.exists("hold") and len(open("fits.log").readlines()) > 8:
            time.sleep(0.05)
        self.failing = self.fails is not None and not os.path.exists("failed")
        if self.fails == "always":
            raise RuntimeError("never any luck")
        if self.failing:
            open("failed", "w").close()
            if self.fails == "raise":
                raise RuntimeError("no luck")
            if self.fails == "time_out":  # as a scheduler announces it
                os.kill(os.getpid(), signal.SIGUSR2)
                time.sleep(60)
        design = np.column_stack([np.ones(len(X)), X])
        ridge = np.diag([0] + [self.penalty] * X.shape[1])
        control, treated = (
            np.linalg.solve(design[arm].T @ design[arm] + ridge, design[arm].T @ Y[arm])
            for arm in (T == 0, T == 1)
        )
        self.slopes = treated - control + np.random.normal(0, 0.01, len(control))

    def effect(self, X):
        return self.slopes[0] + X @ self.slopes[1:] + (np.nan if self.failing else 0)
"""


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """The words of a quick run. The working folder holds its estimators."""
    (tmp_path / "own_models.py").write_text(OWN_MODELS)
    for name, penalty in (("loose", 1), ("tight", 300), ("middle", 30)):
        (tmp_path / f"{name}.yaml").write_text(
            f"_target_: own_models.RidgePerArm\npenalty: {penalty}\n"
        )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_models", raising=False)
    return [
        "estimators=[loose.yaml,tight.yaml]",
        "nuisances=[constrained]",
        "learners=[pair_average]",
        "network.width=8",
        "network.warm_steps=15",
        "network.epochs=10",
        "repeats=2",
        "jobs=1",
    ]


@pytest.fixture
def quicker(quick):
    """The same without a network."""
    return [*quick, "nuisances=[linear]", "learners=[]"]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """Drawing takes most of a quick run's time. Commands in a subprocess still draw."""
    for suffix in ("png", "pdf"):
        monkeypatch.setattr(f"relerr.report.page.Picture.{suffix}", b"")


@pytest.fixture
def call(capsys, caplog):
    """Runs the command in this process; gives its exit code and all that it printed."""

    def run(*arguments):
        code = main(list(map(str, arguments)))
        logged = "".join(f"{message}\n" for message in caplog.messages)
        caplog.clear()
        return code, logged + "".join(capsys.readouterr())

    return run


@pytest.fixture
def results(tmp_path):
    """The two result files of a folder, to compare byte for byte."""
    return lambda folder: [
        (tmp_path / folder / name).read_text() for name in ("pairs.csv", "estimators.csv")
    ]


@pytest.fixture
def fits(tmp_path):
    """How many times an estimator has been fitted."""
    log = tmp_path / "fits.log"
    return lambda: len(log.read_text().splitlines()) if log.exists() else 0
