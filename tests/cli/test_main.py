import subprocess
import sys

import pytest
import yaml

from relerr import __version__
from relerr.core.paths import CONF_DIR


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([], "Examples"),
        (["-h"], "compare"),
        (["run", "-h"], "dataset=ihdp"),
        (["--version"], __version__),
    ],
)
def test_help_answers_without_heavy_imports(words, expected):
    command = [sys.executable, "-X", "importtime", "-m", "relerr", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert expected in done.stdout
    assert "torch" not in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("rnu", "Did you mean 'run'"),
        ("run repeets=2", "Did you mean 'repeats'"),
        ("run +repeets=2", "Did you mean 'repeats'"),
        ("run network.lamda2=2", "Did you mean 'network.lambda2'"),
        ("run estimator=tarnet", "Did you mean 'estimators'"),
        ("run nuisance.linear.fold=3", "Did you mean 'nuisance.linear.folds'"),
        ("run dataset=ihpd", "Did you mean 'ihdp'"),
        ("run experiment=ablaton", "Did you mean 'ablation'"),
        ("run estimators=[tarnett,x_learner]", "Did you mean 'tarnet'"),
        ("run nuisances=[boost]", "Did you mean 'boosting'"),
        ("run network.heads=signsplit", "Did you mean 'sign_split'"),
        ("run level=90", "between 0 and 1"),
        ("run repeats=0", "1 or more"),
        ("run repeats=many", "repeats"),
        ("run network.rho=-1", "0 or more"),
        ("run shard=2 shards=2", "below shards=2"),
        ("run estimators=[tarnet]", "two or more"),
        ("run estimators=[tarnet,tarnet]", "each once"),
        ("run estimators=[tarnet,", "Cannot read"),
        ("run estimators=[absent.yaml,tarnet]", "does not exist"),
        ("run dataset=jobs nuisances=[oracle]", "no oracle"),
        ("run dataset=twins", "relerr fetch twins"),
        ("run device=gpu", "Unknown device"),
        ("run seed=1,2", "add -m"),
        ("run -m network.rho=1,-1", "0 or more"),
        ("run --repeats 2", "without dashes"),
        ("report nowhere", "holds no results"),
        ("cache clean", "Did you mean 'clear'"),
        ("reproduce dataset=ihdp", "Unknown setting"),
        ("reproduce only=tabel1", "Did you mean 'table1'"),
        ("reproduce only=table4", "notation"),
        ("reproduce only=table6 datasets=ihdp", "table6 is on jobs"),
        ("search ranges=papr", "Did you mean 'paper'"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, expected, call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RELERR_DATA_DIR", str(tmp_path / "empty"))
    code, printed = call(*words.split())
    assert code == 1 and expected in printed
    assert not list(tmp_path.iterdir())


def test_cfg_job_prints_the_config(relerr_command):
    config = yaml.safe_load(
        relerr_command("run", "dataset=jobs", "network.rho=7", "--cfg", "job").stdout
    )
    assert (config["repeats"], config["network"]["lambda1"], config["network"]["rho"]) == (20, 1, 7)


@pytest.mark.parametrize("path", sorted(CONF_DIR.glob("recipe/*")), ids=lambda path: path.stem)
def test_every_recipe_sets_its_own_values(path):
    from relerr.cli.overrides import compose_config, hydra_context
    from relerr.cli.resolve import plain_config

    with hydra_context():
        network = plain_config(compose_config(["dataset=jobs", f"recipe={path.stem}"]))["network"]
    assert (
        yaml.safe_load(path.read_text()).get("network", {"lambda1": 1}).items() <= network.items()
    )
    assert network["warm_start"] == (not path.stem.startswith(("cold", "as_printed")))
