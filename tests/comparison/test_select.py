import pickle
import random
import threading

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from sklearn.tree import ExtraTreeRegressor

import relerr
from relerr import Comparison, RelerrError
from relerr.selection.fold_dependence import variance_factors
from relerr.selection.learners import built_in_learners, named_learners


class Linear:
    """Least squares in each arm, in EconML's convention."""

    def __init__(self, columns=None):
        self.columns = columns

    def _design(self, X):
        return np.column_stack([np.ones(len(X)), np.asarray(X, dtype=float)[:, : self.columns]])

    def fit(self, Y, T, *, X):
        control, treated = (np.linalg.lstsq(self._design(X)[a == T], Y[a == T])[0] for a in (0, 1))
        self.slopes = treated - control
        return self

    def effect(self, X):
        return self._design(X) @ self.slopes


class CausalMlStyle(BaseEstimator):
    control_name = "holdout"

    def fit(self, X, treatment, y):
        self.t_groups = np.unique(treatment[treatment != self.control_name])
        self.model_ = Linear().fit(y, treatment != self.control_name, X=X)

    def predict(self, X):
        return self.model_.effect(X)[:, None]


class UpliftStyle(BaseEstimator):
    def fit(self, X, y, treatment):
        self.model_ = Linear().fit(y, treatment, X=X)

    def predict(self, X):
        return self.model_.effect(X)


class Noisy(Linear):
    def effect(self, X):
        return super().effect(X) + np.random.normal(size=len(X)) + random.random()


class Broken(Linear):
    def effect(self, X):
        raise KeyError("no such thing")


def select(data, learners=None, **changes):
    given = {"X": data.X, "treatment": data.treatment, "outcome": data.outcome}
    learners = learners or {"full": Linear(), "flat": Linear(0)}
    return relerr.select(
        **given | {"learners": learners, "nuisance": "linear", "jobs": 1} | changes
    )


def test_it_equals_plain_cross_validation_with_a_wider_interval(study):
    data = study()
    chosen = select(data)
    X, T, Y = data.X.to_numpy(), data.treatment.to_numpy(), data.outcome.to_numpy()
    for fold in range(1, 6):
        held = (chosen.folds == fold).to_numpy(bool)
        expected = Linear().fit(Y[~held], T[~held], X=X[~held]).effect(X[held])
        assert chosen.out_of_fold["full"][held].to_numpy() == pytest.approx(expected)
    assert (chosen.leader, chosen.winner) == ("full", "full")
    assert "full is better, at the 90% level." in chosen.summary()
    assert chosen.effect(data.X.iloc[:9, ::-1]) == pytest.approx(
        Linear().fit(Y, T, X=X).effect(X[:9])
    )
    plain = data.compare(candidates=chosen.out_of_fold).pairs.iloc[0]
    assert chosen.pairs.delta[0] == pytest.approx(plain.delta)
    assert 1 < chosen.pairs.std_error[0] / plain.std_error < 1.05


def test_the_variance_factor_follows_the_noise_that_fits_share():
    rng = np.random.default_rng(1)
    parts, own = rng.normal(size=(2, 5, 1, 20_000))
    signal, shared = np.broadcast_to(own[0], own.shape), parts.sum(axis=0) - parts
    mixed = 3 * signal + shared / 2  # a tenth of its square is noise
    factors = variance_factors(np.array([0 * own, signal, shared, own, mixed]))
    assert factors[0, :5] == pytest.approx([1, 1, 2, 1, 1.1], abs=0.03)
    assert factors[:5, 5] == pytest.approx([2, 1, 2, 1, 1.1], abs=0.03)
    assert (factors == factors.T).all()


