"""Times to an event through the public calls, against a known truth."""

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.cli.main import main
from relerr.core.follow_up import Endpoint, FollowUp
from relerr.scoring import sizes
from relerr.selection.learners import learners_for, named_learners
from relerr.tables import file_rows
from tests.survival.conftest import HORIZON, QUICK, columns, effect, followed, patients, trial


def compare(data, candidates=None, **options):
    options = {"event": data["died"], "horizon": HORIZON, **QUICK, **options}
    return relerr.compare(*columns(data), candidates or {"zero": 0}, **options)


def covers(interval, truth):
    return interval.low < truth < interval.high


@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_the_first_sentence_names_the_true_model_where_the_complete_rows_mislead(target):
    data = trial(20_000, leaving=2.0)
    true = effect(data, target)
    models = {"true": true, "biased": true - 0.5 * true.std()}
    result = compare(data, models, target=target, propensity=0.5, level=0.99)
    assert result.summary().startswith("Use true to predict the effect of arm on ")
    assert covers(result.average_effect, true.mean())
    known = data[(data["died"] == 1) | (data["days"] >= HORIZON)]
    plain = known["days"].clip(upper=HORIZON) if target == "rmst" else known["days"] > HORIZON
    on_known = relerr.compare(*columns(known)[:2], plain, {"zero": 0}, level=0.99, **QUICK)
    assert not covers(on_known.average_effect, true.mean())


@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_without_censoring_the_result_is_that_of_the_plain_outcome(target):
    data = trial(500, leaving=0.0)
    # Censored on the day of the horizon, a row has reached it; an event on that day counts.
    data.loc[data["days"] > HORIZON, ["days", "died"]] = HORIZON, 0
    data.loc[:5, ["days", "died"]] = [[HORIZON, 1]] * 3 + [[0, 1]] * 3
    plain = data["days"] if target == "rmst" else 1 - data["died"]
    models = {"true": effect(data, target), "zero": 0}
    timed = compare(data, models, target=target)
    same = relerr.compare(*columns(data)[:2], plain, models, **QUICK)
    pd.testing.assert_frame_equal(timed.pairs, same.pairs)
    pd.testing.assert_frame_equal(timed.models, same.models)


def test_several_arms_weights_clusters_and_training_rows_go_together():
    data, more = trial(9000, arms=3), trial(1500, seed=1, arms=3)
    weights = 1 + 2.0 * (data["gene"] > 0)
    result = compare(
        data,
        control=0,
        weights=weights,
        clusters=data.index // 4,
        train=(*columns(more), {"event": more["died"]}),
        level=0.99,
    )
    for arm in (1, 2):
        true = np.average(effect(data, arm=arm), weights=weights)
        assert covers(result.average_effect[str(arm)], true)
        assert not covers(result.average_effect[str(arm)], effect(data, arm=arm).mean())


def test_a_long_file_is_scored_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_FITTED_ROWS", 3000)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 1700)
    monkeypatch.setattr(file_rows, "MOST_CELLS_HELD", 1000)
    (data := trial(8000)).to_parquet(tmp_path / "t.parquet")
    words = "treatment=arm outcome=days event=died horizon=365 candidates=[0] propensity=0.5"
    words += f" nuisance=linear jobs=2 level=0.99 data={tmp_path}/t.parquet out={tmp_path}/o"
    assert main(["compare", *words.split()]) == 0
    stored = relerr.Comparison.load(tmp_path / "o").average_effect
    assert stored == pytest.approx(compare(data, propensity=0.5, level=0.99).average_effect)
    assert covers(stored, effect(data).mean())


def test_a_scorer_gives_the_gain_that_compare_does():
    data = trial(800)
    scorer = relerr.Scorer(*columns(data), event=data["died"], horizon=HORIZON, **QUICK)
    gain = compare(data, {"true": effect(data)}).models["gain"][0]
    assert scorer.score(effect(data)) == pytest.approx(gain)


