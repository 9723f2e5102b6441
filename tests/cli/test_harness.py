"""What a researcher who builds on the paper asks of `relerr run`."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from relerr.cli.overrides import hydra_context
from relerr.cli.run_plan import make_plan

OWN_NUISANCE = """
import numpy as np


class ArmMeans:
    def __init__(self, fault=None):
        self.fault = fault

    def fit(self, Y, T, *, X):
        np.save("seen.npy", Y)
        self.means, self.share = [Y[T == arm].mean() for arm in (0, 1)], T.mean()
        self.jitter = np.random.normal(0, 0.01)

    def predict(self, X):
        found = [np.full(len(X), mean + self.jitter) for mean in self.means] + [self.share]
        faults = {"order": found[::-1], "two": found[:2], "swap": [*found[1::-1], 0.2]}
        return faults.get(self.fault, found)


class Mute:
    def fit(self, X, y):
        pass

    def predict(self, X):
        pass
"""


@pytest.fixture
def own_nuisance(quicker, monkeypatch):
    Path("own_nuisance.py").write_text(OWN_NUISANCE)
    Path("means.yaml").write_text("_target_: own_nuisance.ArmMeans\n")
    monkeypatch.delitem(sys.modules, "own_nuisance", raising=False)
    return [*quicker, "nuisances=[linear,means.yaml]"]


def networks(*words):
    with hydra_context():
        return [each.config["network"] for each in make_plan(list(words), True).settings]


def test_the_schedule_combines_with_recipes_and_sweeps(quicker):
    base = [word for word in quicker if not word.startswith("network.")]
    (cold,), (warm,) = networks(*base, "recipe=cold_train"), networks(*base)
    assert networks(*base, "schedule=paper,warm") == [cold, warm] and warm["warm_start"]
    assert networks(*base, "schedule=paper", "experiment=ablation") == [
        cold | change for change in ({}, {"lambda1": 0}, {"lambda2": 0})
    ]


def test_an_own_nuisance_sees_only_the_training_rows_and_is_seeded(own_nuisance, call, results):
    assert call("run", *own_nuisance, "out=a")[0] == call("run", *own_nuisance, "out=b")[0] == 0
    assert results("a") == results("b") and len(np.load("seen.npy")) == 498
    pairs = pd.read_csv("a/pairs.csv").query("nuisance == 'means'")
    assert (
        len(pairs) == 2
        and (abs(pairs["delta"] - pairs["true_delta"]) < 4 * pairs["std_error"]).all()
    )
    Path("own_nuisance.py").write_text(OWN_NUISANCE + "# edited")
    assert "The code of nuisance.means" in call("run", *own_nuisance, "out=a")[1]


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("+nuisance.means.fault=order", "in that order"),
        ("+nuisance.means.fault=two", "shapes [(249,), (249,)]"),
        ("nuisance.means.fault=swap", "Return mu0 first"),
        ("nuisances=[mute.yaml]", "needs the methods"),
        ("nuisances=[absent.yaml]", "nuisance file absent.yaml does not exist"),
        ("nuisances=[loose.yaml]", "The name loose is taken"),
        ("schedule=both", "-m schedule=paper,warm"),
        ("unpaired=[lose]", "Did you mean 'loose'"),
    ],
)
def test_mistakes_are_named(own_nuisance, call, word, message):
    Path("mute.yaml").write_text("_target_: own_nuisance.Mute\n")
    code, printed = call("run", *own_nuisance, word)
    assert code == 1 and message in printed


def test_an_unpaired_estimator_is_scored_and_changes_no_pair(quick, call):
    three = "estimators=[middle.yaml,loose.yaml,tight.yaml]"
    assert call("run", *quick, "out=two")[0] == 0
    assert call("run", *quick, three, "unpaired=[middle]", "out=three")[0] == 0
    assert Path("two/pairs.csv").read_text() == Path("three/pairs.csv").read_text()
    assert "middle" in set(pd.read_csv("three/estimators.csv")["estimator"])


def test_the_criteria_are_judged_by_the_true_errors(quicker, call):
    words = ["run", *quicker, "+experiment=selection_criteria", "nuisances=[linear,oracle]"]
    words.append("estimators=[loose.yaml,tight.yaml,middle.yaml]")
    code, printed = call(*words, "out=out")
    assert code == 0 and printed.startswith("Ways to choose among 3 models on ihdp")
    choices = pd.read_csv("out/criteria.csv")
    assert list(choices) == ["repeat", "criterion", "chosen", "regret"] and len(choices) == 2 * 6
    errors = pd.read_csv("out/estimators.csv").pivot(index="repeat", columns="estimator")[
        "pehe_out"
    ]
    regrets = errors[["loose", "tight", "middle"]].apply(lambda own: own - own.min(), axis=1)
    expected = [regrets.loc[row.repeat, row.chosen] for row in choices.itertuples()]
    assert choices["regret"].tolist() == pytest.approx(expected)
    table = pd.read_csv("out/tables/criteria.csv").set_index("criterion")["regret"]
    expected = choices.groupby("criterion")["regret"].mean().to_dict()
    assert table.to_dict() == pytest.approx(expected | {"random": regrets.mean(axis=None)})
    assert "no regret" in call(*words, "dataset=jobs", "nuisances=[linear]")[1]
    assert "need all their pairs" in call(*words, "max_pairs=1")[1]


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        (["hydra.run.dir=a b/${dataset.name}", "hydra.sweep.dir=b"], "a b/ihdp"),
        (["-m", "seed=1,2", "hydra.run.dir=a", "hydra.sweep.dir=${hydra:job.name}"], "relerr"),
        (["--config-dir", "conf", "+experiment=mine"], "from_the_file"),
        (["hydra.run.dir=a", "out=b"], "b"),
    ],
)
def test_hydras_folders_are_used(quicker, call, words, folder):
    Path("conf/experiment").mkdir(parents=True)
    content = yaml.safe_dump({"hydra": {"run": {"dir": "from_the_file"}}})
    Path("conf/experiment/mine.yaml").write_text(f"# @package _global_\n{content}")
    code, printed = call("run", *quicker, *words)
    assert code == 0 and Path(folder, "report.html").is_file() and not Path("outputs").exists()
    assert ("not to Hydra's folder" in printed) == ("out=b" in words)


def test_info_prints_once():
    command = [sys.executable, "-m", "relerr", "run", "+experiment=ablation", "--info", "defaults"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (done.stdout + done.stderr).count("Defaults List") == 1 and "ablation" in done.stdout
