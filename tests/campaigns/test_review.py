import numpy as np
import pandas as pd
import pytest

import relerr

QUICK = {"nuisance": "linear", "jobs": 1}


def text(found):
    return " ".join(found.summary().split())


def is_near(figure, truth):
    return abs(figure.estimate - truth) < 2 * (figure.high - figure.estimate)


@pytest.fixture(scope="module")
def month(shop):
    X = shop.X.assign(user=[f"{each:05}" for each in range(4000)])
    plan = shop.model.plan(X, holdout=0.2, id="user")
    spend = shop.spend(X, plan.table["treat"])
    return plan, spend.set_axis(X["user"]), plan.review(spend.to_numpy(), **QUICK)


def test_the_covariates_narrow_the_interval_to_the_closed_form(shop, month):
    plan, _, review = month
    listed = plan.table["advised"]
    assert is_near(review.value, shop.earns(shop.X, listed))
    margin = 1.645 * np.sqrt(listed.sum() / (0.2 * 0.8)) / 4000  # for noise of sd 1, and not of 3.2
    assert review.value.high - review.value.estimate == pytest.approx(margin, rel=0.12)
    assert review.earned == pytest.approx(0.8 * np.array(review.value), rel=0.05)
    assert review.over_rival is None and not review.falls_short and not review.warnings
    assert text(review).startswith(f"The campaign paid: it earned {4000 * review.earned[0]:,.0f} (")
    assert "Next month, keep following" in text(review)


@pytest.mark.parametrize(("scale", "step"), [(0.45, "choose again"), (0, "stop following")])
def test_a_faded_effect_falls_short(shop, month, scale, step):
    review = month[0].review(shop.spend(shop.X, month[0].table["treat"], scale), **QUICK)
    assert review.falls_short and "falls short of the promise" in text(review)
    assert f"Next month, {step}" in text(review)


def test_a_better_rival_is_named(shop):
    rival = shop.X["a"] > 0.3
    plan = shop.model.plan(shop.X, holdout=0, rival=rival, budget=1, cost=0.5 + 3 * (shop.X.b > 0))
    outcome = shop.spend(shop.X, plan.table["treat"]) + 6 * plan.table["treat"]
    review = plan.review(outcome, **QUICK)
    assert review.value is None and review.earned is None and review.over_rival.high < 0
    assert "The rival is better" in text(review) and "prefer the rival" in text(review)


def test_three_arms_with_a_rival_and_exploring(shop, three_arms):
    rival = np.where(shop.X["b"] > 0, "mail", "none")
    plan = three_arms.plan(shop.X, holdout=0.1, rival=rival, explore=0.1)
    review = plan.review(shop.spend(shop.X, plan.table["treat"]), **QUICK)
    own, theirs, drawn = (
        shop.earns(shop.X, plan.table[each]) for each in ("advised", "rival", "treat")
    )
    assert is_near(review.value, own) and is_near(review.earned, drawn)
    assert is_near(review.over_rival, own - theirs) and review.over_rival.low > 0


def test_a_holdout_that_lacks_the_large_buyers_is_not_trusted(shop):
    plan = shop.model.plan(shop.X, holdout=0.03, cost=1e-9)
    buys = (np.arange(4000) % 100 == 0) & (plan.table["treat"] == 1)
    assert plan.review(100.0 * buys, **QUICK).value.low < 0


def test_clusters_widen_the_interval_as_their_shocks_do(shop):
    clusters, shocks = np.arange(4000) // 40, np.random.default_rng(0).normal(0, 2, 100)
    plan = shop.model.plan(shop.X, holdout=0.3, clusters=clusters)
    value = plan.review(shop.spend(shop.X, plan.table["treat"]) + shocks[clusters], **QUICK).value
    sizes = np.bincount(clusters, plan.table["advised"])
    margin = 1.66 * np.sqrt(np.sum(4 * sizes**2 + sizes) / (0.3 * 0.7)) / 4000
    assert value.high - value.estimate == pytest.approx(margin, rel=0.25)


def test_a_long_plan_fits_on_a_sample_that_has_the_holdout(shop, month, monkeypatch):
    monkeypatch.setattr("relerr.scoring.sizes.MOST_FITTED_ROWS", 400)
    plan, spend, review = month
    assert plan.review(spend, **QUICK).value == pytest.approx(review.value, abs=0.01)


