"""Verdicts and the first sentence, on fabricated runs whose truth is known."""

import numpy as np
import pytest

from relerr.experiments.reproduction import Part
from relerr.report import paper
from relerr.report.reproduction.claims import judge_claims
from relerr.report.reproduction.method_claims import better_selection
from relerr.report.reproduction.summary import summary

STOCK = ["stock_forest", "stock_x_learner", "stock_tarnet"]
NUISANCES = ["constrained", "linear", "boosting", "linear_on_train", "boosting_on_train"]


def on_ihdp(name, schedule="paper"):
    return Part(schedule, "ihdp", name)


def verdicts(runs, column="verdict"):
    claims = judge_claims(runs, {}).query("schedule == 'paper' and verdict != 'not run'")
    return claims.set_index(["claim", "dataset"])[column]


def with_rates(run, rng, coverage=0.9, selection_accuracy=0.5, rows=slice(None)):
    """Makes these `rows` of the intervals cover and name the winner at the given rates."""
    pairs = run.pairs.loc[rows]
    covers, names = rng.random((2, len(pairs))) < [[coverage], [selection_accuracy]]
    run.pairs.loc[rows, "true_delta"] = 1.0
    run.pairs.loc[rows, "ci_low"], run.pairs.loc[rows, "ci_high"] = 0.0, np.where(covers, 2, 0.5)
    run.pairs.loc[rows, "winner"] = pairs["second"].where(names)
    return run


def test_claims_that_are_true_are_reproduced(make_reproduction):
    found = verdicts(make_reproduction(20, ["ihdp", "twins", "jobs"], ["paper"]))
    assert set(found) == {"reproduced"} and len(found) == 25


def test_each_claim_reads_its_own_comparison(make_reproduction, make_run):
    runs = make_reproduction(20, ["ihdp"], ["paper"])
    main = runs[on_ihdp("main")][0]
    main.estimators.loc[main.estimators["estimator"] == "escfr", "pehe_in"] = 0.1
    main.estimators.loc[main.estimators["estimator"] == "constant_effect", "ate_error_in"] = 0
    main.pairs.loc[main.pairs["nuisance"] == "constrained", "true_delta"] *= -1
    errors = {"default": 0.4, "no_constraint": 0.401, "no_cross_entropy": 0.6}
    runs[on_ihdp("ablation")] = [
        make_run(repeats=20, setting={"recipe": recipe}, learner_error=error)
        for recipe, error in errors.items()
    ]
    for key, value in (("rho", "10"), ("lambda2", "100")):
        setting = {f"network.{key}": value}
        stopped = make_run(repeats=0, planned=20, setting=setting, stopped="Diverged.")
        runs[on_ihdp(f"sensitivity_{key}")].append(stopped)
    found = verdicts(runs).xs("ihdp", level="dataset")
    holding = {"Lowest ATE error", "Stable in λ₁", "Stable in λ₂ from 0.5 to 5"}
    assert set(found[found == "reproduced"].index) == holding
    assert found["Stable in ρ"] == found["Nominal coverage"] == "not reproduced"


@pytest.mark.parametrize("dataset", paper.REPEATS)
def test_a_copy_of_the_papers_own_tables_passes(make_run, dataset):
    """With its means and its repeats, the margins must not fail the paper."""
    rng, runs = np.random.default_rng(1000), {}
    keys = {f"sensitivity_{key}": f"network.{key}" for key in ("lambda1", "lambda2", "rho")}
    for part, key in (keys | {"ablation": "recipe"}).items():
        runs[Part("paper", dataset, part)] = own = []
        for row, cells in paper.published(dataset, part).groupby("row"):
            means = cells.set_index("measure")["value"]
            run = make_run(dataset, paper.REPEATS[dataset], setting={key: row}, learner_error=0)
            learner = run.estimators["estimator"] == "pair_average"
            for measure, mean in means.filter(like="_out").items():
                run.estimators.loc[learner, measure] = mean * rng.normal(1, 0.04, learner.sum())
            rates = means.filter(["coverage", "selection_accuracy"]).to_dict()
            own.append(with_rates(run, rng, **rates) if rates else run)
    found = verdicts(runs)
    assert set(found) == {"reproduced"} and len(found) == 5


