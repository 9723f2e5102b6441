from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import softmax

import relerr
from relerr.nuisance.network.constrained import Constrained
from relerr.nuisance.network.settings import NetworkSettings
from relerr.scoring import contrasts, sizes, whole_table

LABELS = np.array(["none", "mail", "call"])
CHANCES = {"none": 0.5, "mail": 0.3, "call": 0.2}


def trial(rows=3000, seed=1, confounding=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((rows, 3)), columns=list("abc"))
    pull = np.log(list(CHANCES.values())) + confounding * np.c_[0 * X.a, X.a, -X.b]
    arm = np.sum(rng.random((rows, 1)) > softmax(pull, axis=1).cumsum(axis=1)[:, :2], axis=1)
    effects = pd.DataFrame({"mail": 1 + X.a, "call": X.b - 1})
    outcome = X.a + X.b + np.choose(arm, [0, effects.mail, effects.call]) + rng.normal(0, 0.5, rows)
    candidates = {"good": effects, "half": effects.assign(call=-1.0), "flat": 0.0}
    given = {"X": X, "treatment": LABELS[arm], "outcome": outcome, "candidates": candidates}

    def compare(**changes):
        return relerr.compare(**given | {"nuisance": "linear", "control": "none"} | changes)

    return SimpleNamespace(**given, effects=effects, compare=compare)


def test_the_verdict_over_all_arms_is_the_sum_of_each_arms(tmp_path):
    data = trial(confounding=0.6)
    result = data.compare(cost={"mail": 0.1, "call": 0.5})
    assert result.winner == "good" and list(result.arms) == ["call", "mail"]
    assert result.pairs.delta[0] == pytest.approx(-1, abs=3 * result.pairs.std_error[0])
    by_arm = sum(each.pairs.delta for each in result.arms.values())
    np.testing.assert_allclose(result.pairs.delta, by_arm)
    assert result.arms["mail"].best_set == ["good", "half"]
    assert result.average_effect["call"][0] == pytest.approx(-1, abs=0.12)
    assert "call against none: good is the best" in result.summary()
    loaded = relerr.Comparison.load(result.save(tmp_path))
    assert loaded.summary() == result.summary()
    assert_frame_equal(loaded.arms["call"].models, result.arms["call"].models)
    assert "<h2>mail against none</h2>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_known_chances_reach_the_formula():
    from sklearn.dummy import DummyRegressor

    data = trial(600)
    zero = {"outcome": DummyRegressor(strategy="constant", constant=0)}
    centred = data.outcome - data.outcome.mean()
    found = data.compare(outcome=centred, propensity=CHANCES, nuisance=zero).average_effect["call"]
    weighted = (data.treatment == "call") / 0.2 - (data.treatment == "none") / 0.5
    assert found[0] == pytest.approx(np.mean(weighted * centred), abs=0.02)
    without_control = {"mail": 0.3, "call": np.full(600, 0.2)}
    assert_frame_equal(
        data.compare(propensity=without_control).pairs, data.compare(propensity=CHANCES).pairs
    )


def test_one_contrast_is_the_comparison_on_its_own_rows():
    data = trial(900)
    outcome = data.outcome.mask(data.treatment == "mail")  # gaps in rows set aside are no matter
    result = data.compare(treated="call", outcome=outcome, propensity=CHANCES)
    kept = data.treatment != "mail"
    alone = data.compare(
        X=data.X[kept],
        treatment=data.treatment[kept],
        outcome=data.outcome[kept],
        candidates={"good": data.effects.call[kept], "half": -1, "flat": 0},
        control=None,
        treated="call",
        propensity=2 / 7,
    )
    assert_frame_equal(result.pairs, alone.pairs)
    assert f"Set aside {np.sum(~kept)} of 900 rows" in " ".join(result.notes)
    assert not result.arms and not result.warnings


