"""Campaigns in which some rows had no chance of an arm."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import relerr
from relerr.checks.targeting import treated_stretch
from relerr.cli.main import main
from relerr.core.errors import RelerrWarning

QUICK = {"criterion": "policy", "cost": 0.2, "nuisance": "linear", "jobs": 1}


def campaign(seed=0, rows=2400):
    """Treating pays on the list, and does harm off it."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.normal(size=rows), "b": rng.normal(size=rows)})
    X["region"] = rng.choice(["north", "south", "east"], rows)
    listed = ((X.a > 0) & (X.region != "north")).to_numpy()
    effect, chance = np.where(listed, 1.0, -1.0), 0.8 * listed
    treated = (rng.random(rows) < chance) * 1
    outcome = effect * treated + rng.normal(size=rows)
    return SimpleNamespace(
        X=X, listed=listed, effect=effect, chance=chance, data=(X, treated, outcome)
    )


@pytest.fixture(scope="module")
def last():
    return campaign()


@pytest.fixture(scope="module")
def fresh():
    return campaign(seed=1)


@pytest.fixture(scope="module")
def compared(last):
    X, treated, outcome = last.data
    candidates = {"flat": 1.0, "deployed": last.effect}
    outcome = np.where(last.listed, outcome, np.nan)
    return relerr.compare(X, treated, outcome, candidates, propensity=last.chance, **QUICK)


def test_the_list_is_valued_as_on_its_own_rows_but_per_row_of_all(last, compared):
    own = [each[last.listed] for each in last.data]
    alone = relerr.compare(*own, {"flat": 1.0}, propensity=0.8, **QUICK)
    share = last.listed.mean()
    assert compared.advice.policy == "deployed"
    assert compared.advice.share == pytest.approx(share)
    assert compared.advice.value == pytest.approx(
        [share * end for end in alone.advice.value], rel=1e-3
    )
    assert compared.advice.value.low < 0.8 * share < compared.advice.value.high
    assert compared.average_effect == pytest.approx(alone.average_effect, rel=1e-3)


def test_no_figure_is_given_for_a_policy_that_treats_untested_rows(last, compared):
    values = compared.models.set_index("candidate").policy_value
    assert np.isnan(values["flat"]) and values["deployed"] == compared.advice.value.estimate
    assert not {"everyone", "flat"} & {*compared.policies.policy, *compared.policies.kind}
    [warning] = compared.warnings
    assert "'flat' picks rows that were not tested" in warning
    summary = " ".join(compared.summary().split())
    assert f"the {last.listed.sum():,} tested rows" in summary.split(".")[0]
    assert "give the same policy among the tested rows." in summary


def test_a_stored_result_keeps_to_the_tested_rows(compared, fresh, tmp_path):
    loaded = relerr.Comparison.load(compared.save(tmp_path))
    assert loaded.summary() == compared.summary()
    assert (loaded.advice.treat(predictions=fresh.effect) == fresh.listed).all()
    # For free, these predictions would treat every row.
    for treated in (
        loaded.advice.treat(fresh.X, predictions=fresh.effect + 2, cost=0),
        loaded.rule.treat(fresh.X),
    ):
        assert np.mean(treated != fresh.listed) < 0.01
    document = json.loads((tmp_path / "result.json").read_text())
    document["advice"]["tested"]["trees"] += "x"
    (tmp_path / "result.json").write_text(json.dumps(document))
    with pytest.raises(relerr.RelerrError, match="damaged"):
        relerr.Comparison.load(tmp_path)


@pytest.mark.parametrize("limit", [{"budget": 0.1}, {"max_treated": 240}, {"max_spend": 48}])
def test_a_limit_is_for_the_whole_list_and_is_spent_on_tested_kinds(last, fresh, limit):
    chosen = relerr.select(*last.data, ["constant"], propensity=last.chance, **QUICK, **limit)
    treated = chosen.advice.treat(fresh.X)
    assert chosen.advice.kind != "everyone"
    assert chosen.advice.share == pytest.approx(0.1) and treated.sum() == 240
    assert chosen.advice.value.low < 0.08 < chosen.advice.value.high
    assert treated[~fresh.listed].sum() <= 2