def test_every_convention_gives_the_same_least_squares(study):
    from econml.metalearners import TLearner

    econml = TLearner(models=LinearRegression(), categories=["no", "yes"])
    learners = [Linear(), CausalMlStyle(), UpliftStyle(), LinearRegression(), econml]
    chosen = select(study(), learners, folds=2)
    assert np.ptp(chosen.out_of_fold.to_numpy(), axis=1).max() < 1e-9
    assert list(chosen.out_of_fold) == [type(each).__name__ for each in learners]
    assert (econml.categories, econml.transformer) == (["no", "yes"], None)
    assert not hasattr(learners[0], "slopes")


def test_a_classifier_needs_a_binary_outcome(study):
    data = study()
    learners = {"logistic": LogisticRegression(), "linear": Linear()}
    assert "outcome of 0 and 1" in select(data, learners, folds=2).warnings[0]
    effects = select(data, learners, outcome=data.outcome > 0.5, folds=2).out_of_fold
    assert effects.logistic.mean() == pytest.approx(effects.linear.mean(), abs=0.05)


def test_the_default_learners_find_a_confounded_effect(study):
    data = study(rows=500)
    chosen = relerr.select(data.X, data.treatment, data.outcome, folds=2, nuisance="linear")
    errors = chosen.out_of_fold.sub(data.effect, axis=0).pow(2).mean()
    assert list(errors.index) == ["constant", "r_lasso", "r_boosting", "ensemble"]
    assert chosen.out_of_fold.constant.mean() == pytest.approx(data.effect.mean(), abs=0.2)
    assert errors.drop("constant").max() < errors.constant / 2
    assert "constant" not in chosen.best_set


def test_the_quick_learners_heed_weights(study):
    data = study()
    outcome = data.outcome + 10 * data.treatment * (np.arange(400) % 2)
    weights = np.where(np.arange(400) % 2, 0, 1.0)
    learners = ["constant", "r_lasso", "r_boosting", Linear()]
    chosen = select(data, learners, outcome=outcome, weights=weights, folds=2)
    assert chosen.out_of_fold.mean().to_numpy() == pytest.approx([1, 1, 1, 6], abs=0.9)
    assert "'Linear' was fitted without the weights" in chosen.warnings[0]


def test_every_built_in_name_builds():
    names = list(built_in_learners())
    assert all(callable(each.template.fit) for each in named_learners(names, 7))
    assert {"x_learner", "tarnet", "ensemble", "constant"} <= set(names)


def test_unseeded_learners_repeat_whatever_the_jobs_and_leave_no_trace(study):
    data = study()
    tree = ExtraTreeRegressor(max_depth=3)
    learners = {"noisy": Noisy(), "tree": make_pipeline(tree)}
    before = pickle.dumps((np.random.get_state(), random.getstate()))
    first = select(data, learners)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before
    assert tree.random_state is None
    random.random()
    assert_frame_equal(select(data, learners, jobs=None).out_of_fold, first.out_of_fold)
    del learners["noisy"]  # a worker cannot import this file
    assert_frame_equal(select(data, learners, jobs=2).out_of_fold, first.out_of_fold[["tree"]])
    assert not select(data, learners, seed=1).folds.equals(first.folds)


def test_a_failure_is_reported_and_the_rest_go_on(study):
    data, locked = study(), Linear()
    locked.lock = threading.Lock()
    chosen = select(data, {"broken": Broken(), "full": Linear(), "locked": locked})
    assert chosen.best_set == list(chosen.out_of_fold) == ["full"]
    assert "'broken' failed. KeyError: 'no such thing'" in chosen.warnings[0]
    assert "'locked' failed. TypeError: it cannot be copied" in chosen.warnings[1]
    with pytest.raises(RelerrError, match=r"No learner could be fitted.*no such thing"):
        select(data, [Broken()])


def test_a_leader_that_fails_on_all_rows_keeps_the_verdict(study):
    class Small(Linear):
        def fit(self, Y, T, *, X):
            assert len(Y) < 400, "too many rows"
            return super().fit(Y, T, X=X)

    data = study()
    chosen = select(data, {"small": Small(), "flat": Linear(0)})
    assert chosen.winner == "small"
    with pytest.raises(RelerrError, match="too many rows"):
        chosen.effect(data.X)


