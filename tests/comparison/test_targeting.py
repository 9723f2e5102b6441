import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.dummy import DummyRegressor

import relerr
from relerr.cli.main import main
from relerr.decisions import binned_rows
from relerr.render.numbers import share_text

ROWS = 3000


@pytest.fixture(scope="module")
def trial():
    """Only the young in the north gain more than the cost of 1."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "noise": rng.normal(size=ROWS),
            "age": rng.integers(20, 70, ROWS),
            "region": rng.choice(["north", "south", "west"], ROWS),
        }
    )
    X.loc[:2, "region"] = "Tristan da Cunha"
    gains = ((X.region == "north") & (X.age < 35)).to_numpy()
    treatment = pd.Series(rng.integers(2, size=ROWS), name="coupon")
    outcome = (treatment * 6 * gains + rng.normal(size=ROWS)).rename("spend")
    given = {"X": X, "treatment": treatment, "outcome": outcome, "candidates": {"flat": 0.6}}

    def compare(**changes):
        usual = {"propensity": 0.5, "nuisance": "linear", "criterion": "policy", "cost": 1}
        return relerr.compare(**given | usual | changes)

    return SimpleNamespace(**given, gains=gains, compare=compare)


def said(result):
    return " ".join(result.summary().split())


def test_the_planted_rule_and_its_drivers_are_found(trial):
    result = trial.compare()
    assert set(result.drivers.covariate[:2]) == {"age", "region"}
    assert result.drivers.p_value.lt(0.1).tolist() == [True, True, False]
    assert set(result.subgroups.covariate) == {"age", "region"}
    words = {"age is under 35", "region is north"}
    assert set(str(result.rule).removeprefix("treat if ").split(" and ")) == words
    assert result.rule.treat(trial.X).tolist() == trial.gains.astype(int).tolist()
    assert result.rule.treat(trial.X.to_numpy()).tolist() == trial.gains.astype(int).tolist()
    assert result.rule.value[1] < 5 * trial.gains.mean() < result.rule.value[2]
    assert said(result).startswith(f"To raise spend with coupon, {result.rule}.")
    again = trial.compare(candidates={"found": result.rule}).models.policy_value[0]
    assert again == pytest.approx(result.rule.value[0], abs=0.02)
    flipped = trial.compare(outcome=-trial.outcome * 1000, cost=1000, better="lower")
    assert str(flipped.rule) == str(result.rule)
    assert flipped.rule.value == pytest.approx(1000 * np.array(result.rule.value))


def test_subgroups_equal_a_regression_of_the_scores_on_the_groups(trial):
    rng, zero = np.random.default_rng(1), DummyRegressor(strategy="constant", constant=0)
    weights, clusters = rng.uniform(1, 3, ROWS), np.arange(ROWS) // 5
    by = pd.Series(rng.choice(["a", "b", "c"], ROWS), name="shop")
    options = {"weights": weights, "clusters": clusters, "nuisance": {"outcome": zero}}
    found = trial.compare(by=by, candidates={"age": trial.X.age}, **options).subgroups
    scores = (4 * trial.treatment - 2) * trial.outcome
    model = sm.WLS(scores, pd.get_dummies(by, dtype=float), weights)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": clusters})
    np.testing.assert_allclose(found.effect, fit.params)
    np.testing.assert_allclose(found.effect_high, fit.conf_int(0.1)[1], rtol=0.005)
    assert found.rows.tolist() == by.value_counts().sort_index().tolist()
    assert found.predicted[0] == pytest.approx(
        np.average(trial.X.age, weights=weights * (by == "a"))
    )


def test_a_stored_result_keeps_the_rule_and_no_rare_label(trial, tmp_path):
    result = trial.compare(by=["region", "age"])
    assert result.subgroups.groupby("covariate").rows.sum().tolist() == [ROWS, ROWS]
    assert result.subgroups.rows.min() >= 20
    loaded = relerr.Comparison.load(result.save(tmp_path))
    assert not any("tristan" in path.read_text("utf-8").lower() for path in tmp_path.iterdir())
    pd.testing.assert_frame_equal(loaded.subgroups, result.subgroups)
    assert (loaded.summary(), loaded.rule.value) == (result.summary(), result.rule.value)
    new = pd.DataFrame({"region": ["NORTH ", "north", "east"], "age": [30, 60, 30]})
    assert loaded.rule.treat(new).tolist() == [1, 0, 0]
    with pytest.warns(relerr.RelerrWarning, match="'age'"):
        loaded.rule.treat(trial.X.assign(age=365 * trial.X.age))


def test_with_a_constant_effect_nothing_is_named_and_everyone_is_treated(trial):
    outcome = 2 * trial.treatment + np.random.default_rng(2).normal(size=ROWS)
    result = trial.compare(outcome=outcome, candidates={"flat": 2}, level=0.999)
    assert result.subgroups.empty and str(result.rule) == "treat everyone"
    assert result.rule.value == pytest.approx(np.array(result.average_effect) - 1)
    assert result.advice.kind == "everyone" and result.advice.lift == (0, 0, 0)
    assert "simple rule" not in said(result)
    assert said(trial.compare(outcome=outcome, cost=3)).startswith("Treat no one")
    assert 0.15 < trial.compare(outcome=outcome, budget=0.2).rule.treat(trial.X).mean() <= 0.2


def test_several_arms_name_the_arm(trial):
    rng = np.random.default_rng(3)
    arm, old = rng.choice(["none", "mail", "call"], ROWS), trial.X.age >= 50
    outcome = 3 * (arm == "call") * old + 3 * (arm == "mail") * ~old + rng.normal(size=ROWS)
    best = np.where(old, "call", "mail")
    rules = {"best": relerr.Rule(best), "calls": relerr.Rule("call")}
    options = {"treatment": arm, "outcome": outcome, "control": "none", "propensity": 1 / 3}
    result = trial.compare(candidates=rules, **options)
    assert result.winner == "best" and result.models.policy_value[0] == pytest.approx(2, abs=0.15)
    assert np.mean(result.rule.treat(trial.X) == best) > 0.95
    assert result.drivers.covariate[0] == "age" and set(result.subgroups.arm) == {"call", "mail"}
    with pytest.raises(relerr.RelerrError, match="one of the arms"):
        trial.compare(candidates={"unclear": relerr.Rule(old)}, **options)


def test_a_long_table_uses_a_sample_but_all_rows_for_by(trial, monkeypatch):
    whole = trial.compare(by="region")
    monkeypatch.setattr(binned_rows, "MOST_SCHEMA_ROWS", 1500)
    result = trial.compare(by="region")
    pd.testing.assert_frame_equal(result.subgroups, whole.subgroups)
    assert "a random 1,500 of the rows" in said(result) and "north" in str(result.rule)


def test_a_by_column_from_after_the_treatment_is_warned_of(trial):
    opened = pd.Series(trial.treatment * (trial.X.noise > 0) + (trial.X.noise > 1), name="opened")
    assert "'opened'" in " ".join(trial.compare(by=opened > 0).warnings)
    assert not trial.compare(by=(trial.X.noise > 0).rename("before")).warnings


def test_users_rules_are_followed_whatever_the_cost(trial):
    from econml.policy import DRPolicyTree

    X, labels = trial.X[["age", "noise"]].assign(north=trial.X.region == "north"), ["mail", "zero"]
    arm = trial.treatment.map({1: "mail", 0: "zero"})  # EconML numbers the treated arm 0
    models = {"model_regression": DummyRegressor(), "model_propensity": "linear"}
    tree = DRPolicyTree(max_depth=2, random_state=0, **models)
    tree.fit(trial.outcome - 2 * trial.treatment, arm, X=X)
    candidates = {
        "column": relerr.Rule(trial.gains.astype(int)),
        "function": relerr.Rule(lambda X: X["north"] & (X["age"] < 35)),
        "effects": 6.0 * trial.gains,
        "tree": tree,
        "tree's": relerr.Rule(np.array(labels)[tree.predict(X)]),
        "plain": trial.gains.astype(int),
    }
    result = trial.compare(X=X, treatment=arm, treated="mail", candidates=candidates, cost=2)
    values = result.models.policy_value
    assert values[0] == values[1] == values[2] > 0.3 and values[3] == values[4] > 0
    assert values[5] == 0 and np.isnan(result.models.gain[0])
    assert [each for each in result.warnings if "relerr.Rule" in each and "'plain' are" in each]
    scorer = relerr.Scorer(
        X,
        trial.treatment,
        trial.outcome,
        criterion="policy",
        cost=2,
        propensity=0.5,
        nuisance="linear",
    )
    assert scorer.score(candidates["function"]) == pytest.approx(values[0])
    with pytest.raises(relerr.RelerrError, match="criterion=policy"):
        trial.compare(candidates={"rule": candidates["column"]}, criterion="error")


def test_the_command_takes_rules_and_by(trial, tmp_path):
    table = trial.X.assign(coupon=trial.treatment, spend=trial.outcome, mine=trial.gains)
    table.assign(region=table.region.replace("west", "<b>w</b>")).to_csv(
        tmp_path / "t.csv", index=False
    )
    words = "treatment=coupon outcome=spend rules=[mine] by=[region] criterion=policy cost=1"
    more = [f"data={tmp_path / 't.csv'}", f"out={tmp_path / 'out'}", "nuisance=linear"]
    assert main(["compare", *words.split(), *more, "propensity=0.5"]) == 0
    stored = json.loads((tmp_path / "out" / "result.json").read_bytes())
    assert stored["rules"] == ["mine"] and stored["covariates"] == ["noise", "age", "region"]
    assert stored["models"]["mine"]["policy_value"][0] == pytest.approx(
        5 * trial.gains.mean(), abs=0.1
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<b>w" not in page and "&lt;b&gt;w" in page and "age is under 35" in page


def test_a_rule_is_not_inverted_where_the_control_is_called_1(trial):
    recoded = {"treatment": 1 - trial.treatment, "control": 1}
    rules = {"found": trial.compare().rule, "own": relerr.Rule(trial.gains)}
    values = trial.compare(candidates=rules, **recoded).models.policy_value
    assert values[0] == values[1] > 0.3
    with pytest.raises(relerr.RelerrError, match="a decision or an arm's label"):
        trial.compare(candidates={"own": relerr.Rule(trial.gains.astype(int))}, **recoded)


def test_a_rule_from_an_array_reads_a_frame_by_position(trial):
    X = trial.X.assign(region=trial.X.region == "north")
    rule = trial.compare(X=X.to_numpy(float)).rule
    assert rule.treat(X).tolist() == trial.gains.astype(int).tolist()


def test_groups_that_cannot_be_measured(trial):
    weighted = trial.compare(by="region", weights=trial.X.region.isin(["north", "west"]) * 1.0)
    assert weighted.subgroups.group.tolist() == ["north", "west"]
    shops = pd.Series(np.arange(ROWS) // 10, name="shop").map("s{}".format)
    assert "'shop' were pooled into one" in said(trial.compare(by=shops))
    with pytest.raises(relerr.RelerrError, match="leave it out of by="):
        trial.compare(by=pd.Series(range(ROWS)).map("c{}".format))


@pytest.mark.parametrize("criterion", ["error", "qini", "policy"])
def test_no_model_is_advised_that_is_worse_than_none(trial, criterion):
    wrong = 2 - 4 * trial.gains + trial.X.noise / 9
    words = said(trial.compare(candidates={"a": wrong, "b": wrong + 1e-3}, criterion=criterion))
    assert "Do not use any of these" in words and "Targeting is not" not in words
    assert "best guess" not in words


def test_the_advice_names_its_limits(trial):
    plain = {"criterion": "policy", "cost": None}
    harm = said(trial.compare(outcome=-trial.outcome - trial.treatment, **plain))
    assert "Treat no one" in harm and "add better=lower" in harm
    assert "add better=lower" not in said(trial.compare(cost=9))
    assert "could have had either arm" in said(trial.compare(population="overlap"))
    close = {"timid": 4.0 * trial.gains, "bold": 20.0 * trial.gains}
    hidden = {"X": trial.X[["noise"]], "criterion": "error", "cost": 4.5}
    result = trial.compare(candidates=close, **hidden)
    assert (result.winner, result.advice.policy) == ("timid", "bold")
    assert [share_text(each) for each in (0.0004, 0.25, 0.996, 1)] == [
        "0.04%",
        "25%",
        "99.6%",
        "100%",
    ]

    ranks = {"ranks": (trial.gains + trial.X.noise / 9).rank()}
    ranked = trial.compare(X=trial.X[["noise"]], candidates=ranks, criterion="qini")
    assert "Only the order of ranks is used" in said(ranked)


def test_the_treat_column_is_the_policy_that_was_valued(trial, tmp_path, capsys):
    trial.X.assign(coupon=trial.treatment, spend=trial.outcome).to_csv(
        tmp_path / "t.csv", index=False
    )
    words = "treatment=coupon outcome=spend learners=[constant] budget=0.2 nuisance=linear"
    assert main(["select", *words.split(), f"data={tmp_path / 't.csv'}", f"out={tmp_path}"]) == 0
    shares = pd.read_csv(tmp_path / "effects.csv").groupby("fold").treat.mean()
    assert shares.mean() == pytest.approx(0.2) and shares.between(0.14, 0.26).all()
    assert "treat has the model's own picks, and not the advice" in capsys.readouterr().out


@pytest.mark.parametrize("criterion", ["error", "policy"])
def test_the_lift_over_treating_no_one_is_the_policy_value(trial, criterion):
    models = {"good": 6.0 * trial.gains, "noise": trial.X.noise, "flat": 0.6}
    result = trial.compare(candidates=models, criterion=criterion)
    assert result.advice.lift == result.advice.value == result.rule.value
    assert "Use good to choose" not in said(result)
    coarse = trial.compare(X=trial.X[["age"]], candidates=models, criterion=criterion)
    assert coarse.rule.value.low > 0 and coarse.advice.policy == "good"
    assert coarse.advice.lift == coarse.advice.value
    assert coarse.advice.value.estimate == coarse.models.policy_value[0]


def test_a_flat_leader_earns_exactly_nothing_by_targeting(trial):
    arm = trial.treatment * (1 + np.arange(ROWS) % 2)
    design = {"treatment": arm, "control": 0, "propensity": None, "cost": 0.03, "budget": 0.3}
    models = {"flat": {1: 2.0, 2: 0.1}}
    result = trial.compare(outcome=trial.outcome + (arm == 1), candidates=models, **design)
    assert result._estimates.advice.candidates[0].lift == (0, 0, 0)


def test_a_selection_does_not_both_rule_out_a_constant_and_fail_to_beat_it(trial):
    given = (trial.X, trial.treatment, trial.outcome, ["constant", "r_lasso"])
    chosen = relerr.select(*given, nuisance="linear", folds=2, cost=9)
    assert said(chosen).startswith("Treat no one: no policy is expected to raise spend by more")
    assert "r_lasso beats a constant effect" in said(chosen)
    verdict = replace(chosen._estimates.verdict, beat_constant=[])
    words = said(relerr.Comparison(replace(chosen._estimates, verdict=verdict)))
    assert "is a close call" in words and "No candidate is shown" not in words
