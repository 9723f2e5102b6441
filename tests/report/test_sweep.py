import pandas as pd
import pytest

from relerr.report.figures import sweep_figure
from relerr.report.run import write_sweep_report
from relerr.report.sweep import sweep_tables

KEY = "network.lambda2"


def test_numeric_order_and_differences_from_the_papers_value(make_run, tmp_path):
    runs = [
        make_run(repeats=repeats, planned=6, setting={KEY: value}, learner_error=error)
        for value, error, repeats in [("10", 0.5, 6), ("1.0", 0.4, 6), ("2", 0.7, 3), ("5", 0, 0)]
    ]
    text = write_sweep_report(runs, tmp_path)
    table = pd.read_csv(tmp_path / "tables/sweep.csv")
    assert table[KEY].tolist() == [1, 2, 5, 10]
    assert table["status"].tolist() == ["finished", "unfinished", "unfinished", "finished"]
    differences = pd.read_csv(tmp_path / "tables/sweep_differences.csv")
    assert differences["shared_repeats"].tolist() == [3, 6]
    # The settings share their noise, so pairing leaves no error.
    assert differences["pehe_out_difference"].tolist() == pytest.approx([0.3, 0.1])
    assert differences["pehe_out_difference_se"].max() < 1e-12 < table["pehe_out_se"].min()
    for name in ("pairs", "estimators"):
        combined = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(combined)[:2] == [KEY, "repeat"]
        assert len(combined) == sum(len(getattr(run, name)) for run in runs)
    assert any(line.startswith("5 ") for line in text.splitlines())
    assert max(map(len, text.splitlines())) <= 100 and (tmp_path / "figures/sweep.png").is_file()


@pytest.mark.parametrize(
    ("dataset", "key", "values", "reference"),
    [
        ("twins", KEY, ["1", "0.5", "0.1"], "0.5"),
        ("ihdp", "recipe", ["cold_test", "default"], "default"),
        ("ihdp", "network.width", ["100", "30"], "30"),
    ],
)
def test_the_reference(make_run, dataset, key, values, reference):
    sweep = sweep_tables([make_run(dataset, setting={key: value}) for value in values])
    assert set(sweep.differences.frame["reference"]) == {f"{key}={reference}"}


def test_differences_only_where_splits_are_shared(make_run):
    by_seed = [make_run(seed=seed, setting={"seed": str(seed)}) for seed in (1000, 1001)]
    assert sweep_tables(by_seed).differences is None
    runs = [
        make_run(dataset, setting={KEY: value, "dataset": dataset}, learner_error=error)
        for dataset, value, error in [
            ("ihdp", "1", 0.4), ("ihdp", "2", 0.5), ("jobs", "1", 0.1), ("jobs", "2", 0.3),
        ]
    ]  # fmt: skip
    sweep = sweep_tables(runs)
    differences = sweep.differences.frame.set_index("dataset")
    assert set(differences["method"]) == {"constrained + pair_average"}
    assert differences.loc["ihdp", "pehe_out_difference"] == pytest.approx(0.1)
    assert differences.loc["jobs", "policy_risk_out_difference"] == pytest.approx(0.2)
    titles = [axes.get_ylabel() for axes in sweep_figure(sweep, runs).axes]
    assert {"Coverage", "Policy risk out"} <= set(titles)


def test_only_methods_that_change_get_rows(make_run):
    runs = [
        make_run(nuisances=["constrained", "linear"], setting={"x": x}, widths={"linear": float(x)})
        for x in "12"
    ]
    assert sweep_tables(runs).values.frame["method"].tolist() == ["linear", "linear"]


def test_the_level_is_always_in_view(make_run):
    runs = [make_run(setting={KEY: value}, level=0.1) for value in "12"]
    panels = {axes.get_ylabel(): axes for axes in sweep_figure(sweep_tables(runs), runs).axes}
    assert panels["Coverage"].get_ylim()[0] < 0.1


def test_a_sweep_without_any_result(make_run, tmp_path):
    runs = [
        make_run(repeats=0, planned=2, setting={"estimator": "=a"}, stopped="It diverged."),
        make_run(repeats=0, planned=2, setting={"estimator": "b"}),
    ]
    assert "It diverged." in write_sweep_report(runs, tmp_path)
    table = pd.read_csv(tmp_path / "tables/sweep.csv")
    assert table[["setting.estimator", "status"]].to_numpy().tolist() == [
        ["'=a", "stopped"],
        ["b", "unfinished"],
    ]
