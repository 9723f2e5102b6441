"""The library in a fresh process: it loads no harness, and leaves everything as it was."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import pickle, random, sys, warnings
import matplotlib, numpy as np, threadpoolctl
TORCH_FIRST = sys.argv[1] == "True"
if TORCH_FIRST:
    import torch
import relerr

def pools():
    return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

def state():
    found = [list(warnings.filters), random.getstate(), pickle.dumps(np.random.get_state())]
    found.append(dict(dict.items(matplotlib.rcParams)))
    if TORCH_FIRST:
        found += [torch.__config__.parallel_info(), torch.get_rng_state().tolist()]
    return found

rng = np.random.default_rng(0)
X, T = rng.normal(size=(120, 2)), rng.integers(2, size=120)
Y, candidates = X[:, 0] * T + rng.normal(size=120), {"a": X[:, 0], "b": X[:, 1]}
calls = [
    "relerr.compare(X, T, Y, candidates).save('out')",
    "relerr.Ensemble().fit(Y, T, X=X).effect(X)",
    "relerr.PairAverage(candidates).fit(Y, T, X=X).effect(X)",
]
if TORCH_FIRST:
    calls += [
        "relerr.select(X, T, Y, folds=2).effect(X)",
        "relerr.Scorer(X, T, Y, nuisance='boosting').score(X[:, 0])",
        "relerr.compare(X, T, Y, candidates, nuisance='constrained').summary()",
    ]
matplotlib.use("agg")
before, threads = state(), pools()
for call in calls:
    eval(call)
    assert state() == before, call
    assert pools().items() >= threads.items(), call

packages = ("datasets", "experiments", "report", "cli")
harness = ("hydra", "omegaconf", *(f"relerr.{name}" for name in packages))
assert not [name for name in sys.modules if name.startswith(harness)]
import torch
if len(set(threads.values()) - {1}) and not TORCH_FIRST:
    assert "max_threads() : 1\\n" not in torch.__config__.parallel_info()
    assert torch.get_num_threads() > 1
"""


@pytest.mark.parametrize("torch_first", [True, False])
def test_public_calls_leave_the_process_as_it_was(torch_first, tmp_path):
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    command = [sys.executable, "-c", PROGRAM, str(torch_first)]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


ON_THREADS = """
import threading, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np, threadpoolctl, relerr
from relerr.core.threads import one_thread
from relerr.core.warning_filters import muted

def blas():
    pools = threadpoolctl.threadpool_info()
    return {each["num_threads"] for each in pools if each["user_api"] == "blas"}

x, noise = np.random.default_rng(0).normal(size=(2, 300))
T, quick = np.arange(300) % 2, dict(nuisance="linear", jobs=1)
select = lambda: relerr.select(x, T, x * T + noise, "r_lasso", folds=2, **quick)
chosen, shown = select(), []
warnings.showwarning = lambda message, *_: shown.append(str(message))
warnings.simplefilter("always", relerr.RelerrWarning)
before = list(warnings.filters), blas()

def work(call):
    if call % 50 == 0:
        assert np.array_equal(select().effect(x), chosen.effect(x))
    chosen.effect(x * 1000 if call % 10 == 0 else x)

with ThreadPoolExecutor(4) as pool:
    list(pool.map(work, range(400)))
assert (warnings.filters, blas()) == before
assert len(shown) == 40 and "far outside" in shown[0], len(shown)

# The first thread in leaves first. The other keeps its limit and its mute, and they are its alone.
entered, left, seen = threading.Event(), threading.Event(), []
def other():
    with muted(), one_thread():
        entered.set()
        left.wait()
        warnings.warn("muted")
        seen.append(blas())
with muted(), one_thread():
    (thread := threading.Thread(target=other)).start()
    entered.wait()
warnings.warn("heard")
left.set()
thread.join()
assert seen == [{1}] and shown[40:] == ["heard"] and (warnings.filters, blas()) == before
"""


def test_calls_on_threads_leave_the_process_as_it_was_and_mute_no_other_thread(tmp_path):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", ON_THREADS]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