def test_messy_covariates_reach_every_learner_and_dropped_rows_stay_empty(study):
    data = study()
    X = data.X.assign(town=["x", "y", "z", None] * 100, b=data.X.b.mask(data.X.c > 1))
    X.index = [f"r{row}" for row in range(400)]
    by_name = make_column_transformer((OneHotEncoder(), ["town"]), ("passthrough", ["a"]))
    learners = {"matrix": Linear(), "table": make_pipeline(by_name, LinearRegression())}
    outcome = data.outcome.mask(data.outcome.index == 3).to_numpy()
    rows = {"X": X, "treatment": data.treatment.to_numpy(), "outcome": outcome, "missing": "drop"}
    chosen = select(data, learners, folds=2, **rows)
    assert list(chosen.out_of_fold) == ["matrix", "table"]
    assert list(X.index[chosen.out_of_fold.isna().any(axis=1)]) == ["r3"]
    assert np.corrcoef(chosen.effect(X.assign(town="x")), data.effect)[0, 1] > 0.9
    with pytest.raises(RelerrError, match="lacks 'town'"):
        chosen.effect(data.X)


def test_several_arms_are_stratified_and_get_a_column_each(study):
    data = study(rows=600)
    arm = np.random.default_rng(2).choice(["none", "mail", "call"], 600, p=[0.6, 0.3, 0.1])
    effects = pd.DataFrame({"call": -data.X.b, "mail": data.effect})
    outcome = data.X.c + effects.call * (arm == "call") + effects.mail * (arm == "mail")
    chosen = select(data, treatment=arm, outcome=outcome, control="none")
    assert np.ptp(pd.crosstab(chosen.folds, arm).to_numpy(), axis=0).max() <= 1
    assert_frame_equal(chosen.out_of_fold["full"], effects)
    assert_frame_equal(chosen.effect(data.X), effects)


def test_clusters_stay_whole_and_folds_may_be_given(study):
    data, clusters = study(), np.arange(400) % 40
    assert select(data, clusters=clusters).folds.groupby(clusters).nunique().max() == 1
    assert (select(data, folds=clusters % 4).folds == clusters % 4 + 1).all()
    with pytest.raises(RelerrError, match="cluster lies in several"):
        select(data, clusters=clusters, folds=np.arange(400) % 3)


def test_a_selection_pickles_and_its_folder_opens_as_a_comparison(study, tmp_path):
    data = study()
    chosen = select(data, {"a": Linear(), "b": Linear()}, criterion="qini")
    assert (chosen.winner, chosen.leader) == (None, "a")
    assert "No single winner" in chosen.summary()
    assert Comparison.load(chosen.save(tmp_path / "out")).summary() == chosen.summary()
    assert pickle.loads(pickle.dumps(chosen)).effect(data.X) == pytest.approx(chosen.effect(data.X))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learners": ["x_lerner"]}, "Did you mean 'x_learner'"),
        ({"learners": {"a": np.zeros(400)}}, "go to relerr.compare"),
        ({"learners": [Linear]}, "is a class"),
        ({"learners": [Linear(), Linear()]}, "a name of its own"),
        ({"folds": 1}, "folds=1 is out of range"),
        ({"folds": 2.5}, "folds=2.5 is out of range"),
        ({"clusters": np.arange(400) % 3}, "at most the 3 clusters"),
        ({"treatment": np.arange(400) == 0}, "lies in a single fold"),
    ],
)
def test_bad_input_is_named(study, changes, message):
    with pytest.raises(RelerrError, match=message):
        select(study(), **changes)


