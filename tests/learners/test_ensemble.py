import pickle

import numpy as np
import pandas as pd
import pytest

from relerr import Ensemble, RelerrError
from relerr.core.errors import RelerrWarning
from relerr.core.formulas import formula_of

OWN = ["stack", "constant", "sparse_linear", "effect_forest", "fallback"]


def fast_wave(X):
    return 3 * np.sin(40 * X[:, 0])


class KnowsTheWave:
    def fit(self, Y, T, *, X):
        self.rows = len(Y)

    def effect(self, X):
        return fast_wave(X)


class Memorises:
    """Perfect on the rows that it was fitted on, and useless on others."""

    def fit(self, Y, T, *, X):
        self.seen = dict(zip(X[:, 0], 2 * (2 * T - 1) * Y, strict=True))

    def effect(self, X):
        return np.array([self.seen.get(value, 50.0) for value in X[:, 0]])


class Fails(KnowsTheWave):
    def effect(self, X):
        return np.full(len(X), np.nan)


def draw(rows, effect):
    rng = np.random.default_rng(1000)
    X, T = rng.normal(size=(rows, 2)), rng.integers(2, size=rows)
    return X, T, X[:, 1] + T * effect(X) + rng.normal(scale=0.5, size=rows)


@pytest.fixture(scope="module")
def messy():
    X, T, Y = draw(300, lambda X: 2.0 * (X[:, 0] > 0))
    table = pd.DataFrame({
        "region": np.where(X[:, 0] > 0, "north", "south"),
        "income": np.where(np.arange(300) % 10 == 0, np.nan, X[:, 1]),
        "year": 2020,
    })  # fmt: skip
    return table, Ensemble(seed=1000).fit(Y, T, X=table)


def test_recovers_an_effect_from_messy_covariates(messy):
    table, model = messy
    assert np.abs(model.effect(table) - 2 * (table.region == "north")).mean() < 0.2
    assert list(model.weights) == OWN
    assert model.weights["s_learner"] == model.weights["x_learner"] == 0  # as 0.1.0 named them
    with pytest.raises(KeyError):
        model.weights["t_learner"]
    assert min(model.weights.values()) >= 0 and sum(model.weights.values()) == pytest.approx(1)


def test_a_fitted_ensemble_survives_pickling(messy):
    table, model = messy
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.effect(table), model.effect(table))


def test_weight_goes_to_the_candidate_that_is_right_out_of_fold():
    X, T, Y = draw(150, fast_wave)
    given = KnowsTheWave()
    model = Ensemble({"fallback": given, "memory": Memorises()}).fit(Y, T, X=X)
    assert model.weights["fallback"] > 0.7  # a candidate keeps its name
    assert model.weights["memory"] == model.weights["own fallback"] == 0
    assert np.corrcoef(model.effect(X + 1), fast_wave(X + 1))[0, 1] > 0.95
    assert not hasattr(given, "rows")


def test_the_effect_follows_the_unit_in_a_small_sample():
    X, T, Y = draw(30, lambda X: X[:, 0])
    plain, scaled = (Ensemble().fit(unit * Y, T, X=X).effect(X) for unit in (1, 1e-6))
    np.testing.assert_allclose(scaled, 1e-6 * plain, rtol=1e-5)


