import re

import pandas as pd
import pytest

from relerr.report import paper
from relerr.report.reproduction.build import write_reproduction
from relerr.report.reproduction.claims import claims_table
from relerr.report.reproduction.summary import summary


def verdicts(runs):
    return claims_table(runs, {}).frame.set_index(["claim", "dataset"])["verdict"]


@pytest.fixture(scope="module")
def quick_pass(make_reproduction, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    runs = make_reproduction(2, ["ihdp", "jobs", "ihdp100"])
    text = write_reproduction(runs, {"twins": r"No <script>net_work</script> at C:\data"}, folder)
    return folder, text


def test_claims_that_are_true_are_reproduced(make_reproduction):
    assert set(verdicts(make_reproduction(20))) == {"reproduced"}


def test_each_claim_reads_its_own_comparison(make_reproduction, make_run):
    runs = make_reproduction(20, ["ihdp"])
    main = runs["ihdp", "main"][0]
    main.estimators.loc[main.estimators["estimator"] == "escfr", "pehe_in"] = 0.1
    main.estimators.loc[main.estimators["estimator"] == "constant_effect", "ate_error_in"] = 0
    main.pairs.loc[main.pairs["nuisance"] == "constrained", "true_delta"] *= -1
    runs["ihdp", "ablation"] = [
        make_run(repeats=20, setting={"recipe": recipe}, learner_error=error)
        for recipe, error in [("default", 0.4), ("no_constraint", 0.401)]
    ]
    stopped = make_run(repeats=0, planned=20, setting={"network.rho": "1"}, stopped="Diverged.")
    runs["ihdp", "sensitivity_rho"].append(stopped)
    found = verdicts(runs).xs("ihdp", level="dataset")
    assert set(found[found == "reproduced"].index) == {"Lowest ATE error", "Stable in λ₁"}
    assert set(found) == {"reproduced", "not reproduced"}


def test_the_figure_and_the_two_orderings_are_judged_apart(make_reproduction):
    def asked(learner, tarnet):
        runs = make_reproduction(12, ["ihdp"])
        rows = runs["ihdp", "main"][0].estimators
        for name, shift in (("pair_average", learner - 0.4), ("tarnet", tarnet - 0.7)):
            rows.loc[rows["estimator"] == name, ["pehe_in", "pehe_out"]] += shift
        claims = claims_table(runs, {})
        row = claims.frame.set_index(["claim", "dataset"]).loc["Lowest PEHE", "ihdp"]
        return [row["figure"], row["printed"], row["verdict"]], summary(runs, claims)

    found, text = asked(0.4, 0.3)
    assert found == ["reached", "reproduced", "not reproduced"]
    assert "below 11 of its 11 baselines as printed, and 10 of them as run here" in text[1]
    assert "is essential on IHDP" in text[3] and "is not shown to differ" in text[3]
    assert asked(0.9, 0.7)[0] == ["not reached", "not reproduced", "not reproduced"]
    assert asked(0.655, 0.7)[0][0] == "not comparable"  # a match needs the paper's repeats


def test_the_top_of_the_folder_has_the_papers_tables_by_number(quick_pass):
    numbers = {path.stem for path in quick_pass[0].glob("table*.tex")}
    assert numbers == {f"table{number}" for number in range(1, 11)} - {"table4"}
    for name in numbers:
        captions = re.findall(r"Table (\d+)\)", (quick_pass[0] / f"{name}.tex").read_text())
        assert set(captions) == {name.removeprefix("table")}
    ranks = pd.read_csv(quick_pass[0] / "tables/ranking.csv")
    assert ranks["estimator"].iloc[[0, -1]].tolist() == ["pair_average", "constant_effect"]


def test_a_quick_pass_claims_nothing(quick_pass):
    folder, text = quick_pass
    claims = pd.read_csv(folder / "tables/claims.csv")
    assert set(claims["verdict"]) == {"not comparable"}
    reasons = {"Too few repeats to tell (2).", "Not run: the data set is missing."}
    assert set(claims["reason"]) == reasons and "Not made: twins" in text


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
    assert page.count("<img") == 2
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )


def test_the_document_compiles(quick_pass, compile_latex):
    assert "Overfull" not in compile_latex(quick_pass[0] / "report.tex")


def test_runs_that_have_not_begun(make_reproduction, tmp_path):
    printed = write_reproduction(make_reproduction(0), {}, tmp_path)
    assert "0 are reached, 0 are not reached" in " ".join(printed.split())
