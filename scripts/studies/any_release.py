"""Fits through relerr's public interface alone, so that any release can be measured.

`InCheckout` runs them in a process that imports relerr from another folder.
"""

import inspect
import os
import pickle
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stdout

import numpy as np


def ensemble(X, treatment, outcome, new, seed, propensity=None):
    import relerr

    model = relerr.Ensemble(seed=seed)
    if hasattr(model, "jobs"):
        model.jobs = 1
    takes_it = "propensity" in inspect.signature(model.fit).parameters
    known = {"propensity": propensity} if takes_it else {}
    return model.fit(outcome, treatment, X=X, **known).effect(new)


def intervals(test, train, candidates, seed):
    """The pairs' δ intervals under the default nuisance, as (first, second, low, high)."""
    import relerr

    one_job = {"jobs": 1} if "jobs" in inspect.signature(relerr.compare).parameters else {}
    pairs = relerr.compare(*test, candidates, train=train, seed=seed, **one_job).pairs
    return list(pairs[["first", "second", "ci_low", "ci_high"]].itertuples(index=False, name=None))


def timed(function, *arguments):
    """The result and its CPU seconds. What the function prints goes to stderr."""
    with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
        started = time.process_time()
        return function(*arguments), time.process_time() - started


def warm_up():
    """Keeps the imports out of the first fit's time."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2))
    timed(ensemble, X, np.arange(100) % 2, X[:, 0] + rng.normal(size=100), X, 0)


class InCheckout:
    """Called like `timed`, with a function of this file."""

    def __init__(self, checkout):
        if not (checkout / "relerr" / "__init__.py").is_file():
            raise SystemExit(f"{checkout} holds no relerr package: name a checkout's top folder.")
        self._process = subprocess.Popen(
            [sys.executable, __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(checkout.resolve())},
        )

    def __call__(self, function, *arguments):
        pickle.dump((function.__name__, arguments), self._process.stdin)
        self._process.stdin.flush()
        try:
            return pickle.load(self._process.stdout)
        except EOFError:
            raise SystemExit("The other checkout's fit failed: see its error above.") from None


if __name__ == "__main__":
    warm_up()
    while sys.stdin.buffer.peek(1):
        name, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(timed(globals()[name], *arguments), sys.stdout.buffer)
        sys.stdout.buffer.flush()
