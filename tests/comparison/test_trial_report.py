"""The unadjusted figures, the charts, the methods paragraph and the tables in a result's folder."""

import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from scipy import stats

import relerr
from relerr import Comparison, RelerrError
from relerr.render.numbers import number, p_value
from relerr.results.references import REFERENCES
from relerr.results.summary import brief_text

STORED = Path(__file__).parents[1] / "stored"
ROWS = 1200
ODD = "_$\\frac{$"


def simulate():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.normal(size=ROWS), "sex": rng.choice(["f", ODD], ROWS)})
    data["site"], data["arm"] = rng.choice(["a", "b", "c"], ROWS), np.arange(ROWS) % 2
    data["score"] = data.age + data.arm * (data.site == "a") * 0.3 + rng.normal(size=ROWS)
    data["died"] = 1.0 * (data.score > 0)
    times, lost = rng.exponential(10 + 5 * data.arm), rng.exponential(25, ROWS)
    return data.assign(months=np.minimum(times, lost), relapse=times <= lost)


DATA = simulate()


def compare(outcome=DATA.died, arm=DATA.arm, **options):
    options = {"propensity": 0.5, "nuisance": "linear", "jobs": 1} | options
    candidates = options.pop("candidates", {ODD: DATA.age / 10, "flat": 0.1})
    return relerr.compare(DATA[["age", "sex"]], arm, outcome, candidates, **options)


@pytest.fixture(scope="module")
def trial():
    return compare(by=DATA[["sex", "site"]], cost=0.01)


@pytest.fixture(scope="module")
def survival():
    return compare(DATA.months, event=DATA.relapse, horizon=12, target="survival", by=["sex"])


@pytest.fixture(scope="module")
def three_arms():
    arm = pd.Series(np.resize(["placebo", "low", "high"], ROWS))
    outcome = DATA.score.mask(np.isin(np.arange(ROWS), [1, 4, 5]))
    options = {"control": "placebo", "propensity": 1 / 3, "missing": "drop", "by": ["sex"]}
    return compare(outcome, arm, candidates={"none": 0}, **options), arm, outcome


def drawn(result, kind):
    """The axes, once they have been rendered, and all their text."""
    figure = Figure(figsize=(10, 4))
    axes = figure.subplots()
    assert result.plot(kind, ax=axes) is figure
    figure.savefig(io.BytesIO(), dpi=20)
    return axes, [each.get_text() for each in axes.texts]


def product_limit(rows, horizon):
    """Of times that have no ties."""
    rows = rows.sort_values("months")
    factors = 1 - rows.relapse / np.arange(len(rows), 0, -1)
    return factors[rows.months <= horizon].prod()


def test_the_arms_and_their_groups_are_counted_as_by_hand(trial):
    by_hand = DATA.groupby("arm").died.agg(["size", "sum", "mean"]).to_numpy()
    assert trial.by_arm[["rows", "events", "mean"]].to_numpy(float) == pytest.approx(by_hand)
    assert list(trial.subgroups)[6:8] == ["predicted", "control_rows"]
    for group in trial.subgroups.itertuples():
        own = DATA[DATA[group.covariate] == group.group].groupby("arm").died
        assert group[-6:] == pytest.approx(own.agg(["size", "sum", "mean"]).to_numpy().ravel())


def test_the_raw_p_value_of_large_groups_is_cochrans(trial):
    cells = DATA.groupby(["arm", "sex"]).died.agg(["mean", "sem"])
    gaps, weights = (
        cells["mean"][1] - cells["mean"][0],
        1 / (cells["sem"] ** 2).groupby("sex").sum(),
    )
    q = np.sum(weights * (gaps - np.average(gaps, weights=weights)) ** 2)
    found = trial.drivers.set_index("covariate").raw_p_value["sex"]
    assert found == pytest.approx(stats.chi2.sf(q, 1), rel=0.01)


def test_several_arms_have_welchs_intervals_and_their_dropped_rows(three_arms):
    result, arm, outcome = three_arms
    table = result.by_arm
    assert table.arm.tolist() == ["placebo", "high", "low"] and table.missing.tolist() == [0, 1, 2]
    assert table.events.isna().all() and list(result.subgroups)[7] == "arm"
    for label, found in result.raw_effect.items():
        test = stats.ttest_ind(
            outcome[arm == label].dropna(), outcome[arm == "placebo"], equal_var=False
        )
        assert found[1:] == pytest.approx(tuple(test.confidence_interval(0.9)))
        assert result.arms[label].by_arm.arm.tolist() == ["placebo", label]
    least = pd.concat([each.drivers for each in result.arms.values()]).groupby("covariate").min()
    whole = result.drivers.set_index("covariate").raw_p_value.sort_index()
    assert whole.tolist() == pytest.approx(np.minimum(2 * least.raw_p_value, 1).tolist())


