from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import relerr
from relerr.campaigns.design import Design

SHARES = st.sampled_from([0, 0.013, 0.1, 0.5, 0.7])


def text(found):
    return " ".join(found.summary().split())


def advising(model, **changes):
    return replace(model, recommendation=replace(model.recommendation, **changes))


@given(st.integers(1, 3), SHARES, SHARES, st.sampled_from([0.1, 0.5]))
def test_the_draw_gives_each_arm_its_stated_chance(arms, holdout, explore, rival_chance):
    design = Design(arms, holdout, explore, rival_chance)
    pairs = np.repeat(np.arange((arms + 1) ** 2), 1000)
    counts = pd.crosstab(pairs, design.draw(pairs, None, 0)).reindex(columns=range(arms + 1))
    assert np.abs(counts.fillna(0).to_numpy() - 1000 * design.chances).max() <= 2
    assert not counts.fillna(0).to_numpy()[design.chances == 0].any()


def test_a_short_list_keeps_its_chance_despite_rounding():
    design, pairs = Design(1, 0.1), np.full(4, 3)
    held_out = np.mean([design.draw(pairs, None, seed) == 0 for seed in range(1000)], axis=0)
    assert held_out == pytest.approx(0.1, abs=0.03)


def test_the_table_has_the_designs_chances(shop):
    X = shop.X.set_axis(shop.X.index[::-1])
    table = shop.model.plan(X, holdout=0.2, explore=0.05, rival=lambda X: X["b"] > 1).table
    assert table.index.equals(X.index)
    assert table["advised"].tolist() == shop.model.advice.treat(X).tolist()
    groups = table.groupby(["advised", "rival"])
    assert groups["propensity"].unique().explode().tolist() == [0.05, 0.5, 0.5, 0.8]
    assert groups["treat"].mean().tolist() == pytest.approx([0.05, 0.5, 0.5, 0.8], abs=0.005)


def test_the_draw_follows_the_seed(shop):
    one, again, other = (shop.model.plan(shop.X, seed=seed).table for seed in (1, 1, 2))
    assert one.equals(again) and not one.equals(other)


