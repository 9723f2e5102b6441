import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from relerr import RelerrError
from relerr.core.building import build
from relerr.core.sample import Sample
from relerr.estimators.adapter import fit_effect, fit_target
from relerr.estimators.candidates import predicted_effects
from relerr.selection.learners import named_learners

RNG = np.random.default_rng(1000)
X, T = RNG.normal(size=(240, 2)), np.arange(240) % 2
Y = X[:, 1] + T * (1 + X[:, 0]) + RNG.normal(size=240)
WEIGHTED = Sample(X, T, Y, weights=np.where(Y > 1, 1, 4), clusters=np.arange(240) // 4)


def least_squares(weights):
    control, treated = (
        LinearRegression().fit(X[a == T], Y[a == T], weights[a == T]) for a in (0, 1)
    )
    return treated.predict(X) - control.predict(X)


class TwoModels(BaseEstimator):
    """The convention of scikit-uplift."""

    def __init__(self, estimator_trmnt, estimator_ctrl):
        self.estimator_trmnt, self.estimator_ctrl = estimator_trmnt, estimator_ctrl

    def fit(self, X, y, treatment, estimator_trmnt_fit_params=None, estimator_ctrl_fit_params=None):
        treated = treatment == 1
        self.estimator_trmnt.fit(X[treated], y[treated], **estimator_trmnt_fit_params or {})
        self.estimator_ctrl.fit(X[~treated], y[~treated], **estimator_ctrl_fit_params or {})
        return self

    def predict(self, X):
        return self.estimator_trmnt.predict(X) - self.estimator_ctrl.predict(X)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def test_weights_reach_the_innermost_model_in_every_convention():
    from econml.metalearners import TLearner

    uplift = TwoModels(LinearRegression(), scaled(LinearRegression()))
    search = GridSearchCV(scaled(LinearRegression()), {"standardscaler__with_std": [True, False]})
    plain = scaled(LinearRegression())
    for learner in (plain, search, scaled(search), uplift, scaled(uplift), TLearner(models=plain)):
        fitted = fit_effect(learner, WEIGHTED)
        assert fitted.effect(X) == pytest.approx(least_squares(WEIGHTED.weights)), learner
        assert not fitted.lacks
    for learner in (scaled(KNeighborsRegressor()), TLearner(models=KNeighborsRegressor())):
        assert fit_effect(learner, WEIGHTED).lacks == {"weights"}


def test_a_search_scores_with_the_weights_and_keeps_clusters_whole():
    class Level(RegressorMixin, BaseEstimator):
        def __init__(self, level=0):
            self.level = level

        def fit(self, X, y, sample_weight=None):
            self.fitted_ = True
            return self

        def predict(self, X):
            return np.full(len(X), self.level)

    levels = [Y.mean(), np.average(Y, weights=WEIGHTED.weights)]
    search = fit_target(GridSearchCV(scaled(Level()), {"level__level": levels}), WEIGHTED, Y)[0]
    assert search.best_params_["level__level"] == levels[1]
    forests = GridSearchCV(RandomForestRegressor(2), {"max_depth": [1]}, cv=2)
    for model in (search, *(fit_target(each, WEIGHTED, Y)[0] for each in (LassoCV(), forests))):
        for train, test in model.cv:
            assert not set(WEIGHTED.clusters[train]) & set(WEIGHTED.clusters[test])


@pytest.mark.parametrize("classes", [1, 2])
def test_metalearners_are_asked_out_of_sample_and_for_the_last_class(classes):
    class MetaLearner:
        def fit(self, X, y, w):
            self.effects = np.array([-1, 1])[-classes:] * (y[w == 1].mean() - y[w == 0].mean())

        def predict(self, X, is_oos):
            assert is_oos
            return np.tile(self.effects, (len(X), 1, 1))

    fitted, gap = fit_effect(MetaLearner(), WEIGHTED), Y[T == 1].mean() - Y[T == 0].mean()
    assert fitted.effect(X) == pytest.approx(gap)
    assert np.ravel(predicted_effects("m", fitted.model, X, "no", ["yes"])) == pytest.approx(gap)


def test_causalml_gets_the_propensity_to_fit_and_to_predict():
    class XLearner:
        control_name = "none"

        def fit(self, X, treatment, y, p=None):
            self.seen = p

        def predict(self, X, p=None):
            return p[:, None]

    chances = np.linspace(0.2, 0.6, 240)
    fitted = fit_effect(XLearner(), Sample(X, T, Y, chances))
    assert fitted.model.model.seen == pytest.approx(chances)
    assert fitted.effect(X) == pytest.approx(0.4)


@pytest.mark.parametrize(
    "name", ["sparse_dml", "causal_forest", "x_learner", "s_learner", "tarnet"]
)
def test_built_in_learners_heed_the_design_and_equal_their_formulas(name):
    """Half of the rows have no weight and another effect; a hidden stratum confounds the rest."""
    rng = np.random.default_rng(1)
    chance, counts = rng.choice([0.2, 0.8], 600), np.arange(600) % 2
    treated, covariates = rng.random(600) < chance, rng.normal(size=(600, 2))
    outcome = 5 * chance + treated * np.where(counts, 1 + covariates[:, 0], 6)
    sample = Sample(covariates, treated, outcome, chance, counts + 1e-3, np.arange(600) // 3)
    fitted = fit_effect(named_learners([name], 0)[0].template, sample)
    effect = fitted.effect(covariates)
    assert effect.mean() == pytest.approx(1, abs=0.6) and not fitted.lacks
    assert fitted.formula()(covariates)[:, 0] == pytest.approx(effect, abs=1e-4)


def test_a_spec_is_built_as_hydra_builds_it():
    from hydra.utils import instantiate

    forest = {"_target_": "sklearn.ensemble.RandomForestRegressor", "_args_": [3]}
    spec = {"_target_": "sklearn.pipeline.make_pipeline", "_args_": [forest], "_convert_": "all"}
    assert repr(build(spec)) == repr(instantiate(spec))
    assert build(spec, random_state=7, other=1)[0].random_state == 7
    delayed = build({"_target_": "builtins.dict", "make": forest | {"_partial_": True}})
    assert delayed["make"]().n_estimators == 3
    with pytest.raises(RelerrError, match=r"Cannot build sklearn\.tree\.Nothing"):
        build({"_target_": "sklearn.tree.Nothing"})
