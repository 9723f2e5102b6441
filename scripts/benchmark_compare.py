"""Time `relerr.compare` against CausalML's `dr_score`, and against itself on ten times the rows.

    python scripts/benchmark_compare.py [--rows 100000] [--rival-python PATH]

Each call runs in a fresh process on the same simulated data: 30 covariates and 5 candidates.
Both tools use their defaults. Times leave out simulating and importing; peak memory includes both.
CausalML is no dependency of relerr: install it here, or name a Python that has it. Unix only.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd

COVARIATES, CANDIDATES, GROWTH = 30, 5, 10
MOST_TIME_OVER_RIVAL, MOST_TIME_OVER_SMALL, MOST_GIGABYTES = 1, 12, 4


def simulate(rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, pd.DataFrame]:
    rng = np.random.default_rng(1000)
    X = rng.standard_normal((rows, COVARIATES))
    treatment = (rng.random(rows) < 1 / (1 + np.exp(-0.6 * X[:, 0] + 0.4 * X[:, 1]))).astype(int)
    effect = 1 + X[:, 0] + np.sin(2 * X[:, 2])
    outcome = X[:, 0] + X[:, 1] * X[:, 3] + treatment * effect + rng.standard_normal(rows)
    predictions = {
        f"model_{index}": effect + 0.2 * (index + 1) * X[:, 4 + index]
        for index in range(CANDIDATES)
    }
    return X, treatment, outcome, pd.DataFrame(predictions)


def prepare(tool: str, rows: int) -> Callable[[], object]:
    X, treatment, outcome, predictions = simulate(rows)
    if tool == "causalml":
        from causalml.metrics import dr_score

        table = predictions.assign(w=treatment, y=outcome)
        return lambda: dr_score(table, X=X, return_ci=True, random_state=0)
    # relerr imports these on first use; that would flatter the ratio of its two sizes.
    import lightgbm  # noqa: F401

    import relerr.nuisance.stack.stacked

    compare = relerr.compare
    return lambda: compare(X, treatment, outcome, predictions)


def measure_here(tool: str, rows: int) -> dict[str, float]:
    call = prepare(tool, rows)
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {"wall": wall, "cpu": cpu, "gigabytes": peak / 1e9}


def measure(python: str, tool: str, rows: int) -> dict[str, float]:
    command = [python, __file__, "--only", tool, "--rows", str(rows)]
    child = subprocess.run(command, capture_output=True, text=True)
    if child.returncode:
        raise SystemExit(f"{tool} failed on {rows:,} rows:\n{child.stderr[-2000:]}")
    cost = json.loads(child.stdout.splitlines()[-1])
    print(
        f"{tool:<9}{rows:>10,} rows {cost['wall']:7.1f} s {cost['cpu']:7.1f} CPU s "
        f"{cost['gigabytes']:5.2f} GB",
        flush=True,
    )
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=100_000, help="the smaller size")
    parser.add_argument("--rival-python", default=sys.executable, help="a Python with causalml")
    parser.add_argument("--only", choices=["relerr", "causalml"], help="one measurement, as JSON")
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure_here(options.only, options.rows)))
        return
    rival = measure(options.rival_python, "causalml", options.rows)
    small = measure(sys.executable, "relerr", options.rows)
    large = measure(sys.executable, "relerr", GROWTH * options.rows)
    for label, value, most in (
        ("time over dr_score's", small["wall"] / rival["wall"], MOST_TIME_OVER_RIVAL),
        (
            f"time growth for {GROWTH}x the rows",
            large["wall"] / small["wall"],
            MOST_TIME_OVER_SMALL,
        ),
        ("peak memory in GB", large["gigabytes"], MOST_GIGABYTES),
    ):
        print(
            f"{label}: {value:.2f} (goal: at most {most}; {'met' if value <= most else 'missed'})"
        )


if __name__ == "__main__":
    main()