@pytest.mark.parametrize("correlation", [None, 0.2])
def test_auto_is_the_least_holdout_that_the_formula_allows(shop, correlation):
    model = advising(shop.model, noise=3.0, cluster_correlation=correlation)
    clusters = np.arange(4000) // 4 if correlation else None
    plan = model.plan(shop.X, clusters=clusters)
    listed, advice = plan.table["advised"], model.advice
    size = np.average(sizes := listed.groupby(np.arange(4000) // 4).sum(), weights=sizes)
    variance = 9 * (1 + (size - 1) * (correlation or 0))
    benefit = advice.value.estimate / advice.share
    needed = (norm.ppf(0.95) + norm.ppf(0.8)) ** 2 * variance / benefit**2 / listed.sum()
    assert needed <= plan.holdout * (1 - plan.holdout) < 1.1 * needed
    held_out = (listed - plan.table["treat"]).sum()
    assert f"gives up about {held_out * benefit:.3g}" in text(plan) and "half" not in text(plan)


def test_it_says_what_a_holdout_cannot_show(shop):
    hopeless = advising(shop.model, noise=30.0).plan(shop.X)
    assert hopeless.holdout == 0.5 and "Even a holdout of half is not enough" in text(hopeless)
    noisy = advising(shop.model, noise=3.0)
    assert f"give holdout={noisy.plan(shop.X).holdout}." in text(noisy.plan(shop.X, holdout=0.01))
    assert "so raise holdout=" in shop.model.plan(shop.X, holdout=0.0005).warnings[0]


def test_without_a_promise_auto_says_that_it_guesses(shop):
    plans = [
        replace(shop.model, recommendation=None).plan(shop.X),
        shop.model.plan(shop.X, cost=0.9),
        shop.model.plan(shop.X, clusters=np.arange(4000) // 10),
    ]
    for plan in plans:
        assert (plan.holdout, plan.power) == (0.1, None) and "give holdout= to" in text(plan)


@pytest.mark.parametrize("clusters", [None, np.arange(4000) // 50])
@pytest.mark.parametrize("limit", [{"max_treated": 600}, {"budget": 0.15}, {"max_spend": 300}])
def test_what_is_treated_keeps_to_the_limit(shop, limit, clusters):
    cost = np.random.default_rng(0).uniform(0.3, 0.7, 4000)
    for others in ({"explore": 0.05}, {"rival": shop.X["b"] > 0}):
        plan = shop.model.plan(
            shop.X, holdout=0.05, cost=cost, clusters=clusters, **limit, **others
        )
        used = plan.table["treat"] @ cost / 300 if "max_spend" in limit else None
        assert 0.85 < (used or plan.table["treat"].sum() / 600) <= 1
        assert "To keep to the limit" in text(plan)


def test_clusters_are_held_out_and_go_to_the_rival_whole(shop):
    X = shop.X.assign(shop=np.arange(4000) % 100)
    table = shop.model.plan(X, holdout=0.2, clusters="shop", rival=X["b"] > 0).table
    agree, follows = table["advised"] == table["rival"], table["treat"] == table["advised"]
    for rows, share in ((agree & (table["advised"] == 1), 0.8), (~agree, 0.5)):
        by_cluster = follows[rows].groupby(X["shop"]).mean()
        assert set(by_cluster) == {0, 1} and by_cluster.mean() == pytest.approx(share, abs=0.011)


def test_a_rival_model_decides_by_its_own_advice(shop, three_arms):
    rival = replace(shop.model, terms=shop.model.terms.with_limit(budget=0.1))
    rival = advising(rival, terms=rival.terms)
    table = shop.model.plan(shop.X, rival=rival).table
    assert table["rival"].tolist() == rival.advice.treat(shop.X).tolist()
    with pytest.raises(relerr.RelerrError, match="same arms"):
        shop.model.plan(shop.X, rival=three_arms)


def test_exploring_gives_every_row_a_chance_of_every_arm(shop, three_arms):
    table = three_arms.plan(shop.X, holdout=0.1, explore=0.2).table
    chances = table[["propensity_none", "propensity_mail", "propensity_call"]]
    assert chances.min().min() > 0 and np.allclose(chances.sum(axis=1), 1)
    assert table.groupby("advised")["propensity"].max().tolist() == [0.9, 0.9, 0.2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holdout": 10}, "such as 0.1, or auto"),
        ({"explore": 1}, "explore=1 is out of range"),
        ({"id": np.arange(4000) // 2}, "repeats the id '0' in rows 0, 1, and 1,999 more"),
        ({"id": "name"}, "Unknown column"),
        ({"rival": np.linspace(0, 1, 4000)}, "The rival has .* Give 1 to treat"),
        ({"rival": [1, None] * 2000}, "no decision in rows 1, 3"),
        ({"rival": [1, 0]}, "2 values for 4,000 rows"),
        ({"clusters": [1, None] * 2000}, "clusters are missing"),
        ({"explore": 0.3, "budget": 0.3}, "less than half of the list"),
    ],
)
def test_refusals(shop, options, message):
    with pytest.raises(relerr.RelerrError, match=message):
        shop.model.plan(shop.X, **options)


@pytest.mark.parametrize("ids", [np.arange(40) * 7, [f"=a,\n{each:03}" for each in range(40)]])
def test_a_saved_plan_opens_whole_and_is_never_replaced(shop, three_arms, ids, tmp_path):
    X = shop.X[:40].set_axis(pd.Index(ids, name="user"))
    plan = three_arms.plan(X, holdout=0.4, cost={"mail": 0.5, "call": X["b"].abs()})
    loaded = relerr.Plan.load(plan.save(tmp_path))
    assert loaded.table.index.tolist() == list(ids) and loaded.summary() == plan.summary()
    assert loaded.table.to_numpy().tolist() == plan.table.to_numpy().tolist()
    spend = shop.spend(X, plan.table["treat"])
    assert loaded.review(spend[::-1], nuisance="linear").value == pytest.approx(
        plan.review(spend, nuisance="linear").value
    )
    assert "\n=" not in (tmp_path / "list.csv").read_text()
    with pytest.raises(relerr.RelerrError, match="may have gone out"):
        plan.save(tmp_path)


@pytest.mark.parametrize(
    "name", ["plan.csv", "list.csv", "plan.npz", "covariates.parquet", "plan.json"]
)
def test_a_changed_file_is_refused(shop, name, tmp_path):
    path = shop.model.plan(shop.X[:100], holdout=0.2).save(tmp_path) / name
    content = path.read_bytes()
    path.write_bytes(content.replace(b"0.2", b"0.3") if name == "plan.json" else content[:-5])
    with pytest.raises(relerr.RelerrError, match=f"{name} was changed after the draw"):
        relerr.Plan.load(tmp_path)


def test_the_noise_that_sizes_a_holdout_is_that_of_the_listed_rows():
    rng, clusters = np.random.default_rng(0), np.arange(3000) // 10
    listed, treated = rng.random(3000) < 0.5, clusters % 2
    noise = np.where(listed, 2 * rng.normal(size=300)[clusters], 0) + rng.normal(size=3000)
    options = {"clusters": clusters, "propensity": 0.5, "cost": 2, "nuisance": "linear"}
    outcome = 4 * listed * treated + noise
    found = relerr.compare(listed[:, None], treated, outcome, {"true": 4.0 * listed}, **options)
    advice = found.advice._found
    assert (advice.noise, advice.cluster_correlation) == pytest.approx((5**0.5, 0.8), rel=0.1)