def test_the_figure_and_the_two_orderings_are_judged_apart(make_reproduction):
    def asked(learner, tarnet):
        runs = {on_ihdp("main"): make_reproduction(12, ["ihdp"], ["paper"])[on_ihdp("main")]}
        rows = runs[on_ihdp("main")][0].estimators
        for name, shift in (("pair_average", learner - 0.4), ("tarnet", tarnet - 0.7)):
            rows.loc[rows["estimator"] == name, ["pehe_in", "pehe_out"]] += shift
        claims = judge_claims(runs, {})
        row = claims.set_index(["claim", "dataset"]).loc["Lowest PEHE", "ihdp"]
        return [row["figure"], row["printed"], row["verdict"]], summary(runs, claims)[0]

    found, headline = asked(0.4, 0.3)
    assert found == ["reached", "reproduced", "not reproduced"] and "as low an error" in headline
    found, headline = asked(0.9, 0.7)
    assert found == ["not reached", *["not reproduced"] * 2] and "a higher error" in headline
    assert asked(0.655, 0.7)[0][0] == "too few repeats"  # a match needs the paper's repeats


@pytest.mark.parametrize("needed_by", ["paper", "warm"])
def test_the_first_sentence_follows_the_papers_schedule_alone(make_run, needed_by):
    runs = {
        on_ihdp("ablation", schedule): [
            make_run(repeats=20, setting={"recipe": "default"}, widths={"constrained": 0.2}),
            make_run(
                repeats=20,
                setting={"recipe": "no_constraint"},
                learner_error=0.8 if schedule == needed_by else 0.4,
                widths={"constrained": 2},
            ),
        ]
        for schedule in ("paper", "warm")
    }
    headline = summary(runs, judge_claims(runs, {}))[0]
    assert ("needs its constraint on IHDP" in headline) == (needed_by == "paper")
    assert ("is not shown to need" in headline) == (needed_by == "warm")
    del runs[on_ihdp("ablation")]
    assert "no verdict on the paper" in summary(runs, judge_claims(runs, {}))[0]


@pytest.fixture(scope="module")
def readings(make_run):
    """Sixteen readings: two sets of outcomes, two of candidates, and three pairs or all."""
    runs = {
        on_ihdp(name): [
            make_run(dataset, 100, names, NUISANCES) for names in (paper.CANDIDATES, STOCK)
        ]
        for name, dataset in (("readings", "ihdp"), ("published_readings", "ihdp_published"))
    }
    return runs | {on_ihdp("intervals"): runs[on_ihdp("readings")][:1]}


def equally_good(readings, seed):
    rng = np.random.default_rng(seed)
    for name in ("readings", "published_readings"):
        for run in readings[on_ihdp(name)]:
            with_rates(run, rng, selection_accuracy=0.3)
    return rng


def test_many_readings_do_not_make_an_advantage_out_of_chance(readings):
    found = []
    for seed in range(1000, 1008):
        equally_good(readings, seed)
        found.append(better_selection(readings, on_ihdp("intervals")).verdict.outcome)
    assert set(found) == {"not reproduced"}


@pytest.mark.parametrize(("coverage", "outcome"), [(0.92, "reproduced"), (0.3, "not reproduced")])
def test_one_pair_in_one_reading_carries_the_claim_if_it_covers(readings, coverage, outcome):
    rng, run = equally_good(readings, 1000), readings[on_ihdp("published_readings")][1]
    pair = (run.pairs["first"] == "stock_forest") & (run.pairs["second"] == "stock_tarnet")
    with_rates(run, rng, coverage, 0.8, pair & (run.pairs["nuisance"] == "constrained"))
    answers = better_selection(readings, on_ihdp("intervals"))
    assert answers.verdict.outcome == outcome
    assert answers.figure.holds == (outcome == "reproduced")
    if answers.figure.holds:
        label = "published outcomes and stock candidates, stock_forest vs stock_tarnet"
        assert answers.figure.reading == label and label in answers.figure.reason
