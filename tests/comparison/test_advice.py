"""The one advice: what holds for any terms, and that every place gives the same."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relerr
from relerr.cli.main import main

ROWS, NEW_ROWS = 600, 250
QUICK = {"nuisance": "linear", "jobs": 1, "control": 0}
LIMITS = [{}, {"max_spend": 90.0}, {"max_treated": 40}, {"budget": 0.15}]
SHAPES = {
    "no one": lambda X: -1 + 0 * X.a,
    "everyone": lambda X: 2 + 0 * X.a,
    "rule": lambda X: 4.0 * X.member - 1,
    "model": lambda X: 1.5 * (X.a + X.b + X.c),
}
pytestmark = pytest.mark.filterwarnings("ignore::relerr.RelerrWarning")


def campaign(seed=0, shape="model", arms=1):
    """The second arm, if there is one, does twice as much at three times the cost."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(ROWS + NEW_ROWS, 3)), columns=list("abc"))
    table["member"], table["price"] = rng.random(len(table)) < 0.4, rng.uniform(1, 2, len(table))
    X, new = table[:ROWS], table[ROWS:]
    arm = pd.Series(rng.integers(arms + 1, size=ROWS), name="coupon")
    outcome = (arm * SHAPES[shape](X) + rng.normal(size=ROWS)).rename("sales")

    def by_arm(values, factor):
        return {each: values * factor ** (each - 1) for each in range(1, arms + 1)}

    def terms(rows, scale=1):
        return {"cost": by_arm(scale * rows.price, 3), "outcome_value": scale * (3 + rows.member)}

    def guess(rows):
        return by_arm(SHAPES["model"](rows), 2)

    design = QUICK | {"propensity": 1 / (arms + 1)}
    return SimpleNamespace(
        given=(X, arm, outcome), X=X, new=new, terms=terms, guess=guess, design=design
    )


def compared(data, **options):
    return relerr.compare(*data.given, {"guess": data.guess(data.X)}, **data.design | options)


def spent(listed, costs):
    return sum(cost[listed == arm].sum() for arm, cost in costs.items())


any_campaign = st.builds(
    campaign, st.integers(0, 10**6), st.sampled_from(list(SHAPES)), st.integers(1, 2)
)


@settings(max_examples=12)
@given(any_campaign, st.sampled_from(LIMITS[:2]), st.sampled_from([0.01, 7.3, 1e6]))
def test_the_currency_changes_no_decision(data, limit, scale):
    def advised(scale):
        scaled = {key: scale * each for key, each in limit.items()}
        advice = compared(data, **data.terms(data.X, scale), **scaled).advice
        terms = data.terms(data.new, scale)
        return advice, advice.treat(data.new, predictions=data.guess(data.new), **terms)

    (plain, listed), (scaled, again) = advised(1), advised(scale)
    assert (plain.policy, listed.tolist()) == (scaled.policy, again.tolist())
    assert scaled.value == pytest.approx(scale * np.array(plain.value), rel=1e-5)


@settings(max_examples=12)
@given(any_campaign, st.sampled_from(LIMITS), st.integers(1, NEW_ROWS))
def test_no_list_exceeds_its_limit_old_or_new(data, old, rows):
    advice, new = compared(data, **data.terms(data.X), **old).advice, data.new[:rows]
    terms = data.terms(new)
    for limit in LIMITS:
        listed = advice.treat(new, predictions=data.guess(new), **terms, **limit)
        used = {"max_spend": spent(listed, terms["cost"]), "max_treated": np.sum(listed > 0)}
        used["budget"] = np.mean(listed > 0)
        assert all(used[key] <= most for key, most in (limit or old).items())


@pytest.mark.parametrize(
    ("kind", "arms", "limit"),
    [("no one", 1, 0), ("everyone", 2, 1), ("rule", 1, 0), ("model", 2, 2), ("model", 1, 3)],
)
def test_a_saved_model_advises_as_the_fitted_one(kind, arms, limit, tmp_path):
    data, learners = campaign(1, kind, arms), ["r_lasso" if kind == "model" else "constant"]
    options = data.design | data.terms(data.X) | LIMITS[limit]
    chosen = relerr.select(*data.given, learners, folds=2, criterion="policy", **options)
    assert chosen.advice.kind == kind
    listed = chosen.advice.treat(data.new, **data.terms(data.new))
    assert listed.any() == (kind != "no one")
    chosen.save_model(tmp_path)
    for kept in (relerr.load_model(tmp_path), pickle.loads(pickle.dumps(chosen))):
        assert kept.advice.treat(data.new, **data.terms(data.new)).tolist() == listed.tolist()
        assert (str(kept.advice), kept.advice.value) == (str(chosen.advice), chosen.advice.value)


