"""Fabricated runs, so that no test of the reports has to train anything."""

import shutil
import subprocess
from functools import partial
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from relerr.experiments.reproduction import SCHEDULES, Part
from relerr.experiments.results import DIAGNOSTIC_COLUMNS, FAILURE_COLUMNS, PAIR_COLUMNS, Run

THREE = ["causal_forest", "x_learner", "tarnet"]
ELEVEN = [
    "linear_dml", "sparse_dml", "causal_forest", "x_learner", "s_learner",
    "tarnet", "dragonnet", "drcfr", "scigan", "descn", "escfr",
]  # fmt: skip


def fabricate(
    dataset="ihdp",
    repeats=3,
    estimators=THREE,
    nuisances=("constrained",),
    learners=("pair_average",),
    setting=None,
    learner_error=0.4,
    widths=None,
    stopped=None,
    schedule="warm",
    **config,
):
    """Valid 90% intervals of the given `widths`. Runs with one seed share their noise."""
    config = {
        "dataset": {"name": dataset},
        "repeats": repeats,
        "seed": 1000,
        "level": 0.9,
        "estimators": list(estimators),
        "nuisances": list(nuisances),
        "learners": list(learners),
        "network": {"slack_cost": 0.02, "width": 50, "warm_start": schedule == "warm"},
    } | {("repeats" if key == "planned" else key): value for key, value in config.items()}
    errors = dict.fromkeys(estimators, 0.7) | dict.fromkeys(learners, learner_error)
    metrics = ["pehe", "ate_error"]
    if dataset == "jobs":
        metrics = ["policy_risk", "att_error", "policy_risk_all_rows"]
    pairs, scores = [], []
    for repeat in range(repeats):
        rng = np.random.default_rng([config["seed"], repeat])
        for name, error in (errors | {"constant_effect": 0.9}).items():
            cells = {
                f"{metric}_{side}": error + rng.normal(0, 0.03)
                for metric in metrics
                for side in ("in", "out")
            }
            scores.append({"repeat": repeat, "estimator": name, **cells})
        for first, second in combinations(estimators, 2):
            truth = rng.normal(0, 0.3)
            for nuisance in nuisances:
                half = (widths or {}).get(nuisance, 0.8) / 2
                delta = truth + rng.normal(0, half / 1.645)
                winner = first if delta + half < 0 else second if delta - half > 0 else None
                stored = np.nan if dataset == "jobs" else truth
                estimate = [delta, half / 1.645, delta - half, delta + half, winner, stored]
                pairs.append([repeat, nuisance, first, second, *estimate, 5, 250, ""])
    return Run(
        Path("unused"),
        config,
        setting or {},
        {"relerr": "0"},
        pd.DataFrame(pairs, columns=PAIR_COLUMNS + DIAGNOSTIC_COLUMNS),
        pd.DataFrame(scores) if scores else pd.DataFrame(columns=["repeat", "estimator"]),
        pd.DataFrame(columns=FAILURE_COLUMNS),
        dict.fromkeys(range(repeats), 1.0),
        stopped,
    )


def fabricate_reproduction(
    repeats, datasets=("ihdp", "twins", "jobs", "ihdp100"), schedules=SCHEDULES
):
    """The learner is best, `constrained` is narrow, L_const matters, and nothing else does."""
    runs = {}
    sweeps = {
        "sensitivity_lambda1": ("network.lambda1", ["0.1", "0.5", "1.0"]),
        "sensitivity_lambda2": ("network.lambda2", ["10", "0.5", "1", "5"]),
        "sensitivity_rho": ("network.rho", ["1000", "100"]),
        "ablation": ("recipe", ["no_constraint", "default", "no_cross_entropy"]),
    }
    for schedule, dataset in product(schedules, datasets):
        make = partial(fabricate, dataset, repeats, schedule=schedule)
        nuisances = ["constrained", "linear", "boosting", "oracle"][: 3 if dataset == "jobs" else 4]
        widths = {"constrained": 0.2, "oracle": 0.2, "linear": 2, "boosting": 2}
        runs[Part(schedule, dataset, "main")] = [make(ELEVEN, nuisances, widths=widths)]
        for part, (key, values) in sweeps.items() if dataset != "ihdp100" else ():
            runs[Part(schedule, dataset, part)] = [
                make(
                    setting={key: value},
                    learner_error=0.8 if value == "no_constraint" else 0.4,
                    widths={"constrained": 2 if value == "no_constraint" else 0.2},
                )
                for value in values
            ]
    if "ihdp" in datasets and "warm" in schedules:
        runs[Part("warm", "ihdp", "recipes")] = [
            fabricate(
                repeats=0, planned=repeats, setting={"recipe": "as_printed"}, stopped="Diverged."
            ),
            fabricate(repeats=repeats, setting={"recipe": "default"}),
        ]
    return runs


@pytest.fixture(scope="session")
def make_run():
    return fabricate


@pytest.fixture(scope="session")
def make_reproduction():
    return fabricate_reproduction


@pytest.fixture
def compile_latex():
    """Runs pdflatex and returns its output; skips the test without it."""

    def run(path):
        if not shutil.which("pdflatex"):
            pytest.skip("pdflatex is not installed")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name]
        done = subprocess.run(
            command, cwd=path.parent, capture_output=True, text=True, errors="replace", timeout=120
        )
        assert done.returncode == 0, done.stdout[-2000:]
        return done.stdout

    return run
