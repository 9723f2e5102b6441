"""What goes into a paper: bold entries, labels, colours and PDF figures."""

import re

import pytest
from matplotlib.colors import to_hex

from relerr.render.formats import latex_float
from relerr.render.style import pdf_bytes
from relerr.report.colours import method_colours
from relerr.report.figures import share_figure, sweep_figure
from relerr.report.measures import score_intervals
from relerr.report.run import write_run_report
from relerr.report.sweep import sweep_tables
from relerr.report.tables import accuracy_table, nuisance_table


def bold_rows(table):
    """The first cell of each row, with the number of its entries that are bold."""
    lines = [line for line in latex_float(table).splitlines() if r"\textbf" in line]
    return {line.split(" & ")[0]: line.count(r"\textbf") for line in lines}


def test_the_lowest_error_is_bold_whoever_has_it(make_run):
    run = make_run()
    run.estimators.loc[run.estimators["estimator"] == "tarnet", "pehe_out"] = 0.01
    assert bold_rows(accuracy_table(run)) == {"tarnet": 1, r"pair\_average": 3}
    assert r"\label{tab:accuracy_my_trial_csv}" in latex_float(accuracy_table(run), "my trial.csv")


def test_the_oracle_and_a_lone_row_are_never_bold(make_run):
    widths = {"oracle": 0.01, "constrained": 0.1, "linear": 5}
    run = make_run(repeats=10, nuisances=widths, widths=widths)
    assert bold_rows(nuisance_table(run, score_intervals(run)))["constrained"] >= 2
    assert "oracle" not in bold_rows(nuisance_table(run, score_intervals(run)))
    alone = make_run()
    assert not bold_rows(nuisance_table(alone, score_intervals(alone)))


def test_settings_on_other_data_do_not_compete(make_run):
    runs = [
        make_run(name, setting={"dataset": name}, learner_error=error)
        for name, error in (("ihdp", 0.1), ("twins", 0.5))
    ]
    table = sweep_tables(runs).values
    assert not bold_rows(table)


def test_a_method_keeps_its_colour_beside_any_others(make_run):
    def colours(nuisances):
        run = make_run(nuisances=nuisances)
        (axes,) = share_figure([(run, score_intervals(run))], "coverage").axes
        bars = [to_hex(each[0].get_facecolor()) for each in axes.containers]
        return dict(zip(nuisances, bars, strict=True))

    many, few = colours(["constrained", "linear", "mine", "oracle"]), colours(["oracle", "mine"])
    assert few.items() <= many.items() and len(set(many.values())) == 4
    assert len(set(method_colours(f"model{index}" for index in range(12)).values())) == 12


@pytest.mark.parametrize("kind", ["shares", "sweep"])
def test_a_pdf_has_no_title_and_its_axes_say_what_it_shows(make_run, kind):
    runs = [make_run(setting={"network.rho": value}) for value in ("10", "100")]
    figure = sweep_figure(sweep_tables(runs), runs)
    if kind == "shares":
        figure = share_figure([(runs[0], score_intervals(runs[0]))], "coverage")
    content = pdf_bytes(figure)
    assert content.startswith(b"%PDF") and not re.search(rb"/Type3|/CreationDate", content)
    assert not figure.get_suptitle() and not any(axes.get_title("left") for axes in figure.axes)
    assert any(axes.get_ylabel().startswith("Coverage") for axes in figure.axes)


def test_wide_and_long_tables_fit_a_plain_article(make_run, tmp_path, compile_latex):
    run = make_run(estimators=[f"model_{index}" for index in range(11)], nuisances=["a", "b"])
    write_run_report(run, tmp_path, figures=False)
    inputs = "".join(rf"\input{{tables/{path.name}}}" for path in tmp_path.glob("tables/*.tex"))
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}"
    (tmp_path / "all.tex").write_text(rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    assert not re.search("Overfull|too large", compile_latex(tmp_path / "all.tex"))