def test_a_splitter_or_its_splits_give_the_folds(study):
    data, clusters = study(), np.arange(400) % 40
    splitter = KFold(3, shuffle=True, random_state=0)
    expected = np.empty(400)
    for number, (_, test) in enumerate(splitter.split(data.X), 1):
        expected[test] = number
    for folds in (splitter, splitter.split(data.X)):
        assert (select(data, folds=folds).folds.groupby(expected).nunique() == 1).all()
    by_label = data.compare(folds=expected).pairs
    assert_frame_equal(data.compare(folds=splitter).pairs, by_label)
    assert_frame_equal(data.compare(folds=list(splitter.split(data.X))).pairs, by_label)
    grouped = select(data, folds=GroupKFold(2), clusters=clusters).folds
    assert grouped.groupby(clusters).nunique().max() == 1
    with pytest.raises(RelerrError, match="cluster lies in several"):
        data.compare(folds=expected, clusters=clusters)
    for unknown in (KFold(shuffle=True), StratifiedKFold()):
        with pytest.raises(RelerrError, match="depend on y or on chance"):
            data.compare(folds=unknown)


class Unwanted(Linear):
    def fit(self, Y, T, *, X):
        pytest.fail("a refusal should have come first")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"folds": KFold}, "KFold is a class"),
        ({"folds": TimeSeriesSplit(3)}, "would put 100 in no test set"),
        ({"folds": list(TimeSeriesSplit(3).split(range(400)))}, "100 in no test set"),
        ({"folds": RepeatedKFold(n_splits=2, n_repeats=2)}, "400 in several"),
        ({"folds": list(KFold(2).split(range(500)))}, "among the 400 rows"),
        ({"folds": [(a[9:], b) for a, b in KFold(2).split(range(400))]}, "leave out further"),
        ({"folds": GroupKFold()}, "as clusters="),
        ({"folds": LeaveOneOut()}, "over 100 folds"),
        ({"folds": KFold(), "clusters": np.arange(400) % 40}, "cluster lies in several"),
        ({"use": "blended"}, "Did you mean 'blend'"),
        ({"nuisance": "linaer"}, "Did you mean 'linear'"),
        ({"nuisance": {"outcome": LogisticRegression()}}, "more than two values"),
        ({"treatment": np.arange(400) % 3, "control": 0, "population": "overlap"}, "no meaning"),
    ],
)
def test_refusals_come_before_the_fits(study, changes, message):
    with pytest.raises(RelerrError, match=message):
        select(study(), [Unwanted()], **changes)


def _second_and_third(X):
    return X[:, 1:].astype(float)


def test_a_pipeline_that_counts_columns_gets_the_users_own(study):
    from econml.metalearners import TLearner

    data = study()
    X = data.X[["a", "b"]].assign(town=list("wxyz") * 100)[["town", "a", "b"]]

    def pipeline(columns):
        return make_pipeline(make_column_transformer(("passthrough", columns)), LinearRegression())

    learners = {
        "names": pipeline(["a", "b"]),
        "positions": pipeline([1, 2]),
        "function": make_pipeline(FunctionTransformer(_second_and_third), LinearRegression()),
        "inside": TLearner(models=pipeline([1, 2])),  # EconML takes no text
    }
    chosen = select(data, learners, X=X, folds=2)
    assert np.ptp(chosen.out_of_fold.iloc[:, :3].to_numpy(), axis=1).max() < 1e-9
    assert "Learner 'inside' was fitted on the encoded covariates" in chosen.warnings[0]
    unnamed = select(data, [pipeline([1, 2])], X=X.to_numpy(), folds=2)
    assert unnamed.effect(X.to_numpy()) == pytest.approx(chosen.effect(X))


def test_a_learner_that_lacks_an_input_is_warned_of_only_where_that_matters(study):
    class Tuned(Linear):
        def __init__(self):
            self.columns, self.n_folds = None, 3

    def told(**changes):
        warnings = select(data, [Tuned()], folds=2, **changes).warnings
        return [each.split()[6].strip(",") for each in warnings if "was fitted without" in each]

    data, rng = study(), np.random.default_rng(3)
    clusters, stratum = np.arange(400) // 5, rng.choice([0.2, 0.8], 400)
    harmless = {"weights": np.exp(data.X.a / 2), "propensity": data.propensity}
    assert told(clusters=clusters, **harmless) == []
    assert told(weights=np.where(data.outcome > 1, 1, 5)) == ["weights"]
    assert told(clusters=clusters, outcome=data.outcome + rng.normal(size=80)[clusters]) == [
        "clusters"
    ]
    design = {"propensity": stratum, "treatment": rng.random(400) < stratum}
    assert told(outcome=data.outcome + 4 * stratum, **design) == ["known"]


