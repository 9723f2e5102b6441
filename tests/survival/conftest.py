"""A trial whose times are exponential, so that its effects have a closed form."""

import numpy as np
import pandas as pd

HORIZON = 365
QUICK = {"nuisance": "linear", "jobs": 1}


def patients(rows, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, 2)), columns=["age", "gene"])


def rate(X, arm):
    return np.exp(0.8 * X["age"] - np.asarray(arm) * (0.3 + 0.6 * X["gene"])) / 400


def effect(X, target="rmst", arm=1):
    control, treated = rate(X, 0), rate(X, arm)
    if target == "survival":
        return np.exp(-treated * HORIZON) - np.exp(-control * HORIZON)
    return np.expm1(-control * HORIZON) / control - np.expm1(-treated * HORIZON) / treated


def followed(X, arm, seed=0, leaving=1.0):
    """The old, who die first, also leave first, and more so if they are treated."""
    death, lost = np.random.default_rng([1, seed]).exponential(size=(2, len(X)))
    death = death / rate(X, arm)
    with np.errstate(divide="ignore"):
        lost = lost * 900 / leaving / np.exp(np.asarray(arm) * (0.4 + 0.7 * X["age"]))
    return X.assign(arm=arm, days=np.minimum(death, lost), died=(death <= lost).astype(int))


def trial(rows, seed=0, arms=2, **options):
    return followed(patients(rows, seed), np.arange(rows) % arms, seed, **options)


def columns(data):
    return data[["age", "gene"]], data["arm"], data["days"]
