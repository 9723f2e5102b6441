import re

import pandas as pd
import pytest

from relerr.report import paper
from relerr.report.reproduction.build import write_reproduction


@pytest.fixture(scope="module")
def quick_pass(make_reproduction, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    runs = make_reproduction(2, ["ihdp", "jobs", "ihdp100"])
    text = write_reproduction(runs, {"twins": r"No <script>net_work</script> at C:\data"}, folder)
    return folder, text


def test_the_top_of_the_folder_has_the_papers_tables_by_number(quick_pass):
    numbers = {path.stem for path in quick_pass[0].glob("table*.tex")}
    assert numbers == {f"table{number}" for number in range(1, 11)} - {"table4"}
    for name in numbers:
        captions = re.findall(r"Table (\d+)\)", (quick_pass[0] / f"{name}.tex").read_text())
        assert set(captions) == {name.removeprefix("table")}
    assert {path.name for path in quick_pass[0].glob("figure?.*")} == {
        f"figure{number}.{suffix}" for number in "12" for suffix in ("png", "pdf")
    }
    ranks = pd.read_csv(quick_pass[0] / "tables/ranking.csv")
    assert ranks["estimator"].iloc[[0, -1]].tolist() == ["pair_average", "constant_effect"]


def test_a_quick_pass_claims_nothing(quick_pass):
    folder, text = quick_pass
    claims = pd.read_csv(folder / "tables/claims.csv")
    found = set(zip(claims["dataset"], claims["verdict"], strict=True))
    assert found == {("ihdp", "too few repeats"), ("jobs", "too few repeats"), ("twins", "not run")}
    assert text.startswith("These runs have too few repeats") and "Not made: twins" in text


def test_the_warm_start_stands_beside_the_papers_rows_and_keeps_its_own_file(quick_pass):
    both, warm = (
        pd.read_csv(quick_pass[0] / f"tables/accuracy_ihdp{end}.csv") for end in ("_paper", "")
    )
    learner = both[both["estimator"] == "pair_average"]
    assert learner["schedule"].tolist() == ["paper", "warm"] and len(both) == len(warm) + 1
    assert learner["pehe_out_paper"].notna().tolist() == [True, False]
    assert warm["estimator"].is_unique and set(warm["schedule"]) == {"warm"}
    assert "warm start (ours)" in (quick_pass[0] / "table3.tex").read_text("utf-8")


def test_each_table_has_a_label_and_only_its_own_notes(quick_pass):
    floats = [path.read_text("utf-8") for path in quick_pass[0].glob("table*.tex")]
    labels = re.findall(r"\\label\{(tab:\w+)\}", "".join(floats))
    assert len(set(labels)) == len(labels) == "".join(floats).count(r"\begin{table}")
    assert "survey controls" not in (quick_pass[0] / "table1.tex").read_text("utf-8")
    assert "survey controls" in (quick_pass[0] / "table6.tex").read_text("utf-8")


def test_a_partial_reproduction_is_silent_on_other_data_sets(make_reproduction, tmp_path):
    texts = [write_reproduction(make_reproduction(10, ["ihdp"], ["paper"]), {}, tmp_path)]
    files = [path for path in tmp_path.rglob("*.*") if path.suffix in (".tex", ".md", ".html")]
    texts += [re.sub(r'"data:[^"]*"', "", path.read_text("utf-8")) for path in files]
    assert not re.search("twins|jobs|any data set", "".join(texts), re.IGNORECASE)


@pytest.mark.parametrize(
    ("name", "row", "column", "printed"),
    [
        ("accuracy_ihdp", "estimator == 'pair_average'", "pehe_out_paper_sd", 0.150),
        ("accuracy_jobs", "estimator == 'dragonnet'", "policy_risk_in_paper", 0.230),
        ("nuisances_ihdp", "nuisance == 'linear'", "selection_accuracy_paper", 0.44),
        ("sensitivity_lambda1_ihdp", "`network.lambda1` == 1", "pehe_out_paper", 0.746),
        ("sensitivity_rho_jobs", "`network.rho` == 1000", "att_error_out_paper", 0.052),
        ("ablation_ihdp", "recipe == 'no_constraint'", "pehe_out_paper", 3.531),
    ],
)
def test_the_papers_figure_stands_in_the_right_cell(quick_pass, name, row, column, printed):
    table = pd.read_csv(quick_pass[0] / "tables" / f"{name}.csv")
    assert table.query(row)[column].dropna().tolist() == [printed]


@pytest.mark.parametrize("dataset", paper.REPEATS)
def test_the_papers_tables_agree_at_its_chosen_values(dataset):
    def row(part, name):
        return paper.published(dataset, part).query("row == @name").set_index("measure")["value"]

    ours = row("accuracy", paper.LEARNER)
    for key, value in paper.chosen_values(dataset).items():
        part = "ablation" if key == "recipe" else key.replace("network.", "sensitivity_")
        assert len(ours) == 4 and row(part, str(value))[ours.index].equals(ours)


def test_the_page_is_self_contained_and_escaped(quick_pass):
    page = (quick_pass[0] / "report.html").read_text("utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert "[0.670 ± 0.150]" in page and "Diverged." in page
    assert page.count("<img") == 4
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )


def test_the_document_compiles(quick_pass, compile_latex):
    assert "Overfull" not in compile_latex(quick_pass[0] / "report.tex")


def test_runs_that_have_not_begun(make_reproduction, tmp_path):
    printed = write_reproduction(make_reproduction(0), {}, tmp_path)
    assert printed.startswith("These runs test none of the paper's claims.")
