from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import relerr


@pytest.fixture
def study():
    """Simulates a confounded study, with a `compare` whose arguments can be overridden."""

    def simulate(rows=400, seed=1000):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame(rng.standard_normal((rows, 3)), columns=["a", "b", "c"])
        propensity = 1 / (1 + np.exp(-0.5 * X["a"]))
        treatment = (rng.random(rows) < propensity).astype(int)
        effect = 1 + X["a"]
        outcome = X["a"] + X["b"] + treatment * effect + 0.5 * rng.standard_normal(rows)
        candidates = {"good": effect + 0.1 * X["b"], "poor": effect + X["c"]}
        given = {"X": X, "treatment": treatment, "outcome": outcome, "candidates": candidates}

        def compare(**changes):
            return relerr.compare(**given | {"nuisance": "linear"} | changes)

        return SimpleNamespace(**given, effect=effect, propensity=propensity, compare=compare)

    return simulate
