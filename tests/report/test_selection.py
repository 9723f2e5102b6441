import numpy as np
import pandas as pd
import pytest

from relerr.cli.overrides import hydra_context
from relerr.cli.run_plan import make_plan
from relerr.core.sample import Sample
from relerr.core.truth import Truth
from relerr.datasets.benchmark import Split
from relerr.experiments.metrics import pair_yardsticks, true_delta
from relerr.experiments.reproduction import Part
from relerr.report import paper, selection
from relerr.report.reproduction.sections import build_sections
from relerr.report.run import write_run_report


@pytest.fixture(scope="module")
def stock_run(make_run):
    names = [*paper.CANDIDATES, *selection.STOCK]
    run = make_run("ihdp", 4, names, ["constrained", "linear"], [], experiment=selection.EXPERIMENT)
    run.pairs["all_rows_delta"] = -run.pairs["true_delta"]
    run.pairs[["disagreement", "least_std_error"]] = 0.6, 0.2
    return run


def test_the_ceiling_is_what_a_one_sided_test_with_the_true_nuisances_reaches():
    rng, rows = np.random.default_rng(1000), 2000
    x = rng.normal(size=(rows, 1))
    first, second, effect = x[:, 0] + 0.5, -0.3 * x[:, 0], 0.4 * x[:, 0]
    treatment, noise = rng.random((1000, rows)) < 0.2, 2 * rng.normal(size=(1000, rows))
    sample, truth = (
        Sample(x, treatment[0], treatment[0] * effect + noise[0]),
        Truth(0 * effect, effect),
    )
    candidates = ({"train": each, "test": each} for each in (first, second))
    found = pair_yardsticks(Split(sample, sample, truth, truth), *candidates)

    gap = true_delta(first, second, effect)
    scores = effect + noise / np.where(treatment, 0.2, -0.8)
    estimates = np.mean(first**2 - second**2 - 2 * (first - second) * scores, axis=1)
    assert found["all_rows_delta"] == pytest.approx(gap)
    assert found["least_std_error"] == pytest.approx(estimates.std(), rel=0.08)
    power = np.mean(estimates > np.quantile(estimates - gap, 0.9))
    assert selection.ceiling(abs(gap), found["least_std_error"], 0.9) == pytest.approx(
        power, abs=0.05
    )


def test_each_reading_judges_by_its_own_truth(stock_run):
    scores, pairs = selection.score_readings(stock_run), stock_run.pairs
    assert scores["all_rows_selection"].tolist() == scores["wrong_picks"].tolist()
    agrees = np.sign(pairs["delta"]) == np.sign(pairs["true_delta"])
    assert scores["sign_accuracy"].tolist() == agrees.tolist()
    inside = (-pairs["true_delta"]).between(pairs["ci_low"], pairs["ci_high"])
    assert scores["all_rows_coverage"].tolist() == inside.tolist()


def test_the_papers_gaps_equal_a_simulation_of_its_errors():
    gaps = selection.paper_gaps("ihdp").set_index(["first", "second"])
    errors = np.random.default_rng(1000).normal([0.903, 0.987], [0.127, 0.196], (200_000, 2))
    deltas = np.diff(errors**2)
    expected = [deltas.mean(), abs(deltas).mean()]
    assert gaps.loc["causal_forest", "x_learner"].tolist() == pytest.approx(expected, rel=0.05)


def test_the_run_and_the_reproduction_show_the_tables_and_the_plot(stock_run, tmp_path):
    assert "The ceiling at the paper's own gaps" in write_run_report(stock_run, tmp_path)
    assert (tmp_path / "figures/selection_by_gap.png").is_file()
    assert set(pd.read_csv(tmp_path / "tables/gaps.csv")["pairs"]) == {"relerr's", "stock", "mixed"}

    (section,) = build_sections({Part("warm", "ihdp", selection.EXPERIMENT): [stock_run]})
    errors, _, readings, _ = (table.frame for table in section.tables)
    assert errors.query("estimator == 'stock_forest'")["pehe_out_paper"].tolist() == [0.903]
    printed = readings.dropna(subset="selection_accuracy_paper")
    assert printed["selection_accuracy_paper"].tolist() == [0.80, 0.44] and section.pictures


def test_the_experiment_names_the_candidates_that_the_report_looks_for(tmp_path):
    with hydra_context():
        plan = make_plan(["experiment=stock_baselines", f"out={tmp_path}"], multirun=False)
    assert plan.settings[0].config["estimators"] == [*paper.CANDIDATES, *selection.STOCK]