def test_the_advice_is_one_of_the_policies_in_money_and_for_its_audience(tmp_path):
    data = campaign()
    result = compared(data, outcome_value=40, cost=6, max_spend=12_000, audience=20_000)
    policies, advice = result.policies, result.advice
    assert list(policies) == ["policy", "kind", "share", "value", "value_low", "value_high"]
    assert policies.kind.tolist() == ["no one", "everyone", "rule", "model"]
    assert tuple(policies.iloc[3]) == pytest.approx(("guess", "model", 0.1, *advice.value))
    effects = SHAPES["model"](data.X)
    assert advice.value.low < (40 * effects - 6).nlargest(60).sum() / ROWS < advice.value.high
    assert "It treats about 2,000 of them and spends 12,000." in str(advice)
    plain = compared(data, cost=6 / 40, budget=0.1).advice
    assert advice.value == pytest.approx(40 * np.array(plain.value))
    loaded = relerr.Comparison.load(result.save(tmp_path))
    pd.testing.assert_frame_equal(loaded.policies, policies)
    assert " ".join(loaded.summary().split()).startswith(" ".join(str(advice).split()))
    with pytest.raises(relerr.RelerrError, match="predictions="):
        loaded.advice.treat(data.new)


@pytest.mark.parametrize("kind", list(SHAPES))
def test_advice_that_cannot_answer_to_new_prices_warns(kind, recwarn):
    data = campaign(1, kind)
    advice = compared(data, outcome_value=3, cost=data.X.price).advice
    given = {"X": data.new, "predictions": data.guess(data.new)}
    listed = advice.treat(**given, cost=data.new.price)
    assert advice.kind == kind and not recwarn.list
    for other in ({"cost": 9 * data.new.price}, {"cost": data.new.price, "outcome_value": 0.1}):
        if kind in ("rule", "no one"):
            with pytest.warns(relerr.RelerrWarning, match="may now be wrong"):
                advice.treat(**given, **other)
        else:
            assert advice.treat(**given, **other).sum() < listed.sum() / 2


def test_a_list_is_given_a_worth_only_if_it_is_like_the_one_that_was_valued(tmp_path, capsys):
    data = campaign(1, "rule")
    options = data.design | {"outcome_value": 3, "cost": 2, "folds": 2}
    relerr.select(*data.given, "constant", **options).save_model(tmp_path)

    def printed(rows, *words):
        rows.to_csv(new := tmp_path / "new.csv", index=False)
        assert main(["predict", f"model={tmp_path}", f"data={new}", f"out={tmp_path}", *words]) == 0
        return "".join(capsys.readouterr())

    assert "it should earn" in printed(data.new)
    assert "valued for treating" in printed(data.new[~data.new.member | (data.new.a > 1)])
    dear = printed(data.new, "cost=12")
    assert "other costs or values" in dear and "may now be wrong" in dear


@pytest.mark.parametrize("seed", range(5))
def test_a_value_that_rests_on_a_row_or_two_is_only_a_guess(seed):
    result = compared(campaign(seed, "no one"), max_treated=100, audience=100_000)
    assert result.advice.value.low <= 0 and result.models.policy_value_low[0] < 0


def test_a_limit_that_pays_for_no_row_is_warned_of():
    assert "less than treating any one row" in compared(campaign(), cost=3, max_spend=2).warnings[0]


def test_without_a_decision_to_make_no_order_is_given():
    words = compared(campaign()).summary()
    assert words.startswith("Use guess to predict") and "To raise" not in words


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({"budget": 0.1, "max_treated": 5}, "Give one"),
        ({"max_spend": 100}, "Add cost="),
        ({"budget": 1000}, "max_spend"),
        ({"max_treated": 0.2}, "budget"),
        ({"outcome_value": -1}, "better"),
        ({"audience": 0}, "audience"),
    ],
)
def test_terms_that_make_no_sense_are_refused_with_the_fix(options, fix):
    with pytest.raises(relerr.RelerrError, match=fix):
        compared(campaign(), **options)


@pytest.mark.parametrize(("kind", "arms"), [("model", 2), ("rule", 1), ("no one", 1)])
def test_the_headline_the_page_and_the_list_agree(kind, arms, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = campaign(2, kind, arms)
    pd.concat(data.given, axis=1).rename_axis("user").to_csv("trial.csv")
    data.new.rename_axis("user").to_csv("new.csv")
    words = "select data=trial.csv treatment=coupon outcome=sales control=0 nuisance=linear out=o"
    words += " id=user folds=2 outcome_value=3 cost=2 max_spend=80 audience=250 criterion=policy"
    words += f" learners=[{'r_lasso' if kind == 'model' else 'constant'}]"
    assert main([*words.split(), "predict=new.csv"]) == 0
    printed, model = capsys.readouterr().out, relerr.load_model("o")
    headline = str(model.advice).splitlines()[0]
    assert model.advice.kind == kind and " ".join(printed.split()).startswith(headline)
    assert len(printed.split("Warning:")[0].splitlines()) <= 15
    assert headline in (tmp_path / "o" / "report.html").read_text("utf-8")

    listed = pd.read_csv("o/list.csv", index_col="user").arm
    given = pd.Series(model.advice.treat(data.new), data.new.index)
    assert listed.to_dict() == given[given > 0].to_dict()
    assert len(listed) == (0 if kind == "no one" else 40)
    assert ("it should earn" in printed) == (kind != "no one")
    if kind == "model":
        assert model.effect(data.new.loc[listed.index]).max(axis=1).is_monotonic_decreasing
    assert main(["predict", "model=o", "data=new.csv", "out=p", "max_treated=7"]) == 0
    assert len(pd.read_csv("p/list.csv")) == min(len(listed), 7)
    assert "it should earn" not in capsys.readouterr().out
    assert main([*words.split(), "verbose=true"]) == 0
    assert "(advised)" in capsys.readouterr().out and not (tmp_path / "o" / "list.csv").exists()