def test_a_candidate_may_keep_to_the_tested_rows_only_by_the_limit(last):
    ranked = {"ranked": 1 + 0.1 * last.effect + 0.001 * last.X.b}

    def value(budget):
        found = relerr.compare(*last.data, ranked, propensity=last.chance, budget=budget, **QUICK)
        return found.models.policy_value[0]

    assert value(0.2) == pytest.approx(0.16, abs=0.05) and np.isnan(value(0.5))


def test_weights_and_rows_that_are_always_treated_count_in_the_whole(last):
    X, treated, outcome = last.data
    always, weights = (X.b > 1).to_numpy(), np.where(last.listed, 3.0, 1.0)
    chance, tested = np.where(always, 1, last.chance), last.listed & ~always
    rule = {"rule": relerr.Rule(tested)}
    found = relerr.compare(
        X, treated | always, outcome, rule, propensity=chance, weights=weights, **QUICK
    )
    assert found.advice.share == pytest.approx(np.average(tested, weights=weights))


def test_a_list_that_the_covariates_do_not_explain_is_warned_of(last, fresh):
    X, *rest = last.data
    chosen = relerr.select(X[["b"]], *rest, ["constant"], propensity=last.chance, **QUICK)
    assert "do not tell which rows were tested" in chosen.warnings[0]
    with pytest.warns(RelerrWarning, match="only for rows that are chosen as"):
        chosen.advice.treat(fresh.X)


def test_the_scorer_and_training_rows_set_untested_rows_aside(last, fresh):
    train = (*fresh.data, {"propensity": fresh.chance})
    scorer = relerr.Scorer(*last.data, propensity=last.chance, train=train, **QUICK)
    assert f"{np.sum(~fresh.listed):,} of 2,400 training rows" in " ".join(scorer.notes)
    with pytest.warns(RelerrWarning, match="among the tested rows"):
        assert scorer.score(last.effect) == pytest.approx(0.8 * last.listed.mean(), abs=0.06)


def test_designs_that_tell_nothing_are_refused_by_name(last):
    X, treated, outcome = last.data
    stray = int(np.argmin(last.listed))
    for arms, chance, message in [
        (last.listed, last.listed * 1.0, "no row a chance of both arms.*holdout="),
        (treated | (X.index == stray), last.chance, f"arm 1 in row {stray},.*was assigned"),
        (treated, np.where(X.index < 6, 0.5, treated), "only 6 of the rows"),
    ]:
        with pytest.raises(relerr.RelerrError, match=message):
            relerr.compare(X, arms, outcome, {"flat": 1.0}, propensity=chance, **QUICK)


@pytest.mark.parametrize("columns", [["a", "b", "region"], ["b"]])
def test_without_a_propensity_the_list_is_named_and_everyone_is_not_advised(last, columns):
    X, *rest = last.data
    found = relerr.compare(X[columns], *rest, {"flat": 1.0, "deployed": last.effect}, **QUICK)
    assert "'deployed' explain who was treated" in found.warnings[0]
    assert "propensity=, with 0" in found.warnings[0]
    assert found.advice.policy == "deployed"
    assert found.policies.set_index("policy").value[["everyone", "flat"]].isna().all()


def test_confounding_is_not_taken_for_a_list():
    rng = np.random.default_rng(0)
    score, draw = rng.normal(size=4000), rng.random(4000)

    def stretch(chance, units=None):
        return treated_stretch(score, draw < chance, np.arange(4000) if units is None else units)

    for chance in (0.5, 0.02, expit(score), expit(4 * score), expit(2 * score - 5)):
        assert stretch(chance) is None
    assert np.mean(stretch(np.where(score > 0.4, 0.9, 0.005)) != (score > 0.4)) < 0.01
    assert stretch(0.9 * (score > 0), units=np.floor(score).astype(int)) is None  # too few clusters


