"""What must not change a result, across criteria and options, on both sides of each threshold."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

import relerr
from relerr.inference import pairs, ranking, statistics
from relerr.scoring import sizes

ROWS = 900
LABELS = np.array(["none", "mail", "call"])
BY_ROW = ("X", "treatment", "outcome", "weights", "clusters", "folds", "cost")
# Nuisances that learn nothing give scores that do not depend on how the folds fall.
FIXED = {"outcome": DummyRegressor(strategy="constant", constant=0.0)}
DESIGNS = [
    ("error", "weights clusters"),
    ("error", "arms rare"),
    ("qini", "folds lower"),
    ("qini", "arms weights"),
    ("autoc", "overlap rare"),
    ("policy", "arms folds cost"),
    ("policy", "overlap weights cost lower"),
]


@pytest.fixture(params=["short", "long"])
def size(request, monkeypatch):
    if request.param == "long":
        monkeypatch.setattr(sizes, "MOST_FITTED_ROWS", 600)
        monkeypatch.setattr(statistics, "BLOCK_ROWS", 256)
        monkeypatch.setattr(ranking, "_MOST_SORTED_ROWS", 400)
        monkeypatch.setattr(ranking, "_QUANTILE_BINS", 150)
        monkeypatch.setattr(pairs, "MOST_EXAMINED_PAIRS", 1)


def trial(criterion, features):
    """Its rows alternate between two products, as those of a sorted table do."""
    rng, features = np.random.default_rng(3), features.split()
    X = pd.DataFrame(rng.normal(size=(ROWS, 2)), columns=["a", "b"])
    X["product"] = np.arange(ROWS) % 2
    labels = LABELS[: 3 if "arms" in features else 2]
    arm, effect = rng.integers(len(labels), size=ROWS), (X.a + 2 * X["product"]).to_numpy()
    outcome = rng.normal(X.b + (arm > 0) * effect)
    candidates = {
        name: pd.DataFrame({label: rng.normal(effect, noise) for label in labels[1:]})
        for name, noise in (("good", 0.3), ("fair", 0.6), ("poor", 2))
    }
    optional = {
        "weights": {"weights": rng.integers(1, 4, ROWS)},
        "clusters": {"clusters": rng.integers(90, size=ROWS)},
        "folds": {"folds": rng.integers(3, size=ROWS)},
        "cost": {"cost": rng.uniform(0, 0.5, ROWS), "budget": 0.15},
        "lower": {"better": "lower"},
        "overlap": {"population": "overlap"},
        "rare": {"outcome": 1.0 * (outcome > 3)},
    }
    given = {"X": X, "treatment": labels[arm], "outcome": outcome, "candidates": candidates}
    given |= {"criterion": criterion, "control": "none", "propensity": 1 / len(labels)}
    for feature in features:
        given |= optional.get(feature, {})
    return given


def compare(given, nuisance=FIXED):
    if len(set(given["treatment"])) == 2:
        given = given | {"candidates": {k: v.iloc[:, 0] for k, v in given["candidates"].items()}}
    return relerr.compare(**given, nuisance=nuisance, jobs=1)


def rows_of(given, rows):
    def take(values):
        is_table = isinstance(values, pd.DataFrame)
        return values.iloc[rows].reset_index(drop=True) if is_table else values[rows]

    taken = {key: take(given[key]) for key in BY_ROW if key in given}
    return given | taken | {"candidates": {k: take(v) for k, v in given["candidates"].items()}}


def assert_same(found, expected, unit=1.0):
    """The best set's critical values are simulated, so what rests on them may differ a little."""
    assert found.best_set == expected.best_set
    np.testing.assert_allclose(found.pairs.p_value, expected.pairs.p_value, rtol=1e-4, atol=1e-12)
    assert (found.rows_to_decide or 0) == pytest.approx(expected.rows_to_decide or 0, rel=0.05)
    for measure, power in {"gain": 2, "slope": 0, "qini": 1, "autoc": 1, "policy_value": 1}.items():
        ours, theirs = (each.models.filter(like=measure).to_numpy() for each in (found, expected))
        np.testing.assert_allclose(ours[:, 0], theirs[:, 0] * unit**power, rtol=1e-5)
        np.testing.assert_allclose(np.diff(ours), np.diff(theirs) * unit**power, rtol=0.02)


@pytest.mark.parametrize(("criterion", "features"), DESIGNS)
def test_the_order_of_rows_and_columns_and_the_names_of_arms(size, criterion, features):
    given = trial(criterion, features)
    names = {"none": "z", "mail": "y", "call": "x"}  # their sorted order changes too
    other = rows_of(given, np.random.default_rng(0).permutation(ROWS))
    other["X"], other["control"] = other["X"].iloc[:, ::-1], "z"
    other["treatment"] = np.array([names[each] for each in other["treatment"]])
    other["candidates"] = {k: v.rename(columns=names) for k, v in other["candidates"].items()}
    assert_same(compare(other), compare(given))


@pytest.mark.parametrize(("criterion", "features"), DESIGNS[1::2])
def test_the_unit_of_the_outcome(size, criterion, features):
    given, unit = trial(criterion, features) | {"propensity": None}, 1e-4
    other = given | {key: given[key] * unit for key in ("outcome", "cost") if key in given}
    other["candidates"] = {name: each * unit for name, each in given["candidates"].items()}
    assert_same(compare(other, "linear"), compare(given, "linear"), unit)


@pytest.mark.parametrize("features", ["weights cost folds", "weights cost arms"])
def test_a_whole_number_weight_moves_an_estimate_as_repeated_rows_do(size, features):
    given = trial("policy", features)
    repeated = rows_of(given, np.repeat(np.arange(ROWS), given["weights"])) | {"weights": None}
    weighted, copied = (compare(each).models for each in (given, repeated))
    for measure in ("gain", "slope", "qini", "autoc", "policy_value"):
        half_width = weighted[f"{measure}_high"] - weighted[measure]
        assert (abs(weighted[measure] - copied[measure]) < 0.1 * half_width).all()
    np.testing.assert_allclose(weighted.gain, copied.gain)


@pytest.mark.parametrize("propensity", ["known", "estimated"])
def test_one_contrast_among_several_agrees_with_that_contrast_alone(size, propensity):
    rng, rows, chances = np.random.default_rng(1), 6000, [0.3, 0.69, 0.01]
    if rows > sizes.MOST_FITTED_ROWS:
        sizes.MOST_FITTED_ROWS = 5000  # the fixture restores it
    X, arm = rng.normal(size=(rows, 2)), rng.choice(3, rows, p=chances)
    given = {"X": X, "treatment": arm, "outcome": rng.normal(X[:, 0] + (arm > 0)), "control": 0}
    given |= {"candidates": {"one": 1.0}, "nuisance": "linear", "jobs": 1}
    given |= {"propensity": dict(enumerate(chances)) if propensity == "known" else None}
    among = relerr.compare(**given).average_effect["2"]
    alone = relerr.compare(**given, treated=2).average_effect
    half_width = alone.high - alone.estimate
    assert among.estimate == pytest.approx(alone.estimate, abs=0.5 * half_width)
    assert among.high - among.estimate == pytest.approx(half_width, rel=0.15)