@pytest.mark.parametrize("learner", ["r_lasso", "hazard"])
def test_no_learner_depends_on_the_times_of_the_fold_that_judges_it(learner):
    data, folds = trial(600), np.arange(600) // 2 % 3
    changed = data.mask(pd.Series(folds == 0), followed(patients(600), data["arm"], seed=1), axis=0)
    before, after = (
        relerr.select(
            *columns(each), learner, event=each["died"], horizon=HORIZON, folds=folds, **QUICK
        ).out_of_fold[learner]
        for each in (data, changed)
    )
    assert before[folds == 0].equals(after[folds == 0])
    assert not np.allclose(before[folds == 1], after[folds == 1])


def test_the_hazard_learner_is_a_default_for_censored_rows_alone():
    def names(learners, data):
        follow_up = data is not None and FollowUp(data["days"], data["died"] == 1, endpoint)
        return [each.name for each in learners_for(named_learners(learners, 0), follow_up or None)]

    endpoint = Endpoint("rmst", HORIZON)
    assert names(None, trial(50)) == [*names(None, None), "hazard"]
    assert names(None, trial(50, leaving=0.0)) == names(None, None)
    with pytest.raises(relerr.RelerrError, match="Add event="):
        names("hazard", None)


def test_a_fold_that_leaves_one_cluster_is_refused():
    data = trial(200)
    options = {"event": data["died"], "horizon": HORIZON, "clusters": data.index // 100}
    with pytest.raises(relerr.RelerrError, match="single cluster"):
        relerr.select(*columns(data), "hazard", folds=2, **options, **QUICK)


def test_a_rare_outcome_whose_events_cancel_has_an_interval():
    outcome = np.r_[1, 1, -1, -1, np.zeros(196)]
    result = relerr.compare(None, np.arange(200) % 2, outcome, {"zero": 0}, **QUICK)
    assert covers(result.average_effect, 0)


def test_a_classifier_is_refused_by_name():
    from sklearn.linear_model import LogisticRegression

    data = trial(400)
    options = {"event": data["died"], "horizon": HORIZON, "target": "survival", **QUICK}
    with pytest.raises(relerr.RelerrError, match=r"censored rows.*regressor"):
        relerr.select(*columns(data), {"logit": LogisticRegression()}, folds=2, **options)


@pytest.mark.parametrize(
    ("name", "horizon", "target", "words"),
    [
        ("days", 365, "rmst", r"is [\d.]+ more event-free days in the first year \("),
        ("os_months", 200, "rmst", "more event-free months in the first 200 months"),
        ("TD", 365, "rmst", r"effect on event-free time up to time 365 is \d"),
        ("days", 730, "survival", r"no event in the first two years is [\d.]+ percentage points"),
    ],
)
def test_the_effect_is_told_in_the_outcomes_terms(name, horizon, target, words):
    data = trial(2000, leaving=0.2)
    X, arm, days = columns(data)
    options = {"event": data["died"], "horizon": horizon, "target": target, **QUICK}
    result = relerr.compare(X, arm, days.rename(name), {"zero": 0}, **options)
    assert pd.Series([" ".join(result.summary().split())]).str.contains(words).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.assign(died=d["died"] + 1), "R's survival package 2 is the event"),
        (lambda d: d.assign(died=d["died"].map({0: "alive", 1: "dead"})), "labels .*Recode"),
        (lambda d: d.assign(died=d["died"] * (1 + d.index % 2)), "competing event"),
        (lambda d: d.assign(died=d["days"], days=d["died"]), "time itself goes in outcome="),
        (lambda d: d.assign(days=d["days"].where(d["died"] == 1)), "time for which they were"),
        (
            lambda d: d.assign(days=d["days"].clip(upper=900) + 900 * d["died"]),
            "seems to be reversed",
        ),
        (lambda d: d.assign(died=0), "No row has the event"),
        (lambda d: d.assign(died=d["died"].where(d.index > 0)), "'died' is missing"),
        (lambda d: d.assign(days=d["days"].where(d.index > 0, -1)), "cannot be negative"),
        (lambda d: d.assign(days=pd.date_range("2020", periods=len(d))), "holds dates"),
        (lambda d: d.assign(days="2020-01-31"), "holds dates"),
        (lambda d: d.assign(days=45_000 + d["days"]), "seems to hold dates"),
        (lambda d: d.assign(days=pd.to_timedelta(d["days"], "D")), "holds durations"),
        (lambda d: d.assign(days=d["days"] / 365), "longest time is .*unit of the times"),
        (lambda d: d.assign(days=400 + d["days"]), "first event is at"),
        (lambda d: d[(d["arm"] == 0) | (d["died"] == 0) & (d["days"] < 300)], "arm 1 is followed"),
    ],
)
def test_a_slip_is_named(change, words):
    with pytest.raises(relerr.RelerrError, match=words):
        compare(change(trial(300)))


