import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.cli.select import USAGE
from relerr.selection.learners import built_in_learners

WORDS = ["select", "data=trial.csv", "treatment=arm", "outcome=y", "nuisance=linear", "folds=2"]


@pytest.fixture
def trial(tmp_path, monkeypatch):
    """Three arms, messy covariates and no noise; least squares finds the effects exactly."""
    rng = np.random.default_rng(1000)
    table = pd.DataFrame(
        {
            "who": ["=1+1", *(f"{row:04}" for row in range(1, 240))],
            "x": rng.normal(size=240),
            "code": rng.choice(["007", "008", "A1"], 240),
            "arm": rng.choice(["none", "mail", "call"], 240),
        }
    )
    effects = pd.DataFrame({"call": -table.x, "mail": 2 * table.x + (table.code == "007")})
    table["y"] = sum(effects[arm] * (table.arm == arm) for arm in effects)
    table.loc[5, "y"] = np.nan
    monkeypatch.chdir(tmp_path)
    table.to_csv("trial.csv", index=False)
    Path("ols.yaml").write_text("_target_: sklearn.linear_model.LinearRegression\n")
    Path("new.csv").write_text("code,x\n007,1\n008,-1\n")
    return table, effects


def run(call, *words):
    usual = {"control": "none", "missing": "drop", "learners": "[ols.yaml]", "out": "out"}
    settings = usual | dict(word.split("=", 1) for word in (*WORDS[1:], *words))
    return call("select", *(f"{key}={value}" for key, value in settings.items()))