def test_outcomes_are_joined_in_any_order_and_untidiness_is_named(month):
    plan, spend, review = month
    assert plan.review(spend.sample(frac=1, random_state=0), **QUICK).value == review.value
    buyers = spend[spend > 4]
    untidy = pd.concat([buyers / 2, buyers / 2, pd.Series({"new": 9.0}).rename_axis("user")])
    found = plan.review(untidy, absent=0, repeats="sum", **QUICK)
    assert found.value == pytest.approx(plan.review(spend.where(spend > 4, 0), **QUICK).value)
    for told in ("not in the plan: 'new'", "are added up", f"{4000 - len(buyers):,} of the plan's"):
        assert told in text(found)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda y: y[2:], {}, "the user '00000', '00001'. If it lists only those who bought"),
        (lambda y: y.where(y > 0), {}, "add absent=0"),
        (lambda y: pd.concat([y, y[5:7]]), {}, "several rows for the user '00005'.*repeats=sum"),
        (lambda y: y.rename(index=int), {"absent": 0}, "The plan has '00000'.*compared as text"),
        (lambda y: y.add_prefix("x"), {"absent": 0}, "4,000 of 4,000 rows whose user is not"),
        (lambda y: y.to_numpy()[1:], {}, "3,999 values for the plan's 4,000 rows"),
        (lambda y: 0 * y, {}, "is 0 for every row"),
        (lambda y: y, {"absent": "zero"}, "such as 0"),
    ],
)
def test_refusals(month, change, options, message):
    with pytest.raises(relerr.RelerrError, match=message):
        month[0].review(change(month[1]), **options)


def test_an_index_with_two_readings_is_refused(shop):
    plan = shop.model.plan(shop.X[::-1])
    with pytest.raises(relerr.RelerrError, match="labels or their places"):
        plan.review(pd.Series(np.arange(4000.0)))


def test_the_review_goes_by_what_was_assigned(month):
    plan, spend, review = month
    done = plan.table["treat"].to_numpy().copy()
    done[np.flatnonzero(done)[:200]] = 0
    found = plan.review(spend, treatment=done, **QUICK)
    assert found.value == review.value and "200 rows departed" in found.warnings[0]
    assert text(found).startswith("By these outcomes") and "Settle the warnings" in text(found)


def test_outcomes_of_the_treated_alone_get_a_warning(month):
    plan, spend, _ = month
    found = plan.review(spend[plan.table["treat"].to_numpy() == 1], absent=0, **QUICK)
    assert "only those who were treated" in found.warnings[0]


def test_a_plain_list_cannot_be_reviewed(shop):
    plan = shop.model.plan(shop.X, holdout=0)
    assert plan.table["treat"].equals(plan.table["advised"]) and "cannot be reviewed" in text(plan)
    with pytest.raises(relerr.RelerrError, match="holdout=0"):
        plan.review(shop.X["a"])


def test_an_empty_list_earns_nothing(shop, tmp_path):
    plan = relerr.Plan.load(shop.model.plan(shop.X, cost=99).save(tmp_path))
    assert plan.review(shop.X["a"]).value == (0, 0, 0)


def test_an_outcome_in_another_unit_gets_a_warning(month):
    warning = month[0].review(100 * month[1], **QUICK).warnings[0]
    assert 90 < int(warning.split()[3]) < 110 and "another unit" in warning


def test_what_was_earned_is_that_of_the_clusters_that_were_drawn(shop):
    clusters = np.maximum(np.arange(4000) // 20, 100)  # one has half of the rows
    for seed in range(4):
        plan = shop.model.plan(shop.X, holdout=0.5, clusters=clusters, seed=seed)
        treat = plan.table["treat"]
        earned = plan.review(shop.spend(shop.X, treat), **QUICK).earned
        assert earned.estimate == pytest.approx(shop.earns(shop.X, treat), abs=0.035)


def test_a_rival_that_passes_the_limit_is_not_preferred(shop):
    plan = shop.model.plan(shop.X, holdout=0.3, max_treated=600, rival=shop.X["a"] > 0.3)
    review = plan.review(shop.spend(shop.X, plan.table["treat"], 2), **QUICK)
    assert review.over_rival.high < 0 and "times the limit" in text(review)
    assert "prefer the rival" not in text(review)


def test_outcomes_that_show_no_effect_are_doubted(month):
    review = month[0].review(
        month[1].sample(frac=1, random_state=0).reset_index(drop=True), **QUICK
    )
    assert "no effect shows at all" in text(review) and "in the plan's order" in text(review)


def test_a_table_that_was_given_twice_gets_a_warning(month):
    review = month[0].review(pd.concat([month[1]] * 2), repeats="sum", **QUICK)
    assert "given twice" in review.warnings[0]


def test_ids_that_a_spreadsheet_rounded_are_refused(shop):
    ids = 10**15 + 7 * np.arange(4000)
    with pytest.raises(relerr.RelerrError, match="look rounded"):
        shop.model.plan(shop.X, id=ids).review(shop.X["a"].set_axis(ids // 10 * 10), absent=0)