class Fixed:
    def __init__(self, slope, column=0):
        self.slope, self.column = slope, column

    def fit(self, Y, T, X=None):
        return self

    def effect(self, X):
        return self.slope * np.asarray(X)[:, self.column]


def faint_trial(learners, **options):
    rng = np.random.default_rng(1001)
    X, T = rng.normal(size=(600, 3)), rng.integers(2, size=600)
    Y = 0.15 * T * X[:, 0] + rng.normal(size=600)
    return relerr.select(X, T, Y, learners, nuisance="linear", propensity=0.5, jobs=1, **options)


def test_an_ensemble_counts_three_times_in_a_blend_and_needs_none_when_it_leads():
    class FixedEnsemble(Fixed, relerr.Ensemble):
        pass

    weights = faint_trial({"a": FixedEnsemble(0.15), "b": Fixed(0.15)}, use="blend").weights
    assert weights == pytest.approx({"a": 0.75, "b": 0.25})
    for name, kind in (("mine", FixedEnsemble), ("ensemble", Fixed)):  # the name plays no part
        chosen = faint_trial({name: kind(0.15), "other": Fixed(0.01)}, level=0.999)
        assert chosen.leader == name and ("use=blend" in chosen.summary()) == (kind is Fixed)


def test_a_blend_of_harmful_learners_is_not_advised():
    chosen = faint_trial({"a": Fixed(2, 1), "b": Fixed(2, 2)}, use="blend", level=0.999)
    assert min(chosen.weights.values()) > 0 and chosen.summary().startswith("Do not use any")


def test_a_policys_value_has_one_interval_under_every_criterion():
    columns = ["policy_value_low", "policy_value_high", "qini_low", "qini_high"]
    first, second = (
        faint_trial([Fixed(0.15)], criterion=criterion, cost=0.1).models[columns]
        for criterion in ("error", "qini")
    )
    assert_frame_equal(first, second)


def test_a_blend_averages_close_learners_and_leaves_a_clear_winner_alone(study):
    data = study()
    learners = {"two": Linear(2), "three": Linear(), "flat": Linear(0)}
    leading, blended = (select(data, learners, use=use) for use in ("leader", "blend"))
    weights = blended.weights
    assert leading.weights == {name: float(name == leading.leader) for name in learners}
    assert min(weights["two"], weights["three"]) > 0.1 and weights["flat"] == 0
    X, T, Y = data.X.to_numpy(), data.treatment.to_numpy(), data.outcome.to_numpy()
    each = [weights[name] * one.fit(Y, T, X=X).effect(X) for name, one in learners.items()]
    assert blended.effect(data.X) == pytest.approx(np.sum(each, axis=0))
    assert "use=blend" in leading.summary() and "use a blend of" in " ".join(
        blended.summary().split()
    )
    assert_frame_equal(blended.pairs, leading.pairs)
    clear = select(data, use="blend")
    assert clear.weights == {"full": 1, "flat": 0} and "blend" not in clear.summary()


def test_a_stack_of_regressors_is_a_learner():
    X, treated = np.random.default_rng(0).normal(size=(200, 1)), np.arange(200) % 2
    stack = StackingRegressor([("line", LinearRegression())], LinearRegression(), cv=2)
    outcome = (1 + 2 * treated) * X[:, 0]
    chosen = relerr.select(X, treated, outcome, {"stack": stack}, nuisance="linear", folds=2)
    assert chosen.effect(X) == pytest.approx(2 * X[:, 0])