def test_the_options_need_each_other():
    data = trial(300)
    for options, words in (
        ({"event": None}, "horizon= is for a time to an event"),
        ({"event": None, "horizon": None, "target": "survival"}, "target= is for"),
        ({"horizon": -1}, "above 0"),
        ({"target": "hazard"}, "rmst"),
        ({"train": columns(trial(300, seed=1))}, "training rows have no event"),
    ):
        with pytest.raises(relerr.RelerrError, match=words):
            compare(data, **options)


def test_a_horizon_that_few_reach_is_warned_of_and_the_suggested_one_is_not():
    data = trial(2000, leaving=3.0)
    with pytest.raises(relerr.RelerrError, match="needs horizon=") as refusal:
        compare(data, horizon=None)
    suggested = float(str(refusal.value).split("horizon=")[-1].rstrip("."))
    assert not compare(data, horizon=suggested).warnings
    late = data.loc[data["arm"] == 1, "days"].nlargest(5).min()
    [warning] = compare(data, horizon=late).warnings
    assert warning.startswith("Only 5 of the 1,000 rows of the arm 1 reach")
    assert not compare(data, horizon=float(warning.split("=")[-1].rstrip("."))).warnings


def test_a_kind_of_row_that_is_never_followed_to_the_horizon_is_warned_of():
    data = trial(3000, leaving=0.0)
    end = np.where(data["gene"] > 0.5, 100 + data.index % 50, 500)
    data = data.assign(died=1 * (data["days"] <= end), days=np.minimum(data["days"], end))
    [warning] = compare(data, nuisance="stacked").warnings
    assert "of such rows are followed" in warning and "'gene' mostly sets" in warning
    assert float(warning.split("=")[-1].rstrip(".")) <= 150


def test_what_would_turn_the_verdict_round_is_warned_of():
    data = trial(1500)

    def said(*given, **options):
        return " ".join(compare(data, *given, **options).warnings)

    ratios = {"model": rate_ratio(data)}
    assert "as hazard ratios are" in said(ratios) and "hazard" in said(ratios, criterion="qini")
    assert "hazard ratios" in said({"overall": 0.75}, target="survival")
    assert "Reverse the sign" in said({"log": np.log(ratios["model"])}, criterion="qini")
    assert "leave better= out" in said(better="lower", cost=1)
    assert "add better=lower" in said(event=data["died"].rename("recovered"), cost=1)
    assert not said(event=data["died"].rename("recovered"), better="lower", cost=1)
    assert "give 1 minus it" in said(event=(1 - data["died"]).rename("censored"))
    assert not said({"true": effect(data)}, cost=1)


