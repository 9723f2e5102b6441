from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from relerr.experiments.results import PAIR_COLUMNS
from relerr.report.figures import share_figure
from relerr.report.measures import score_intervals
from relerr.report.run import write_run_report


def with_intervals(make_run, rows):
    """One pair, a against b; each row is a repeat's (low, high, winner, true δ)."""
    run = make_run(repeats=len(rows), estimators=["a", "b"])
    run.pairs[["ci_low", "ci_high", "winner", "true_delta"]] = pd.DataFrame(rows)
    return run


def table(run, folder, name):
    write_run_report(run, folder, figures=False)
    return pd.read_csv(folder / "tables" / f"{name}.csv")


def test_the_four_measures_by_hand(make_run, tmp_path):
    rows = [
        (-3, -1, "a", -2),  # covers, right
        (1, 2, "b", 3),  # misses, right
        (-2, 2, None, 1),  # covers, undecided
        (1, 9, "b", -1),  # misses, wrong
        (-1, 5, None, 4),  # covers, undecided
    ]
    row = table(with_intervals(make_run, rows), tmp_path, "nuisances").iloc[0]
    measures = ["coverage", "selection_accuracy", "wrong_picks", "median_width", "clipped_share"]
    assert row[measures].tolist() == pytest.approx([0.6, 0.4, 0.2, 4, 5 / 250])
    assert row["coverage_se"] == pytest.approx(np.sqrt(0.6 * 0.4 / 4))
    assert "| 0.600 ± 0.245 | 0.400 ± 0.245 |" in (tmp_path / "tables/nuisances.md").read_text(
        "utf-8"
    )


def test_a_tie_has_no_true_winner(make_run, tmp_path):
    run = with_intervals(make_run, [(0, 0, None, 0), (1, 2, "b", 0), (1, 2, "b", 1)])
    row = table(run, tmp_path, "nuisances").iloc[0]
    assert row[["selection_accuracy", "wrong_picks"]].tolist() == pytest.approx([1, 1 / 3])
    assert "no true winner" in write_run_report(run, tmp_path, figures=False)


@pytest.mark.parametrize("unit", [1, 1e-20])
def test_rounding_is_no_miss_in_any_unit(make_run, unit):
    rows = [(0.3 * unit, 0.3 * unit, "b", truth * unit) for truth in (0.1 + 0.2, 0.3001)]
    assert score_intervals(with_intervals(make_run, rows))["coverage"].tolist() == [1, 0]


def test_files_and_terminal_of_a_full_run(make_run, tmp_path):
    names = ["linear_dml", "causal_forest", "x_learner", "tarnet", "escfr"]
    run = make_run("twins", estimators=names, nuisances=["constrained", "oracle"])
    text = write_run_report(run, tmp_path)
    pairs = pd.read_csv(tmp_path / "pairs.csv", converters={"delta": float})
    assert list(pairs) == PAIR_COLUMNS and pairs["delta"].equals(run.pairs["delta"])
    assert {path.name for path in (tmp_path / "tables").iterdir()} == {
        f"{name}.{suffix}"
        for name in ("nuisances", "main_pairs", "by_pair", "accuracy")
        for suffix in ("csv", "md", "tex")
    }
    assert {path.name for path in tmp_path.glob("figures/*")} == {
        f"{name}.{suffix}"
        for name in ("coverage", "selection_accuracy", "accuracy")
        for suffix in ("png", "pdf")
    }
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == 3 and page.count("<table") == 4 and "own warm start" in page
    nuisances = pd.read_csv(tmp_path / "tables/nuisances.csv")
    assert nuisances["comparisons"].tolist() == [9, 9, 30, 30]
    assert max(map(len, text.splitlines())) <= 100
    assert "both twins' outcomes" in text and not (tmp_path / "failures.csv").exists()


