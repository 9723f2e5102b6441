from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from relerr.cli.main import main
from relerr.core.errors import RelerrError
from relerr.datasets import untreated
from relerr.datasets.planted import Planted

ROWS = 1200


@pytest.fixture
def table(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    age, school = rng.normal(size=ROWS), rng.integers(0, 60, ROWS)
    frame = pd.DataFrame({
        "age": age,
        "region": rng.choice(["north", "south", "west"], ROWS),
        "school": school,
        "group": np.tile(["No mail", "Mail"], ROWS // 2),
        "score": 2 * age + school % 3 + rng.normal(size=ROWS),
        "bought": (age + rng.normal(size=ROWS) > -0.5).astype(int),
        "spend": (age + rng.normal(size=ROWS) > 1.8) * rng.lognormal(3, 0.5, ROWS),
    })  # fmt: skip
    monkeypatch.chdir(tmp_path)
    frame.to_csv("my trial.csv", index=False)
    return frame


def planted(outcome="score", **settings):
    return Planted("my trial.csv", outcome, **{"covariates": ["age", "region"], **settings})


@pytest.mark.parametrize("outcome", ["score", "bought", "spend"])
@pytest.mark.parametrize(
    "design", [{}, {"assignment": "confounded"}, {"assignment": "confounded", "clusters": "school"}]
)
def test_the_truth_is_what_weighting_by_the_true_propensity_finds(table, outcome, design):
    dataset, rng = planted(outcome, **design), np.random.default_rng(1)
    before, errors, naive = table[outcome].to_numpy(), [], []
    for _ in range(150):
        sample, truth = dataset.draw(rng)
        treated, gain = sample.treatment == 1, sample.outcome - before
        assert np.allclose(gain[~treated], 0)
        error = treated * gain / truth.propensity - truth.effect
        errors.append([error.mean(), np.mean(error * table["age"])])
        naive.append(before[treated].mean() - before[~treated].mean())
    assert (np.abs(np.mean(errors, axis=0)) < 4 * np.std(errors, axis=0) / np.sqrt(150)).all()
    assert 0.12 < truth.effect.mean() / before.std() < 0.25 and truth.control_mean is None
    assert (np.mean(naive) > 4 * np.std(naive) / np.sqrt(150)) == bool(design)
    assert (sample.propensity is None) == bool(design)
    if outcome != "score":
        assert np.isin(sample.outcome.round(6), before.round(6)).all()


def test_with_nothing_planted_the_kept_arm_is_as_it_was(table):
    dataset = planted("spend", effect=0, treatment="group", arm="no mail")
    sample, truth = dataset.draw(np.random.default_rng(0))
    np.testing.assert_allclose(sample.outcome, table["spend"][::2])
    assert not truth.effect.any()


def test_clusters_stay_whole_and_their_propensity_follows_from_a_rows_covariates(table):
    split = planted(clusters="school", assignment="confounded", rows=900).split(0, 0)
    both = split.train.followed_by(split.test)
    assert not set(split.train.clusters) & set(split.test.clusters) and 900 <= len(both) < 950
    drawn = pd.Series(both.treatment).groupby(both.clusters)
    assert (drawn.nunique() == 1).all()
    sizes = np.bincount(pd.factorize(table["school"])[0])
    np.testing.assert_array_equal(drawn.size(), sizes[drawn.size().index])
    order = np.argsort(split.test.covariates[:, -1])
    assert (np.diff(split.test_truth.propensity[order]) >= 0).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome": "scor"}, "Did you mean 'score'"),
        ({"covariates": ["age", "score"]}, "is the outcome"),
        ({"arm": "Mail"}, "dataset.treatment=COLUMN"),
        ({"treatment": "group", "arm": "No male"}, "Did you mean 'no mail'"),
        ({"rows": 5000}, "at most the 1200"),
        ({"clusters": "region"}, "3 clusters"),
        ({"effect": -1}, "dataset.effect"),
        ({"assignment": "confused"}, "Did you mean 'confounded'"),
        ({"digest": "earlier"}, "changed during the run"),
    ],
)
def test_bad_settings_are_refused(table, settings, message):
    with pytest.raises(RelerrError, match=message):
        planted(**settings).split(0, 0)


def test_the_command_reads_once_tells_of_gaps_and_notices_an_edit(table, capsys, caplog):
    table.loc[3, "score"] = np.nan
    table.to_csv("my trial.csv", index=False)
    Path("own.yaml").write_text(
        "_target_: econml.metalearners.TLearner\nmodels: {_target_: sklearn.linear_model.Ridge}"
    )
    words = ["run", "dataset=planted", "dataset.file=my trial.csv", "dataset.outcome=score"]
    words += ["estimators=[own.yaml]", "nuisances=[]", "learners=[]", "repeats=2", "jobs=1"]
    assert main(words) == 1 and "dataset.missing=drop" in capsys.readouterr().err

    words += ["dataset.missing=drop", "dataset.covariates=[age]"]
    reads = untreated._read.cache_info().misses
    assert main([*words, "out=out"]) == 0 and "Dropped 1 of 1,200 rows" in caplog.text
    assert untreated._read.cache_info().misses == reads + 1
    assert pd.read_csv("out/estimators.csv")["pehe_out"].max() < 0.5
    oracle = ["estimators=[own.yaml,s_learner]", "nuisances=[oracle]"]
    assert main([*words, *oracle]) == 1 and "no oracle" in capsys.readouterr().err

    table.assign(score=-table["score"]).to_csv("my trial.csv", index=False)
    assert main([*words, "out=out"]) == 1 and "has changed since" in capsys.readouterr().err
    assert main([*words, "out=other"]) == 0
    first, second = (pd.read_csv(f"{name}/estimators.csv") for name in ("out", "other"))
    assert (first["pehe_out"] != second["pehe_out"]).all()


@pytest.mark.parametrize("design", ["dataset.clusters=school", "dataset.assignment=confounded"])
def test_the_command_judges_intervals_by_the_planted_effect(table, design):
    Path("mean.yaml").write_text(
        "_target_: econml.metalearners.TLearner\nmodels: {_target_: sklearn.dummy.DummyRegressor}"
    )
    Path("ridge.yaml").write_text(
        "_target_: econml.metalearners.TLearner\nmodels: {_target_: sklearn.linear_model.Ridge}"
    )
    words = ["run", "dataset=planted", "dataset.file=my trial.csv", "dataset.outcome=score"]
    words += ["dataset.covariates=[age,region]", "dataset.effect=1", design, "learners=[]"]
    words += ["estimators=[mean.yaml,ridge.yaml]", "nuisances=[linear]", "repeats=2", "jobs=1"]
    assert main([*words, "out=out"]) == 0
    pairs = pd.read_csv("out/pairs.csv")
    assert len(pairs) == 2 and (pairs["true_delta"] > 0).all()
    assert ((pairs["delta"] - pairs["true_delta"]).abs() < 4 * pairs["std_error"]).all()