def test_weights_clusters_and_training_rows_that_lack_an_arm():
    data, old = trial(900), trial(600, seed=2)
    kept = old.treatment != "call"
    result = data.compare(
        train=(old.X[kept], old.treatment[kept], old.outcome[kept]),
        weights=1 + data.X.c**2,
        clusters=np.arange(900) // 3,
        criterion="policy",
        budget=0.4,
    )
    assert result.best_set[0] in ("good", "half") and "flat" not in result.best_set


def test_unnamed_columns_are_read_in_sorted_order_with_a_note():
    data = trial(600)
    result = data.compare(
        candidates={"a": data.effects, "b": data.effects[["call", "mail"]].values}
    )
    assert result.pairs.delta[0] == 0
    assert "read as 'call', 'mail'" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"control": None}, "more than two arms.*control=LABEL"),
        (lambda d: {"control": "nothing"}, "control='nothing' does not occur"),
        (lambda d: {"treated": "None"}, "are one arm"),
        (lambda d: {"candidates": {"a": d.effects.mail}}, "a column for each of the arms"),
        (lambda d: {"candidates": {"a": d.effects[["mail"]]}}, "nothing for the arm 'call'"),
        (lambda d: {"candidates": {"a": d.effects[["mail"]]}, "treated": "call"}, "nothing for"),
        (lambda d: {"candidates": {"a": d.effects.assign(none=1)}}, "a column for the control"),
        (lambda d: {"propensity": 0.5}, "must map each of the arms"),
        (lambda d: {"propensity": CHANCES | {"none": 0.2}}, "add up to 0.7"),
        (lambda d: {"population": "overlap"}, "no meaning with several arms"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    data = trial(300)
    with pytest.raises(relerr.RelerrError, match=message):
        data.compare(**change(data))


def test_a_function_may_name_numbered_arms_and_a_third_means_equal_arms():
    data = trial(300)
    options = {"treatment": np.arange(300) % 3, "control": 0, "treated": 2}
    named = {"table": {1: data.X.a, 2: data.X.b}, "function": lambda X: {1: X.a, 2: X.b}, "no": 0}
    thirds, halves = (data.compare(**options, candidates=named, propensity=p) for p in (1 / 3, 0.5))
    assert thirds.pairs.delta[0] == 0
    assert_frame_equal(thirds.pairs, halves.pairs)


@pytest.mark.parametrize("kind", ["plain", "long", "other training rows", "constrained"])
@pytest.mark.filterwarnings("ignore:The training rows have no clusters")
def test_a_rows_nuisances_do_not_depend_on_its_arm(kind, monkeypatch):
    """Each cluster is one row of covariates in all three arms, or in the second treated arm alone.

    The nuisances must be equal within a cluster, and other arms' rows must meet every fold's model.
    """
    rng, clusters = np.random.default_rng(1), np.arange(450) // 3
    arm = np.where(clusters % 2, 2, np.arange(450) % 3)
    X, options = np.c_[clusters % 5.0], {"nuisance": "linear", "clusters": clusters}
    if kind == "long":
        monkeypatch.setattr(sizes, "MOST_FITTED_ROWS", 300)
    elif kind == "constrained":
        network = NetworkSettings(width=4, warm_steps=5, penalty_strengths=[1.0])
        monkeypatch.setattr(contrasts, "nuisance_model", lambda _: Constrained(network))
    elif kind != "plain":
        options["train"] = (X, arm, 9 + X[:, 0] + rng.normal(size=450))
    seen, score = np.empty((3, 450)), whole_table.doubly_robust_scores

    def spy(treatment, outcome, chunks, **more):
        chunks = list(chunks)
        for rows, nuisances in chunks:
            seen[:, rows] = nuisances[0]
        return score(treatment, outcome, chunks, **more)

    monkeypatch.setattr(whole_table, "doubly_robust_scores", spy)
    relerr.Scorer(X, arm, X[:, 0] + rng.normal(size=450), control=0, jobs=1, **options)
    assert np.ptp(seen.reshape(3, -1, 3), axis=2).max() < 1e-5
    assert len(np.unique(seen[0, (clusters % 10 == 1)].round(5))) >= 3
