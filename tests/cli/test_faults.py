"""What goes wrong in running: edits, failures, time-outs, consoles and missing libraries."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from relerr.cli import launch
from relerr.cli.launch import _cause
from relerr.cli.main import main
from relerr.core import provenance
from relerr.core.paths import PACKAGE_DIR
from relerr.experiments.repeat import _check_once
from relerr.experiments.user_code import UserCode

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and a shell")


def edit(name):
    with Path(name).open("a") as source:
        source.write("# edited\n")


def test_repeats_of_edited_code_are_never_mixed(quicker, call, fits):
    words = ["run", *quicker, "shards=2"]
    call(*words, "out=parts/0")
    edit("own_models.py")
    code, printed = call(*words, "shard=1", "out=parts/0")
    assert code == 1 and "estimator.loose (own_models," in printed and fits() == 2
    call(*words, "shard=1", "out=parts/1")
    code, printed = call("report", "parts")
    assert code == 1 and "2 versions of the code of estimator." in printed


def test_an_edit_before_a_job_starts_is_noticed(quicker, call, monkeypatch):
    _check_once.cache_clear()  # as in a new process
    monkeypatch.setattr("relerr.cli.run_plan.Plan.claim_folders", lambda _: edit("own_models.py"))
    code, printed = call("run", *quicker)
    assert code == 1 and "edited after the run began" in printed


def test_the_digest_follows_imports_and_nothing_else(tmp_path, monkeypatch):
    sources = {
        "kit/__init__.py": "",
        "kit/model.py": "import importlib\nloaded = importlib.import_module('kit_by_name')\n"
        "def fit():\n    from . import late\n",
        "kit/late.py": "import kit_shared, kit_absent",
        "kit_shared.py": "",
        "kit_by_name.py": "",
        "kit/unused.py": "",
    }
    (tmp_path / "kit").mkdir()
    monkeypatch.chdir(tmp_path)
    for name, source in sources.items():
        Path(name).write_text(source + "\n")
    monkeypatch.syspath_prepend(tmp_path)
    for name in sources:
        before = UserCode.of(("kit.model",))
        edit(name)
        assert (UserCode.of(("kit.model",)) == before) == (name == "kit/unused.py"), name


def test_the_cache_key_covers_config_resolution(tmp_path, monkeypatch):
    names = ["cli/components.py", "cli/resolve.py", "nuisance/linear.yaml", "report/run.py"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.setattr(provenance, "PACKAGE_DIR", tmp_path)
    monkeypatch.setattr(provenance, "CONF_DIR", tmp_path)
    digest = provenance.code_version.__wrapped__
    for name in names:
        before = digest()
        edit(tmp_path / name)
        assert (digest() == before) == name.startswith("report"), name


def test_failing_everywhere_exits_1_and_the_mended_code_resumes(quicker, call, results):
    words = ["run", *quicker, "+estimator.tight.fails=always"]
    Path("tight.yaml").write_text("_target_: mine.Own")
    source = Path("own_models.py").read_text().replace("RidgePerArm", "Own")
    Path("mine.py").write_text(source)
    code, printed = call(*words, "out=out")
    assert code == 1 and "tight failed in every repeat" in printed and "never any luck" in printed

    Path("mine.py").write_text(source.replace('== "always"', "== 0"))
    Path("failed").touch()
    del sys.modules["mine"]
    code, printed = call(*words, "out=out")
    assert code == 0 and "Trying again" in printed and not Path("out/failures.csv").exists()
    assert len(pd.read_csv("out/pairs.csv")) == 2


def test_a_run_of_the_first_release_resumes(quicker, call, fits):
    call("run", *quicker, "repeats=1", "cache=false", "out=out")
    path = Path("out/repeats/00000.json")
    stored = Path(__file__).parents[1] / "stored/1/sweep/network.weight=signed/repeats/00000.json"
    record = json.loads(path.read_text()) | {"code": "older"}
    path.write_text(json.dumps({key: record[key] for key in json.loads(stored.read_text())}))
    code, printed = call("run", *quicker, "cache=false", "out=out")
    assert code == 0 and "another version" in printed and fits() == 4


def test_a_changed_default_is_refused_with_the_words_that_resume(quicker, call, fits):
    call("run", *quicker, "out=out")
    Path("tight.yaml").write_text("_target_: own_models.RidgePerArm\npenalty: 5")
    code, printed = call("run", *quicker, "out=out")
    words = printed.partition("Give ")[2].partition(" to resume")[0].split()
    assert code == 1 and call("run", *quicker, *words, "out=out")[0] == 0 and fits() == 4


@posix
def test_a_timed_out_job_is_requeued_or_named_but_never_a_failure(quicker, call):
    words = ["run", *quicker, "+estimator.tight.fails=time_out", "hydra/launcher=submitit_local"]
    words += ["hydra.launcher.timeout_min=5", "repeats=1", "out=out"]
    code, printed = call(*words, "+hydra.launcher.max_num_timeout=0")
    assert code == 1 and "timed-out too many times" in printed and "timeout_min" in printed
    assert not list(Path().glob("out/repeats/*"))

    Path("failed").unlink()
    assert call(*words)[0] == 0 and Path("failed").exists()
    assert len(pd.read_csv("out/pairs.csv")) == 1 and not Path("out/failures.csv").exists()


def test_the_device_is_chosen_where_the_job_runs(quicker, call, monkeypatch):
    import torch

    def start_on_a_node_with_a_gpu(plan):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
        launch.run_stages([plan.settings], 1)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(launch, "_launch", start_on_a_node_with_a_gpu)
    code, printed = call("run", *quicker, "device=cuda")
    assert code == 1 and "no such GPU" in printed and not Path("outputs").exists()
    for device in ("auto", "cuda"):
        words = [f"device={device}", "hydra/launcher=slurm", "repeats=1", f"out={device}"]
        assert call("run", *quicker, *words)[0] == 0
        assert json.loads(Path(device, "repeats/00000.json").read_text())["device"] == "cuda"


@posix
def test_a_launchers_error_shows_its_cause(quicker, call, monkeypatch, tmp_path):
    for name in ("sbatch", "srun"):
        Path(name).write_text("#!/bin/sh\necho 'error: invalid partition: fast' >&2\nexit 1\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    code, printed = call("run", *quicker, "hydra/launcher=slurm", "out=out")
    assert code == 1 and "invalid partition: fast" in printed and "out/launcher" in printed

    log = (
        "Job failed with trace:\n-----\nTraceback:\n  File x\nImportError: no mine\n-----\nSee logs"
    )
    assert _cause(RuntimeError(log)) == "ImportError: no mine"


@pytest.mark.parametrize("command", ["compare", "run", "own target"])
def test_a_missing_openmp_library_takes_one_line(command, quicker, relerr_command):
    """In a process of its own, where no other test's thread can import the real LightGBM."""
    Path("lightgbm.py").write_text(
        "raise OSError('dlopen(lib_lightgbm.dylib): Library not loaded: @rpath/libomp.dylib\\n"
        "  Referenced from: lib_lightgbm.dylib')"
    )
    Path("tight.yaml").write_text("_target_: lightgbm.LGBMRegressor")
    Path("x.csv").write_text(
        "x,t,y,a,b" + "".join(f"\n{n % 9},{n % 2},{n % 7},1,2" for n in range(300))
    )
    words = {
        "compare": ["compare", "data=x.csv", "treatment=t", "outcome=y", "candidates=[a,b]"],
        "run": ["run", *quicker, "estimators=[loose.yaml,middle.yaml]", "nuisances=[boosting]"],
        "own target": ["run", *quicker],
    }[command]
    done = relerr_command(*words, *["nuisance=boosting"] * (command == "compare"))
    printed = done.stdout + done.stderr
    assert done.returncode == 1 and "brew install libomp" in printed and printed.count("\n") == 1