def test_the_raw_effect_is_weighted_and_cluster_robust():
    weights, clusters = 1 + (DATA.age > 0), np.arange(ROWS) // 4
    outcome = DATA.score + np.random.default_rng(1).normal(size=ROWS)[clusters]
    found = compare(outcome, weights=weights, clusters=clusters).raw_effect
    # The sandwich of a weighted regression on the arm.
    design = np.column_stack([np.ones(ROWS), DATA.arm])
    solver = np.linalg.solve(design.T * weights.values @ design, design.T * weights.values)
    slopes = solver @ outcome
    error = np.linalg.norm(np.bincount(clusters, solver[1] * (outcome - design @ slopes)))
    assert found.estimate == pytest.approx(slopes[1])
    assert found.high - found.estimate == pytest.approx(stats.t.ppf(0.95, 299) * error, rel=0.005)


def test_only_equal_chances_make_the_raw_difference_an_answer(trial):
    assert f"Unadjusted, the difference is {number(trial.raw_effect.estimate)} (" in trial.summary()
    for propensity, caveat in ((None, "only if"), (0.5 + DATA.age / 100, "is not an effect")):
        result = compare(propensity=propensity, by=["sex"])
        summary = " ".join(result.summary().split())
        assert caveat in summary and number(result.raw_effect.low) not in summary
        assert not any("raw" in text for text in drawn(result, "subgroups")[1])


def test_the_raw_difference_takes_no_line_from_the_brief_text(trial):
    whole = brief_text(trial._estimates, [], 99).splitlines()
    shorter = brief_text(trial._estimates, [], len(whole) - 1).splitlines()
    assert shorter == [line for line in whole if not line.startswith("Unadjusted")]


def test_times_are_told_by_kaplan_meier(survival):
    means = [product_limit(rows, 12) for _, rows in DATA.groupby("arm")]
    assert survival.by_arm["mean"].tolist() == pytest.approx(means)
    failed = (DATA.relapse & (DATA.months <= 12)).groupby(DATA.arm).sum()
    assert survival.by_arm.events.tolist() == failed.tolist()
    assert survival.raw_effect.estimate == pytest.approx(means[1] - means[0])
    assert f"is {number(100 * (means[1] - means[0]))} percentage points" in survival.summary()
    women = survival.subgroups.set_index("group").treated_mean["f"]
    assert women == pytest.approx(product_limit(DATA.query("sex == 'f' and arm == 1"), 12))


def test_survival_curves_are_stored_without_any_rows_time(survival, tmp_path):
    loaded = Comparison.load(survival.save(tmp_path))
    assert loaded._estimates.unadjusted == survival._estimates.unadjusted
    for arm in json.loads((tmp_path / "result.json").read_bytes())["by_arm"]:
        times = arm["curve"]["times"]
        assert 12 in times and len(times) < 170 and not DATA.months.isin(times).any()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Kaplan–Meier curves, with" in page and number(loaded.by_arm["mean"][1]) in page

    axes, texts = drawn(loaded, "survival")
    *curves, horizon = axes.lines
    assert horizon.get_xdata()[0] == 12
    for line, (_, rows) in zip(curves, DATA.groupby("arm"), strict=True):
        after_step = line.get_ydata()[np.flatnonzero(line.get_xdata() == 10)[-1]]
        assert after_step == pytest.approx(product_limit(rows, 10), abs=1e-6)
        at_risk = [str((rows.months >= tick).sum()) for tick in axes.get_xticks()]
        assert " ".join(at_risk) in " ".join(texts)


def test_the_forest_plot_has_the_intervals_the_counts_and_the_tests(trial, three_arms):
    axes, texts = drawn(trial, "subgroups")
    bars = [each.get_segments()[0][:, 0] for each in axes.collections[:-1]]
    ends = [trial.average_effect[1:], *trial.subgroups[["effect_low", "effect_high"]].to_numpy()]
    assert np.array(bars) == pytest.approx(np.array(ends))
    for group in trial.subgroups.itertuples():
        assert f"{group.treated_events}/{group.treated_rows}" in texts
    # The site is no covariate, but has the raw test that it would have as one.
    options = {"propensity": 0.5, "nuisance": "linear", "jobs": 1}
    as_one = relerr.compare(DATA[["site"]], DATA.arm, DATA.died, {"none": 0}, **options)
    assert texts[-1] == p_value(as_one.drivers.raw_p_value[0])
    assert 0 < float(texts[texts.index("interaction\np, raw") - 1]) <= 1
    labels = [each.get_text() for each in drawn(three_arms[0], "subgroups")[0].get_yticklabels()]
    assert labels[::4] == ["high: all rows", "low: all rows"]


