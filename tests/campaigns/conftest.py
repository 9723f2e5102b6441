"""A shop whose effects are known, and models chosen for it."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import relerr

COST = 0.5


def customers(rows, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(size=rows)})


def effects(X, arms):
    arms = np.asarray(arms).astype(str)
    return np.isin(arms, ["1", "mail"]) * (0.2 + X["a"]) + (arms == "call") * (0.2 - X["a"])


def spend(X, arms, scale=1.0, seed=0):
    noise = np.random.default_rng(seed).normal(size=len(X))
    return (5 + 3 * X["b"] + scale * effects(X, arms) + noise).rename("spend")


def earns(X, arms):
    return np.mean(effects(X, arms) - COST * ~pd.Series(arms).isin([0, "none"]).to_numpy())


def chosen(labels, **options):
    X, arms = customers(1500, 1), np.resize(np.array(labels, dtype=object), 1500)
    options |= {"cost": COST, "propensity": 1 / len(labels), "nuisance": "linear", "jobs": 1}
    return relerr.select(X, arms, spend(X, arms), "r_lasso", folds=2, control=labels[0], **options)


@pytest.fixture(scope="session")
def shop(tmp_path_factory):
    folder = chosen([0, 1]).save_model(tmp_path_factory.mktemp("model"))
    model, X = relerr.load_model(folder), customers(4000, 2)
    return SimpleNamespace(folder=folder, model=model, X=X, spend=spend, earns=earns, cost=COST)


@pytest.fixture(scope="session")
def three_arms():
    return chosen(["none", "mail", "call"])
