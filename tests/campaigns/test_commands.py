import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.cli.main import main


@pytest.fixture
def customers(shop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("relerr.batch.predictions.CACHED_ROWS", 64)  # several chunks
    rows = shop.X.assign(
        user=[f"<{each:05}" for each in range(4000)],
        old=np.where(shop.X["a"] > 1, "yes", "no"),
        town=np.arange(4000) // 7,
    )
    rows.to_parquet("customers.parquet")
    return rows


def test_once_round_the_loop(shop, customers, relerr_command, capsys, tmp_path):
    options = {"id": "user", "rival": "old", "clusters": "town", "holdout": 0.2, "seed": 3}
    words = [f"model={shop.folder}", "data=customers.parquet", "out=may"]
    assert main(["plan", *words, *(f"{key}={value}" for key, value in options.items())]) == 0
    plan, table = shop.model.plan(customers, **options), pd.read_csv("may/plan.csv")
    assert table.drop(columns="user").equals(plan.table)
    assert pd.read_csv("may/list.csv")["user"].tolist() == table["user"][table.treat == 1].tolist()
    assert main(["plan", *words]) == 1 and "may have gone out" in capsys.readouterr().err

    month = customers[["user", "a", "b"]].merge(table).assign(spend=shop.spend(shop.X, table.treat))
    month[["user", "spend"]][::-1].rename(columns={"spend": "<b>"}).to_csv("sales.csv", index=False)
    (tmp_path / "customers.parquet").unlink()
    done = relerr_command("review", "plan=may", "data=sales.csv", "outcome=<b>", "nuisance=linear")
    assert done.stdout.startswith("The campaign paid") and "chosen for 'spend'" in done.stdout
    figures = pd.read_csv("may/review/review.csv", index_col="figure").iloc[:, :3]
    review = plan.review(month["spend"], nuisance="linear")
    for name in ("earned", "value", "promised", "over_rival"):
        assert figures.loc[name].tolist() == pytest.approx(getattr(review, name))
    page = (tmp_path / "may/review/report.html").read_text(encoding="utf-8")
    assert "The advice beats the rival" in page and "in &lt;b&gt;" in page
    review.save("may/review")  # an earlier review may be replaced

    month.assign(sent=month["treat"] * (month["b"] > -2)).to_csv("may.csv", index=False)
    words = ["select", "data=may.csv", "outcome=spend", "propensity=propensity", "treatment=sent"]
    assert main(words) == 1 and "Add clusters=plan_cluster" in capsys.readouterr().err
    words += ["clusters=plan_cluster", "learners=[constant]", "nuisance=linear", "folds=2"]
    assert main(words) == 1 and "Give treatment=treat" in capsys.readouterr().err
    words[4:5] = ["treatment=treat", "ignore=[sent]", f"cost={shop.cost}", "jobs=1"]
    assert main([*words, "out=june"]) == 0
    listed = relerr.load_model("june").advice.treat(shop.X)
    assert shop.earns(shop.X, listed) > 0.9 * shop.earns(shop.X, table["advised"])


def test_a_saved_model_as_the_rival_keeps_to_the_new_limit_too(shop, customers):
    words = [f"model={shop.folder}", f"rival={shop.folder}", "data=customers.parquet", "id=user"]
    assert main(["plan", *words, "max_treated=300", "out=may"]) == 0
    table = relerr.Plan.load("may").table
    assert table["rival"].equals(table["advised"]) and table["rival"].sum() == 300


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("id=town", "repeats the town '0'"),
        ("rival=older", "neither a column"),
        ("holdout=10%", "such as 0.1, or auto"),
        ("clusters=city", "Unknown column"),
    ],
)
def test_a_refused_plan_writes_nothing(shop, customers, word, message, capsys, tmp_path):
    assert main(["plan", f"model={shop.folder}", "data=customers.parquet", word, "out=may"]) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "may").exists()
