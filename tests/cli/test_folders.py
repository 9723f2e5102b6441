"""A result's folder holds one result, written whole or not at all, and never over an input."""

import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.core.result_folder import digest

WORDS = ["treatment=w", "outcome=y", "covariates=[x]", "nuisance=linear", "jobs=1"]
SELECT = ["select", *WORDS, "learners=[r_lasso]", "folds=2"]
COMPARE = ["compare", *WORDS, "candidates=[a,b]"]
QUICK = {"nuisance": "linear", "jobs": 1}


@pytest.fixture
def trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, noise = np.random.default_rng(3).normal(size=(2, 300))
    w = np.arange(300) % 2
    table = pd.DataFrame({"x": x, "w": w, "y": 2 * x * w + noise, "a": 2 * x, "b": x})
    table.to_csv("t.csv", index=False)
    return table


def held(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def chosen(trial, **options):
    return relerr.select(trial[["x"]], trial.w, trial.y, "r_lasso", folds=2, **QUICK, **options)


def test_a_comparison_does_not_take_the_place_of_a_models_own(call, trial):
    call(*SELECT, "data=t.csv", "out=m")
    before = held("m")
    code, said = call(*COMPARE, "data=t.csv", "out=m")
    assert code == 1 and "holds a saved model" in said
    with pytest.raises(relerr.RelerrError, match="holds a saved model"):
        relerr.compare(trial[["x"]], trial.w, trial.y, trial[["a"]], **QUICK).save("m")
    assert held("m") == before


@pytest.mark.parametrize("model_first", [False, True])
def test_predict_quotes_only_the_comparison_that_chose_the_model(call, trial, model_first):
    for cost in (60, 50):  # a program that is run again
        dear = chosen(trial, cost=cost)
        for step in (dear.save_model, dear.save)[:: 1 if model_first else -1]:
            step("m")
        assert "before you act" in call("predict", "model=m", "data=t.csv", "out=o.csv")[1]
    chosen(trial).save_model("m")
    assert relerr.Comparison.load("m").summary() == chosen(trial).summary()
    relerr.load_model(dear.save_model("other")).save_model("m")
    said = call("predict", "model=m", "data=t.csv", "out=o.csv")[1]
    assert "before you act" not in said and "not known to be the one that chose" in said


def test_a_folder_of_the_older_formats_is_tied_by_its_digests(call, trial):
    call(*SELECT, "data=t.csv", "cost=50", "out=m")
    model, result = relerr.load_model("m"), json.loads(Path("m/result.json").read_text())
    vars(model)["selection_id"] = result["selection_id"] = None
    model.save_model("m")
    assert "before you act" not in call("predict", "model=m", "data=t.csv", "out=o.csv")[1]
    result["files"]["saved_model.json"] = digest(Path("m/saved_model.json").read_bytes())
    Path("m/result.json").write_text(json.dumps(result))
    assert "before you act" in call("predict", "model=m", "data=t.csv", "out=o.csv")[1]


def test_an_earlier_results_tables_go_with_it_but_not_with_a_second_save(call, trial):
    call(*SELECT, "data=t.csv", "predict=t.csv", "out=m")
    before = held("m")
    relerr.Comparison.load("m").save("m")
    assert held("m") == before
    code, said = call(*SELECT, "data=t.csv", "cost=1", "out=m")
    assert code == 0 and "went with the earlier result" in said
    assert held("m").keys() == before.keys() - {"predictions.csv", "list.csv"}
    Path("m/effects.csv").write_text("mine")
    chosen(trial).save("m")
    assert Path("m/effects.csv").read_text() == "mine"


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("stuck", ["result.json", "effects.csv", "saved_model.npz"])
def test_a_file_that_cannot_be_replaced_leaves_all_old(call, trial, monkeypatch, stuck, has_links):
    call(*SELECT, "data=t.csv", "predict=t.csv", "out=m")
    before, replace = held("m"), Path.replace

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", lambda a, b: (refuse if b.name == stuck else replace)(a, b))
        if not has_links:
            patch.setattr(os, "link", refuse)
        code, said = call(*SELECT, "data=t.csv", "cost=3", "out=m")
        assert code == 1 and stuck in said and held("m") == before
        assert call(*SELECT, "data=t.csv", "out=new")[0] == 1 and not held("new")
    assert call(*SELECT, "data=t.csv", "cost=3", "out=m")[0] == 0


@pytest.mark.parametrize("key", ["data", "train", "predictions"])
@pytest.mark.parametrize("spelt", ["r/pairs.csv", "r/../r/pairs.csv", "link.csv"])
def test_an_input_is_never_replaced(call, trial, key, spelt):
    call(*COMPARE, "data=t.csv", "out=r")
    trial.to_csv("r/pairs.csv", index=False)
    Path("link.csv").symlink_to("r/pairs.csv")
    before, files = held("r"), {"data": "t.csv", key: spelt}
    code, said = call(
        *COMPARE, *(f"{name}={path}" for name, path in files.items()), "id=x", "out=r"
    )
    assert code == 1 and "is an input" in said and held("r") == before


@pytest.mark.parametrize("name", ["effects.csv", "pairs.csv"])
def test_predictions_do_not_replace_a_part_of_a_result(call, trial, name):
    call(*SELECT, "data=t.csv", "out=m")
    before = held("m")
    assert call("predict", "model=m", "data=t.csv", f"out=m/{name}")[0] == 1 and held("m") == before


@pytest.mark.parametrize("out", ["parts", "parts/results/first"])
def test_nothing_is_written_into_a_folder_of_parts(call, trial, out):
    Path("parts").mkdir()
    trial.to_parquet("parts/part-0.parquet")
    call(*SELECT, "data=t.csv", "out=m")
    planted = ["run", "dataset=planted", "dataset.file=parts", "dataset.outcome=y"]
    for words in (
        [*SELECT, "data=parts"],
        [*SELECT, "data=t.csv", "predict=parts"],
        [*COMPARE, "data=parts"],
        ["predict", "model=m", "data=parts"],
        planted,
    ):
        code, said = call(*words, f"out={out}")
        assert code == 1 and "a part of the data's folder" in said, words
    assert os.listdir("parts") == ["part-0.parquet"]


@pytest.mark.parametrize("name", ["saved_model.npz", "saved_model.json", "result.json"])
def test_a_huge_damaged_file_is_named_and_not_read(call, trial, name):
    call(*SELECT, "data=t.csv", "out=m")
    os.truncate(f"m/{name}", 50 * 10**6)
    tracemalloc.start()
    with pytest.raises(relerr.RelerrError, match=name):
        (relerr.Comparison.load if name == "result.json" else relerr.load_model)("m")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize("load", [relerr.load_model, relerr.Comparison.load])
def test_a_folder_that_may_not_be_entered_is_refused_in_words(load, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(relerr.RelerrError, match="Permission"):
        for method in ("stat", "open"):
            patch.setattr(Path, method, refuse)
        load("closed/m")


def test_numpys_numbers_as_settings_can_be_saved(trial):
    single = {key: np.float32(0.3) for key in ("budget", "cost", "level")}
    selection = chosen(trial, seed=np.int16(1), **single)
    selection.save_model(selection.save("m"))
    assert relerr.Comparison.load("m").summary() == selection.summary()
    assert relerr.load_model("m").treat(trial).sum() == 90


def test_an_arm_that_a_spreadsheet_would_run_is_marked_with_a_note(call, trial):
    arm = np.resize(["none", "-10%", "-20%"], 300)
    trial.assign(w=arm, y=trial.y + 9 * (arm == "-10%")).to_csv("t.csv", index=False)
    for words in ([*SELECT, "control=none", "out=m"], ["predict", "model=m", "out=o.csv"]):
        assert "treat such as '-10%' starts with an added '" in " ".join(
            call(*words, "data=t.csv")[1].split()
        )
    assert set(pd.read_csv("o.csv")["treat"]) == {"'-10%"}


def test_an_input_that_has_a_tables_name_is_kept_even_if_it_is_on_record(call, trial):
    call(*COMPARE, "data=t.csv", "out=r")
    given, result = Path("t.csv").read_bytes(), json.loads(Path("r/result.json").read_text())
    Path("r/models.csv").write_bytes(given)
    result["files"]["models.csv"] = digest(given)
    Path("r/result.json").write_text(json.dumps(result))
    assert call(*COMPARE, "data=r/models.csv", "out=r")[0] == 0
    assert Path("r/models.csv").read_bytes() == given