def rmse(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.fixture
def few_families(monkeypatch):
    """The slow families and further rounds add nothing to what these tests look at."""
    families = ["splines", "boosting", "ridge"]
    monkeypatch.setattr("relerr.nuisance.stack.outcome._families_for", lambda *_: families)
    monkeypatch.setattr("relerr.learners.ensemble.learner_rounds", lambda _: 2)


def test_a_faint_constant_effect_is_not_shrunk_towards_zero(few_families):
    X, T, Y = draw(600, lambda X: 0.04)
    adjusted = np.linalg.lstsq(np.c_[T, X, np.ones(600)], Y)[0][0]
    model = Ensemble(jobs=1).fit(Y, T, X=X, propensity=0.5)
    assert model.effect(X).mean() == pytest.approx(adjusted, abs=0.01)
    assert max(model.weights.values()) < 0.7  # nothing tells the members apart


def test_a_known_propensity_is_used(few_families):
    """It depends on a stratum that X lacks, and that is unrelated to the outcome."""
    X, T, Y = draw(200, lambda X: 1)
    chances = [np.where(np.arange(200) % 2 == T, 0.6, 0.4), 0.5]
    first, second = (Ensemble(jobs=1).fit(Y, T, X=X, propensity=e).effect(X) for e in chances)
    assert rmse(first, second) > 1e-3


def test_a_propensity_that_the_arms_contradict_is_warned_of(few_families):
    rng = np.random.default_rng(1000)
    X = pd.DataFrame(rng.normal(size=(300, 2)), columns=["age", "visits"])
    chance = 1 / (1 + np.exp(-1.5 * X["age"]))
    with pytest.warns(RelerrWarning, match="differ in 'age'"):
        Ensemble(jobs=1).fit(X["age"], rng.random(300) < chance, X=X, propensity=1 - chance)


def test_clusters_keep_their_noise_from_passing_as_effects(few_families):
    rng, who = np.random.default_rng(1000), np.repeat(np.arange(100), 6)
    X, T = rng.normal(size=(100, 3))[who], rng.integers(2, size=100)[who]
    Y, new = rng.normal(size=100)[who] + T + rng.normal(size=600) / 2, rng.normal(size=(200, 3))
    # Without the groups, the effects of new rows vary several times as much.
    assert Ensemble(jobs=1).fit(Y, T, X=X, groups=who).effect(new).std() < 0.15


@pytest.mark.parametrize("flat_when_treated", [True, False])
def test_rows_without_overlap_get_the_smoothest_model_that_fits(few_families, flat_when_treated):
    rng = np.random.default_rng(1000)
    X = rng.normal(size=(1200, 3))
    T = rng.random(1200) < 1 / (1 + np.exp(4 + 3 * X[:, 0]))
    untreated = 2 * X[:, 0] + X[:, 1] + np.maximum(X[:, 0], 0) ** 2
    effect = -untreated if flat_when_treated else np.ones(1200)
    Y = untreated + T * effect + rng.normal(size=1200)
    model, away = Ensemble(jobs=1).fit(Y, T, X=X), X[:, 0] > 0.5
    found = model.effect(X)
    assert rmse(found[away], effect[away]) < 0.1 * rmse(untreated[away], untreated[T].mean())
    assert 0.3 < model.weights["fallback"] < 0.9
    assert sum(model.weights.values()) == pytest.approx(1)
    np.testing.assert_allclose(formula_of(model._effects[0])(X)[:, 0], found, atol=1e-5)
    if flat_when_treated:
        in_cents = Ensemble(jobs=2).fit(7 - 100 * Y, T, X=X).effect(X)
        np.testing.assert_allclose(in_cents, -100 * found, atol=1e-2)


def test_arms_that_never_meet_get_a_regression_and_a_warning(few_families):
    X, _, _ = draw(300, lambda X: 0)
    T, noise = X[:, 0] > 0, np.random.default_rng(1).normal(size=300)
    with pytest.warns(RelerrWarning, match="all but decide"):
        model = Ensemble(jobs=1).fit(X[:, 1] + T + noise / 2, T, X=X)
    assert rmse(model.effect(X), 1) < 0.5


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Ensemble().effect([[0.0]]), "not fitted"),
        (lambda: Ensemble().weights, "not fitted"),
        (lambda: Ensemble({"stack": KnowsTheWave()}), "rename"),
        (lambda: Ensemble({"scores": np.zeros(3)}), "'scores' cannot be refitted"),
        (lambda: Ensemble([KnowsTheWave]), "cannot be refitted"),
        (lambda: Ensemble(KnowsTheWave()), "dict or a list"),
        (lambda: Ensemble(seed=0.5), "whole number"),
        (lambda: Ensemble(jobs=0), "jobs=0"),
        (lambda: Ensemble().set_params(seed="a").fit([1, 2], [0, 1]), "whole number"),
    ],
)
def test_misuse_is_explained(action, message):
    with pytest.raises(RelerrError, match=message):
        action()


def test_a_failing_candidate_is_named():
    X, T, Y = draw(30, fast_wave)
    with pytest.raises(RelerrError, match=r"'broken' failed.*NaN"):
        Ensemble({"broken": Fails()}).fit(Y, T, X=X)


def test_a_column_that_is_set_in_one_arm_is_warned_of(few_families):
    rng = np.random.default_rng(1000)
    T = rng.integers(2, size=300)
    X = pd.DataFrame({"age": rng.normal(size=300), "opened": T * (rng.random(300) < 0.6)})
    with pytest.warns(RelerrWarning, match="Only treated rows have certain values of 'opened'"):
        Ensemble(jobs=1).fit(5 * X["opened"] + rng.normal(size=300), T, X=X)
