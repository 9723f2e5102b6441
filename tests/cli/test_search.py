import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from relerr.cli.run_plan import _folder_in
from relerr.cli.search import _as_typed
from relerr.core.cache import fingerprint
from relerr.experiments.search import TRUTH, UNTUNED, VALIDATION, draw_settings, load_search

RANGES = "estimator: loose.yaml\nranges:\n  penalty: [0.001, 300, 100000]\n"
SMALL = ["repeats=2", "confirm=2", "jobs=1", "out=found"]


@pytest.fixture(autouse=True)
def quick_validation(monkeypatch):
    monkeypatch.setattr(
        "relerr.experiments.repeat._STACK", {"_target_": "relerr.nuisance.plugin.Linear"}
    )


def test_draws_are_distinct_in_range_and_only_grow():
    ranges = {"rate": {"low": 1e-4, "high": 1.0, "log": True}, "steps": {"low": 1, "high": 3}}
    drawn = pd.DataFrame(draw_settings(ranges, 400, seed=1))
    assert set(drawn["steps"]) == {1, 2, 3} and not drawn.duplicated().any()
    assert np.log10(drawn["rate"]).quantile([0, 0.5, 1]).tolist() == pytest.approx(
        [-4, -2, 0], abs=0.3
    )
    assert draw_settings(ranges, 5, seed=1) == drawn.to_dict("records")[:5]
    assert len(draw_settings({"a": [1, 2], "b": [1, 2, 3]}, 40, seed=1)) == 6


def test_a_users_estimator_is_tuned_and_confirmed_on_fresh_repeats(quick, call, fits):
    Path("ranges.yaml").write_text(RANGES)
    code, printed = call("search", "ranges=ranges.yaml", *SMALL)
    assert code == 0 and "fresh repeats" in printed
    search = load_search(Path("found"))
    settings = pd.read_csv("found/tables/settings.csv")
    for rule, column in ((VALIDATION, "validation_loss"), (TRUTH, "pehe_out")):
        chosen = float(search.chosen[rule].setting["estimator.loose.penalty"])
        assert chosen == settings["penalty"][settings[column].idxmin()]
        assert search.confirmed[rule].config["estimator"]["loose"]["penalty"] == chosen
    assert search.confirmed[UNTUNED].config["estimator"]["loose"]["penalty"] == 1
    assert {tuple(run.seconds) for run in search.drawn} == {(0, 1)}
    assert {tuple(run.seconds) for run in search.confirmed.values()} == {(2, 3)}

    before = fits()
    assert call("search", "ranges=ranges.yaml", "cache=false", *SMALL)[0] == 0 and fits() == before
    assert "there seed is 0" in call("search", "ranges=ranges.yaml", "seed=1", *SMALL)[1]
    assert load_search(Path("found")).command.count("seed") == 0
    Path("other.yaml").write_text(RANGES.replace("300", "5"))
    assert "other ranges" in call("search", "ranges=other.yaml", *SMALL)[1] and fits() == before


def test_the_papers_ranges_start_cold_and_fit_on_both_sides(quick, call):
    words = [quick[0], "network.epochs=3", "settings=2", *SMALL, "repeats=1", "confirm=1"]
    assert call("search", *words)[0] == 0
    search = load_search(Path("found"))
    assert not any(run.config["network"]["warm_start"] for run in search.drawn)
    assert search.confirmed[UNTUNED].config["network"]["warm_start"]
    confirmed = pd.read_csv("found/tables/confirmed.csv")
    assert set(confirmed["fitted_on"]) == {"training rows", "test rows"}
    assert confirmed["pehe_out"].is_unique and confirmed["pehe_out_paper"][0] == 0.67
    assert set(pd.read_csv("found/tables/verdicts.csv")["Published error"]) == {"too few repeats"}


@pytest.mark.parametrize(
    ("ranges", "word", "expected"),
    [
        ("penalty: [1, 2]", "seed=0", "must have two keys"),
        ("ranges: [", "seed=0", "Cannot read"),
        (
            RANGES.replace("[0.001, 300, 100000]", "{low: 0, high: 1, log: true}"),
            "seed=0",
            "above 0",
        ),
        (RANGES.replace("penalty", "penalti"), "seed=0", "penalti"),
        (RANGES, "++estimator.loose.penalty=3", "nothing to search"),
        (RANGES, "penalty=3", "nothing to search"),
        (RANGES, "estimators=[s_learner]", "leave out estimators="),
        (RANGES.replace("[0.001, 300, 100000]", "{alpha: [1, 2]}"), "seed=0", "with a dot"),
        (RANGES, "seed=1,2", "one value"),
        (RANGES, "settings=0", "from 1"),
        (RANGES, "setings=3", "Did you mean 'settings'"),
    ],
)
def test_bad_searches_are_refused_before_any_work(quick, call, ranges, word, expected):
    Path("ranges.yaml").write_text(ranges)
    code, printed = call("search", "ranges=ranges.yaml", word, *SMALL)
    assert code == 1 and expected in printed and not Path("found").exists()


@pytest.mark.parametrize("value", [math.inf, [-math.inf, 1.5], {"a": math.inf}, "inf", 1e-9, None])
def test_a_drawn_value_reaches_hydra_as_it_is(value):
    assert OverridesParser.create().parse_override(f"a={_as_typed(value)}").value() == value


def test_folders_have_short_names_but_an_older_one_is_resumed(tmp_path):
    varied = {f"network.setting_{number}": "0.00123" for number in range(9)}
    name = ",".join(f"{key}={value}" for key, value in varied.items())
    assert len(_folder_in(tmp_path, varied).name) < 50
    assert _folder_in(tmp_path, varied) != _folder_in(tmp_path, varied | {"z": "1"})
    (older := tmp_path / f"{name[:120]}_{fingerprint(name)[:6]}").mkdir()
    assert _folder_in(tmp_path, varied) == older