def test_the_other_charts_draw_the_results_numbers_on_the_axes_given(trial):
    pairs = drawn(trial, "pairs")[0].collections[-1].get_segments()[0][:, 0]
    assert pairs.tolist() == trial.pairs.loc[0, ["ci_low", "ci_high"]].tolist()
    bars = [each.get_width() for each in drawn(trial, "policies")[0].patches]
    assert bars[-2:] == pytest.approx((ROWS * trial.policies.value[-2:]).tolist())
    axes, _ = drawn(trial, "qini")
    (curve,) = (each for each in axes.lines if "frac" in each.get_label())
    area = np.trapezoid(curve.get_ydata(), curve.get_xdata())
    assert area == pytest.approx(trial.models.qini[0], abs=0.002)
    assert len(axes.get_legend().get_texts()) == 3


def test_a_chart_that_cannot_be_drawn_says_what_to_add(trial, survival, three_arms):
    for result, kind, advice in (
        (trial, "subgroup", "Did you mean 'subgroups'"),
        (trial, "survival", "event="),
        (survival, "policies", "cost="),
        (compare(), "subgroups", "by="),
        (three_arms[0], "pairs", "second candidate"),
        (three_arms[0], "qini", r"result.arms\['high'\]"),
        (Comparison.load(STORED / "1" / "comparison"), "qini", "Run the comparison again"),
    ):
        with pytest.raises(RelerrError, match=advice):
            result.plot(kind)
    with pytest.raises(RelerrError, match="one matplotlib Axes"):
        trial.plot("qini", ax=Figure().subplots(2))


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({"propensity": None}, "clipped to at least 0.02", "known by design"),
        ({"propensity": None, "population": "overlap"}, "overlap population", "clipped"),
        ({"criterion": "qini", "level": 0.95}, "Qini coefficient.*95% level", "squared error"),
        ({"weights": 1 + DATA.age.abs()}, "sampling weights", "cluster"),
        ({"clusters": np.arange(ROWS) // 4}, "300 clusters.*cluster-robust", "sampling weights"),
        ({"folds": np.arange(ROWS) % 3}, "in 3 folds", "assumed that no such model"),
        ({"budget": 0.2}, "at most 20% treated", "cost of treatment"),
    ],
)
def test_the_methods_follow_the_options(trial, options, said, unsaid):
    text = compare(**options).methods()
    assert re.search(said, text) and not re.search(said, trial.methods()) and unsaid not in text


def test_the_methods_count_dropped_evaluation_rows_and_not_training_rows(three_arms):
    assert "excluded beforehand (n = 3)" in three_arms[0].methods()
    other = DATA.head(200).assign(age=DATA.age + 0.01, died=DATA.died.mask(DATA.index < 5))
    text = compare(train=(other[["age", "sex"]], other.arm, other.died), missing="drop").methods()
    assert "A further 195 observations" in text and "excluded" not in text


def test_the_methods_tell_of_censoring_only_if_there_was_some(survival):
    censored = (~DATA.relapse & (DATA.months < 12)).sum()
    text = survival.methods()
    assert f"(n = {censored})" in text and "past month 12" in text and "boosting" not in text
    text = compare(DATA.months, event=np.ones(ROWS), horizon=12).methods()
    assert "restricted mean" in text and "transformation" not in text


def test_the_methods_list_just_the_works_that_they_cite(trial, survival, three_arms):
    for result in (trial, survival, three_arms[0]):
        paragraph, _, _, *listed = result.methods().splitlines()
        inside = re.findall(r"\(([^()]* \d{4})\)", paragraph)
        cited = {each for words in inside for each in words.split("; ")}
        assert sorted(listed) == sorted(REFERENCES[each] for each in cited)


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_an_earlier_releases_folder_is_described_and_replaced(version, trial, tmp_path):
    folder = shutil.copytree(STORED / version / "comparison", tmp_path / "old")
    Comparison.load(folder).save(folder)
    old = Comparison.load(folder)
    assert f"relerr 0.{version}.0," in old.methods() and "Unadjusted" not in old.methods()
    assert old.by_arm.empty and np.isnan(old.raw_effect).all()
    assert old.drivers.raw_p_value.isna().all() and old.subgroups.treated_mean.isna().all()

    new = Comparison.load(trial.save(folder))
    assert new.methods() == trial.methods()
    for name in ("models", "policies", "subgroups"):
        assert_frame_equal(getattr(new, name), getattr(trial, name))
        written = pd.read_csv(folder / f"{name}.csv")
        assert_frame_equal(written, getattr(trial, name), check_dtype=False)


def test_a_users_own_table_is_kept_and_the_rest_is_written(trial, survival, tmp_path, caplog):
    (tmp_path / "models.csv").write_text("mine")
    survival.save(tmp_path)
    (tmp_path / "policies.csv").write_text("edited")
    trial.save(tmp_path)
    assert (tmp_path / "models.csv").read_text() == "mine"
    assert (tmp_path / "policies.csv").read_text() == "edited"
    assert len(pd.read_csv(tmp_path / "subgroups.csv")) == 5
    assert "policies.csv was left as it is" in caplog.text and "subgroups" not in caplog.text