def test_a_plan_with_several_arms_is_input_for_the_commands(last, fresh, tmp_path, capsys):
    rng, plan = np.random.default_rng(2), last.X.copy()
    plan["advised"] = np.where(last.listed, "mail", np.where(plan.b > 0.5, "call", "none"))
    plan["treat"] = np.where(rng.random(len(plan)) < 0.8, plan.advised, "none")
    plan["propensity"] = 0.8 * (plan.advised != "none")
    for arm in ("mail", "call"):
        plan[f"propensity_{arm}"] = 0.8 * (plan.advised == arm)
    plan["propensity_none"] = 1 - plan.propensity
    plan["y"] = (plan.treat == "mail") + rng.normal(size=len(plan))
    plan.to_csv(tmp_path / "plan.csv", index=False)
    fresh.X.to_csv(tmp_path / "new.csv", index=False)
    words = ["select", f"data={tmp_path / 'plan.csv'}", f"out={tmp_path / 'model'}", "outcome=y"]
    words += ["treatment=treat", "control=none", "learners=[constant]"]
    words += [f"{key}={value}" for key, value in QUICK.items()]
    for further, fix in [
        ("propensity=propensity", "Add propensity="),
        ("treated=mail", "treated="),
    ]:
        assert main(words) == 1 and fix in capsys.readouterr().err
        words.append(further)
    assert main(words) == 0
    model = relerr.load_model(tmp_path / "model")
    assert model.schema.covariates == ["a", "b", "region"]
    assert model.advice.kind == "tested rows"
    assert model.advice.share == pytest.approx(last.listed.mean())

    words = [f"model={tmp_path / 'model'}", f"data={tmp_path / 'new.csv'}", f"out={tmp_path}"]
    assert main(["predict", *words]) == 0
    printed = capsys.readouterr()
    assert "unlike those that were tested" in printed.out and not printed.err
    picks = pd.read_csv(tmp_path / "predictions.csv").treat
    assert np.mean(picks != fresh.listed) < 0.01
    assert len(pd.read_csv(tmp_path / "list.csv")) == picks.sum()


def test_one_of_several_arms_is_measured_on_all_rows_though_their_chances_differ():
    rng = np.random.default_rng(3)
    high = rng.random(4000) < 0.5
    chances = {"none": 0.1, "mail": np.where(high, 0.8, 0.1), "call": np.where(high, 0.1, 0.8)}
    draw = rng.random(4000)
    arm = np.select([draw < 0.1, draw < 0.1 + chances["mail"]], ["none", "mail"], "call")
    outcome = 2 * high * (arm == "mail") + rng.normal(0, 0.5, 4000)
    options = {"control": "none", "treated": "mail", "propensity": chances, "nuisance": "linear"}
    result = relerr.compare(high[:, None], arm, outcome, {"true": 2.0 * high}, **options)
    assert result.average_effect.estimate == pytest.approx(1, abs=0.1)  # and not 1.6
    assert not result.warnings


def test_a_plan_with_little_chance_in_it_is_not_taken_for_a_leak(last):
    chance = np.where(last.X.a > 0, 0.99, 0.01)
    treated = np.random.default_rng(4).random(len(chance)) < chance
    result = relerr.compare(
        last.X, treated, last.data[2], {"a": last.X.a}, propensity=chance, **QUICK
    )
    assert "measured after treatment" not in " ".join(result.warnings)


def test_rows_that_were_certain_to_be_treated_get_a_warning(last):
    X, treated, outcome = last.data
    sure = (X.b > 1).to_numpy()
    chance, X = (
        np.where(sure, 1, last.chance),
        X.assign(advised=last.listed, propensity=last.chance),
    )
    result = relerr.compare(X, treated | sure, outcome, {"flat": 1.0}, propensity=chance, **QUICK)
    for told in (f"{sure.sum()} rows were certain to be treated", "X has a plan's columns"):
        assert told in " ".join(result.warnings)