def test_running_out_of_memory_takes_one_line(quicker, call, monkeypatch):
    monkeypatch.setattr("relerr.datasets.ihdp.Ihdp.split", lambda *_: bytearray(2**62))
    code, printed = call("run", *quicker)
    assert code == 1 and printed.startswith("relerr: out of memory") and printed.count("\n") == 1


def test_a_narrow_console_gets_stand_ins_in_aligned_tables(quicker, call, monkeypatch):
    call("run", *quicker, "out=out")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert main(["report", "out"]) == 0 and main(["δ±"]) == 1
    printed = sys.stdout.buffer.getvalue().decode()
    assert "true delta" in printed and "sqrt PEHE" in printed and "\\" not in printed
    table = [
        line for line in printed.splitlines() if line.startswith(("Estimator", "loose  ", "tight"))
    ]
    assert len(table) == 3 and " +/- " in table[1] and len(set(map(len, table))) == 1
    assert b"'delta+/-'" in sys.stderr.buffer.getvalue()


def test_a_terminal_gets_a_progress_bar(quicker, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    assert main(["run", *quicker]) == 0 and "2/2 repeats" in terminal.getvalue()


STUB_PYTHON = """#!/bin/sh
case "$1 $2" in
  "-c "*) exec {real} -c "import sys; sys.version_info = (3, {minor}); $2";;
  "-m venv") rm -r .venv; mkdir -p .venv/bin; cp "$0" .venv/bin/python;;
  "-m pip") [ "$3" = --version ] || [ {minor} = 12 ];;
esac
"""


@posix
@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_install_recovers_from_an_unsupported_python(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(PACKAGE_DIR.parent / name, tmp_path)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for name, minor in (("old", 9), (".venv/bin/python", 9), ("good", 12)):
        (tmp_path / name).write_text(STUB_PYTHON.format(real=sys.executable, minor=minor))
        (tmp_path / name).chmod(0o755)

    def install(python):
        command = ["make", "install", f"PYTHON=./{python}"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    refused = install("old")
    assert refused.returncode and "make install PYTHON=" in refused.stderr
    assert install("good").returncode == 0 and (tmp_path / ".venv/.installed").exists()