def test_a_total_paid_and_a_reason_for_leaving_give_the_outcome_away():
    data = trial(1500)
    fee, options = 20 + data.index % 90, {"event": data["died"], "horizon": HORIZON, **QUICK}
    reason = np.where(data["died"], np.resize(["price", "moved", "other"], 1500), None)
    for further, name in (({"paid": fee * data["days"]}, "paid"), ({"why": reason}, "why")):
        X = data[["age", "gene"]].assign(fee=fee, **further)
        result = relerr.compare(X, data["arm"], data["days"], {"zero": 0}, **options)
        assert f"can be read almost exactly from {name!r}" in result.warnings[0]
    # A sound covariate that foretells the event does not foretell the censoring.
    death = trial(1500, leaving=0.0)["days"]
    X = data[["age"]].assign(score=death * np.random.default_rng(0).lognormal(0, 0.4, 1500))
    result = relerr.compare(X, data["arm"], data["days"], {"zero": 0}, **options)
    assert "almost exactly" not in " ".join(result.warnings)


def test_an_arm_without_events_does_not_make_the_raw_difference_certain():
    treated = np.arange(2000) >= 100
    result = relerr.compare(None, treated, np.arange(2000) >= 1980, {"zero": 0}, **QUICK)
    assert covers(result.raw_effect, 0)


def rate_ratio(data):
    return np.exp(-0.3 - 0.6 * data["gene"])


@pytest.fixture(scope="module")
def chosen():
    data = trial(4000)
    options = {"event": data["died"], "horizon": HORIZON, "propensity": 0.5, "cost": 20}
    return relerr.select(*columns(data), "hazard", folds=2, **options, **QUICK)


def test_a_saved_model_knows_its_horizon(chosen, tmp_path):
    chosen.save_model(tmp_path)
    model, data = relerr.load_model(tmp_path), trial(500, seed=2)
    assert str(chosen).startswith("To raise event-free days in the first year with arm, treat")
    assert not compare(data, {"m": model}).warnings
    assert sorted(each.suffix for each in tmp_path.iterdir()) == [".json", ".npz"]
    assert "chosen for a time to an event" in compare(data, {"m": model}, horizon=200).warnings[0]


def test_a_review_allows_for_censoring(chosen):
    X = patients(12_000, seed=3)
    plan = chosen.plan(X, holdout=0.3)
    seen = followed(X, plan.table["treat"], seed=3).sample(frac=1, random_state=0)
    review = plan.review(seen["days"], event=seen["died"], level=0.99, **QUICK)
    assert covers(review.value, np.mean((effect(X) - 20) * plan.table["advised"]))
    assert str(review).startswith("The campaign paid") and not review.warnings
    early = plan.review(seen["days"], event=seen["died"], horizon=100, **QUICK)
    assert early.promised is None and "promise is not judged" in early.warnings[0]
    tenure = seen["days"] + seen.index % 1000
    assert "day of the campaign" in plan.review(tenure, event=seen["died"], **QUICK).warnings[0]
    with pytest.raises(relerr.RelerrError, match="Give the times in days"):
        plan.review(seen["days"].rename("months") / 30, event=seen["died"], horizon=12)
    for options, words in (
        ({"event": None}, "add event="),
        ({"absent": 0}, "at least horizon=365"),
        ({"repeats": "sum"}, "cannot add up"),
        ({"target": "survival"}, "Leave target= out"),
        ({"event": seen["died"].where(seen.index > 0)}, "a time but no event"),
    ):
        with pytest.raises(relerr.RelerrError, match=words):
            plan.review(seen["days"], **{"event": seen["died"], **options})


def test_the_command_reviews_a_file_of_events_alone(chosen, tmp_path, relerr_command):
    X = patients(3000, seed=4)
    (plan := chosen.plan(X, holdout=0.3)).save(tmp_path / "plan")
    seen = followed(X, plan.table["treat"], leaving=0.0)
    seen[seen["days"] <= 400].to_csv(tmp_path / "deaths.csv", index_label="row")
    words = "review plan=plan data=deaths.csv outcome=days event=died absent=400 nuisance=linear"
    done = relerr_command(*words.split())
    assert "in event-free days in the first year" in " ".join(done.stdout.split()), done.stderr
    value = pd.read_csv(tmp_path / "plan/review/review.csv", index_col=0)["estimate"]["value"]
    assert value == pytest.approx(plan.review(seen["days"], event=seen["died"], **QUICK).value[0])
