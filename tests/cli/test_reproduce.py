from pathlib import Path

import pandas as pd
import pytest

from relerr.cli import reproduce
from relerr.cli.overrides import hydra_context
from relerr.cli.run_plan import make_plan
from relerr.cli.usage import COMMAND_USAGE
from relerr.core.errors import RelerrError
from relerr.experiments import runner
from relerr.experiments.reproduction import TARGETS, Part, parts_to_run
from relerr.report import paper


@pytest.fixture
def small(quick, monkeypatch):
    """The command on the quick estimators and network, with no data and no connection."""

    def offline(name):
        raise RelerrError(f"no answer for {name}")

    monkeypatch.setenv("RELERR_DATA_DIR", "empty")
    monkeypatch.setattr(reproduce, "fetch", offline)
    monkeypatch.setattr(
        reproduce, "make_plan", lambda words, multirun: make_plan([*words, *quick], multirun)
    )


def test_offline_it_makes_what_it_can_in_order_and_names_the_rest(small, call, fits, monkeypatch):
    first_table_was_there, run_repeat = [], runner.run_repeat

    def watched(*arguments):
        first_table_was_there.append(Path("paper/table1.tex").is_file())
        return run_repeat(*arguments)

    monkeypatch.setattr(runner, "run_repeat", watched)
    words = ["reproduce", "only=[table3,table1]", "schedule=warm", "jobs=1", "out=paper"]
    code, printed = call(*words)
    assert code == 1 and "Could not make the tables of twins: no answer for twins" in printed
    assert "no answer for twins" in Path("paper/report.html").read_text()
    assert {path.stem for path in Path("paper").glob("*.tex")} == {"table1", "table3", "report"}
    # Table 1 is also the ablation's default here, and `quick` makes a second recipe equal to it.
    assert first_table_was_there == [False] * 2 + [True] * 4
    assert "[0.670 ± 0.150]" in printed
    assert (
        pd.read_csv("paper/tables/ranking.csv").set_index("estimator")["seconds_ihdp"]["loose"] > 0
    )

    before = fits()
    call(*words, "cache=false")
    assert fits() == before


def test_the_moments_are_measured_on_a_fit_that_an_earlier_table_shares(small, call):
    call(
        "reproduce",
        "only=[table1,moment_conditions]",
        "datasets=ihdp",
        "schedule=warm",
        "jobs=1",
        "out=paper",
    )
    moments = pd.read_csv("paper/tables/moment_conditions.csv").set_index("recipe")
    assert moments["balance_t_in"]["default"] < moments["balance_t_in"]["no_constraint"]


def test_one_table_runs_a_cut_of_the_main_run_unless_that_is_run_too(tmp_path):
    alone = parts_to_run(
        {name: TARGETS[name] for name in ("table6", "figure1", "figure2")}, tmp_path
    )
    assert alone["table6"] == [Part(each, "jobs", "effects") for each in ("paper", "warm")]
    assert {part.name for part in alone["figure1"]} == {"intervals"} and not alone["figure2"]
    full = parts_to_run(TARGETS, tmp_path)
    assert {part.name for part in full["table1"]} == {"main"} and not full["figure1"]
    assert {(part.dataset, part.name) for part in full["ranking"]} == {("ihdp100", "main")}


def test_both_schedules_share_the_candidates_and_the_published_outcomes_may_lack(small, call, fits):
    code, printed = call("reproduce", "only=table3", "datasets=ihdp", "jobs=1", "out=paper")
    assert code == 0 and fits() == 4  # two estimators in two repeats
    claims = pd.read_csv("paper/tables/claims.csv").query("verdict != 'not run'")
    assert claims["schedule"].tolist() == ["paper", "paper", "warm", "warm"]
    errors = pd.read_csv("paper/tables/ablation_ihdp_paper.csv").query("recipe == 'default'")
    assert errors["schedule"].tolist() == ["paper", "warm"] and errors["pehe_out"].is_unique

    code, printed = call(
        "reproduce", "only=table5", "datasets=ihdp", "schedule=paper", "jobs=1", "out=other"
    )
    assert code == 0 and "Not made: the readings with IHDP's published outcomes" in printed
    assert "linear_on_train" in pd.read_csv("other/tables/pair_by_pair_ihdp.csv")


def test_the_papers_schedule_pairs_only_its_three_candidates():
    with hydra_context():
        config = make_plan(Part("paper", "ihdp", "main").words, multirun=False).settings[0].config
    assert [name for name in config["estimators"] if name not in config["unpaired"]] == [
        *paper.CANDIDATES
    ]


def test_the_help_lists_every_name():
    assert set(TARGETS) <= set(COMMAND_USAGE["reproduce"].replace(",", " ").split())


def test_noise_in_the_propensity_moves_the_estimate_and_none_is_the_truth(quick, call):
    own = "nuisances=[no_noise,mean20_sd30,oracle]"
    words = [*quick, own, "learners=[]", "repeats=1", "experiment=propensity_noise", "out=noise"]
    assert "[0.80]" in call("run", *words)[1]
    pairs = pd.read_csv("noise/pairs.csv").set_index("nuisance")
    clipped = pd.read_csv("noise/diagnostics.csv").set_index("nuisance")["clipped_rows"]
    assert pairs["std_error"]["mean20_sd30"] > 1.5 * pairs["std_error"]["no_noise"]
    assert clipped["no_noise"] == 0
    assert "no known propensity" in call("run", *words, "dataset=ihdp", "~dataset.rows")[1]