def test_bars_are_the_tables_shares_under_the_runs_level(make_run, tmp_path):
    run = make_run(repeats=7, level=0.8)
    (axes,) = share_figure([(run, score_intervals(run))], "selection_accuracy").axes
    shares = table(run, tmp_path, "by_pair")["selection_accuracy"].tolist()
    assert [bar.get_height() for bar in axes.patches] == pytest.approx([*shares, np.mean(shares)])
    assert list(axes.lines[0].get_ydata()) == [0.8, 0.8]


def test_failures_shrink_a_rows_repeats(make_run, tmp_path):
    run = make_run("ihdp100", repeats=4)
    rows = run.estimators.query(
        "estimator != 'tarnet' and (estimator != 'x_learner' or repeat > 0)"
    )
    failures = pd.DataFrame({"repeat": [0], "component": ["tarnet"], "message": ["=boom"]})
    run = replace(run, estimators=rows, failures=failures)
    run.config["nuisances"].append("stacked")
    accuracy = table(run, tmp_path, "accuracy").set_index("estimator")
    assert accuracy["repeats"].tolist() == [4, 3, 0, 4, 4]
    errors = rows.query("estimator == 'x_learner'")["pehe_out"]
    found = accuracy.loc["x_learner", ["pehe_out", "pehe_out_sd", "pehe_out_median"]].tolist()
    assert found == pytest.approx([errors.mean(), errors.std(), errors.median()])
    assert "Median √PEHE out" in (tmp_path / "tables/accuracy.md").read_text("utf-8")
    assert pd.read_csv(tmp_path / "tables/nuisances.csv")["repeats"].tolist() == [4, 0]
    assert "'=boom" in (tmp_path / "failures.csv").read_text()


def test_jobs_has_decisions_and_no_coverage(make_run, tmp_path):
    run = make_run("jobs")
    pairs = table(run, tmp_path, "by_pair")
    assert "coverage" not in pairs
    wins = (run.pairs["winner"] == run.pairs["second"]).mean()
    assert pairs["second_wins"].mean() == pytest.approx(wins)
    assert "Many rows are clipped" not in write_run_report(run, tmp_path, figures=False)
    run.pairs["clipped_rows"] = 125
    assert "Many rows are clipped" in write_run_report(run, tmp_path, figures=False)


def test_synthetic_adds_population_coverage_and_warnings(make_run, tmp_path):
    run = with_intervals(make_run, [(-1, 1, None, 0.5), (-1, 1, None, 2), (-1, 1, None, 2)])
    run.pairs["population_delta"], run.pairs["warnings"] = [0, 0, 5], ["a;b", "a", ""]
    row = table(run, tmp_path, "nuisances").iloc[0]
    found = row[["population_coverage", "warning_rate", "warned_misses"]].tolist()
    assert found == pytest.approx([2 / 3, 2 / 3, 1 / 2])
    assert list(pd.read_csv(tmp_path / "pairs.csv")) == [*PAIR_COLUMNS, "population_delta"]


def test_one_repeat_no_repeats_and_no_nuisances(make_run, tmp_path):
    assert "nan" not in write_run_report(make_run(repeats=1), tmp_path / "one")
    stopped = make_run(repeats=0, planned=5, stopped="It diverged.")
    assert write_run_report(stopped, tmp_path) == "Stopped with 0 of 5 repeats. It diverged."
    assert list(pd.read_csv(tmp_path / "pairs.csv")) == PAIR_COLUMNS
    text = write_run_report(make_run(nuisances=[]), tmp_path)
    assert "√PEHE out" in text and "Coverage" not in text


def test_users_names_stay_text_and_the_tables_compile(make_run, tmp_path, compile_latex):
    run = make_run(estimators=["=a|<b>", r"[\x$^$%_é中ą`"])
    write_run_report(run, tmp_path)
    assert "'=a|<b>" in pd.read_csv(tmp_path / "tables/accuracy.csv")["estimator"].tolist()
    assert r"| =a\|&lt;b&gt; |" in (tmp_path / "tables/accuracy.md").read_text("utf-8")
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
    inputs = "".join(rf"\input{{tables/{path.name}}}" for path in tmp_path.glob("tables/*.tex"))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    compile_latex(tmp_path / "all.tex")