def test_it_writes_an_effect_for_every_row_in_order_and_predicts_new_ones(call, trial):
    table, effects = trial
    code, printed = run(call, "id=who", "predict=new.csv", "learners=[constant,ols.yaml]")
    assert code == 0, printed
    assert relerr.Comparison.load("out").winner == "ols"
    written = pd.read_csv("out/effects.csv", dtype={"who": str})
    assert list(written) == ["who", "effect_call", "effect_mail", "fold", "treat"]
    assert list(written.who) == ["'=1+1", *table.who[1:]]
    assert written.iloc[5, 1:].isna().all()
    assert written.drop(5).iloc[:, 1:3].to_numpy() == pytest.approx(effects.drop(5).to_numpy())
    predictions = pd.read_csv("out/predictions.csv").iloc[:, 1:3]
    assert predictions.to_numpy() == pytest.approx(np.array([[-1, 3], [1, -2]]))

    code, printed = run(call, "treated=mail", "ignore=[who]")
    assert (code, "went with the earlier result" in printed) == (0, True)
    written = pd.read_csv("out/effects.csv")
    assert list(written) == ["row", "effect", "fold", "treat"]
    assert (written.effect.isna() == ((table.arm == "call") | table.y.isna())).all()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("learners=[ols.yaml,ols.yaml]", "Two learners are named 'ols'"),
        ("learners=[none.yaml]", "does not exist"),
        ("learners=[bad.yaml]", "Cannot use the learner file bad.yaml"),
        ("learners=[konstant]", "Did you mean 'constant'"),
        ("predict=narrow.csv", "Unknown column 'code'"),
        ("predict=words.csv", "words.csv: Covariate 'x'"),
        ("out=mine", "not from an earlier selection"),
        ("folds=1", "from 2"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(call, trial, word, message):
    Path("bad.yaml").write_text("_target_: no.such.Class\n")
    Path("narrow.csv").write_text("x,z\n1,2\n")
    Path("words.csv").write_text("x,code\nten,A1\n")
    Path("mine").mkdir()
    Path("mine/effects.csv").write_text("a,effect\n")
    code, printed = run(call, "id=who", word)
    assert code == 1
    assert message in printed
    assert not Path("out").exists()
    assert Path("mine/effects.csv").read_text() == "a,effect\n"


def test_the_help_names_every_built_in_learner():
    assert all(name in USAGE for name in built_in_learners())


def test_guarded_ids_are_told_and_join_back(call, trial):
    table = trial[0].dropna().query("arm != 'call'")
    starts = ["+49", "-0", "00", "=", "@", "+1-", "-x", " =", "'"]
    ids = [f"{starts[row % 9]}{row}" for row in range(len(table))]
    table.assign(who=ids).to_csv("trial.csv", index=False)
    printed = " ".join(run(call, "id=who")[1].split())
    assert "In effects.csv, a value of who such as '=3'" in printed
    written = pd.read_csv("out/effects.csv", dtype=str).who
    assert list(written[:9]) == ["+490", "-01", "002", "'=3", "'@4", "'+1-5", "'-x6", "' =7", "'8"]
    joined = ["predictions=out/effects.csv", "id=who", "candidates=[effect,0]", "out=joined"]
    code, printed = call("compare", *WORDS[1:-1], "control=none", *joined)
    assert code == 0 and relerr.Comparison.load("joined").winner == "effect", printed


@pytest.mark.parametrize("recorded", [True, False], ids=["this release", "0.2.0"])
def test_only_a_selections_own_predictions_are_replaced(call, trial, recorded):
    result, predictions = Path("out/result.json"), Path("out/predictions.csv")

    def again(*words):
        if not recorded and result.exists():
            result.write_text(json.dumps(json.loads(result.read_text()) | {"files": None}))
            Path("out/list.csv").unlink(missing_ok=True)
            for path in Path("out").glob("[ep][fr]*.csv"):  # it had no column treat either
                pd.read_csv(path).filter(regex="^(?!treat)").to_csv(
                    path, index=False, lineterminator="\n"
                )
        return run(call, "ignore=[who]", "treated=mail", *words)[0]

    assert again("predict=new.csv") == again("predict=new.csv") == 0
    predictions.write_text(own := f"row,effect{'' if recorded else '_forest'}\n2,1.5\n")
    assert again("predict=new.csv") == 1 and predictions.read_text() == own


def test_predict_gives_what_select_gave_in_chunks_of_any_size(call, trial, monkeypatch):
    table = trial[0].assign(price=np.arange(240) % 3 / 4)
    table.to_csv("trial.csv", index=False)
    table.drop(columns=["arm", "y"]).to_parquet("new.parquet")
    words = ["id=who", "cost=price", "budget=0.25", "learners=[r_lasso]", "predict=new.parquet"]
    assert run(call, *words)[0] == 0
    whole = pd.read_csv("out/predictions.csv", dtype={"who": str})
    net = whole[["effect_call", "effect_mail"]].sub(table.price, axis=0)
    best = net.max(axis=1).rank(ascending=False) <= 60
    assert list(whole.treat) == list(net.idxmax(axis=1).str[7:].where(best, "none"))
    assert (pd.read_csv("out/effects.csv").treat.dropna() != "none").sum() == 59  # of 239

    monkeypatch.setattr("relerr.batch.predictions.CACHED_ROWS", 3)
    for out in ("scored.csv", "scored.csv", "out"):  # its own files may be replaced
        code, printed = call("predict", "model=out", "data=new.parquet", f"out={out}")
        assert code == 0 and "list.csv has the 60 of 240 rows to treat" in printed
    pd.testing.assert_frame_equal(pd.read_csv("scored.csv", dtype={"who": str}), whole)

    code, printed = call("predict", "model=out", "data=new.csv", "out=scored.csv")
    assert code == 0 and "no column treat" in printed
    assert list(pd.read_csv("scored.csv")) == ["row", "effect_call", "effect_mail"]

    table.assign(x=[*table.x[:-1].astype(str), "ten"]).to_csv("late.csv", index=False)
    Path("mine.csv").write_text("mine")
    before = {path: path.read_bytes() for path in Path().glob("*") if path.is_file()}
    for words, message in [
        (["data=late.csv", "out=scored.csv"], "late.csv: Covariate 'x'"),
        (["data=new.csv", "out=mine.csv"], "not from an earlier prediction"),
        (["data=new.csv", "out=new.csv"], "is an input"),
        (["data=new.csv", "id=who"], "Unknown column 'who'"),
        (["data=new.csv", "cost=fee"], "needs the column 'fee'"),
        (["data=new.csv", "out=scored.parquet"], "written as CSV"),
    ]:
        code, printed = call("predict", "model=out", *words)
        assert code == 1 and message in printed
    assert before == {path: path.read_bytes() for path in Path().glob("*") if path.is_file()}


def test_an_own_learner_needs_trust_and_one_that_cannot_be_saved_costs_no_result(call, trial):
    assert "trust=true" in run(call, "id=who")[1]
    words = ["predict", "model=out", "data=new.csv", "out=scored.csv"]
    code, printed = call(*words)
    assert code == 1 and "can run any code" in printed
    assert call(*words, "trust=true")[0] == 0
    assert list(pd.read_csv("scored.csv").treat) == ["mail", "call"]

    Path("locked.py").write_text(
        "import threading\nfrom sklearn.linear_model import Ridge\nclass Locked(Ridge):\n"
        "    def fit(self, X, y):\n        self.lock = threading.Lock()\n"
        "        return super().fit(X, y)\n"
    )
    Path("locked.yaml").write_text("_target_: locked.Locked\n")
    code, printed = run(call, "id=who", "learners=[locked.yaml]", "predict=new.csv")
    assert code == 0 and "No model was saved" in printed and "not from this run" in printed
    assert len(pd.read_csv("out/predictions.csv")) == 2


def test_predict_recalls_the_comparison_and_tells_of_an_absent_id(call, trial):
    trial[0].assign(price=50 + trial[0].index % 3).to_csv("trial.csv", index=False)
    words = "id=who learners=[r_lasso] criterion=policy cost=price verbose=true"
    code, printed = run(call, *words.split())
    assert code == 0 and "'price' gives the cost, so it is not among the covariates" in printed
    code, printed = call("predict", "model=out", "data=new.csv", "cost=0", "out=list.csv")
    assert code == 0 and "new.csv has no column 'who'" in printed
    assert "Read its report before you act" in printed and 'advice was: "Treat no one' in printed
