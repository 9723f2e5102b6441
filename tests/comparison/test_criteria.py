"""Criteria, what a model is worth, sensitivity and the scorer, through the public interface."""

import re

import numpy as np
import pytest

import relerr
from relerr.nuisance.plugin import Linear

MEASURES = {"error": "gain", "qini": "qini", "autoc": "autoc", "policy": "policy_value"}


@pytest.mark.parametrize(("criterion", "measure"), MEASURES.items())
def test_pairs_and_the_scorer_follow_the_criterion(study, criterion, measure):
    data = study(rows=1500)
    options = {"criterion": criterion, "cost": 0.4 + 0.1 * data.X["b"] ** 2, "budget": 0.3}
    result = data.compare(**options)
    merits = result.models.set_index("candidate")[measure]
    assert result.pairs.delta[0] == pytest.approx(merits["poor"] - merits["good"])
    assert result.winner == "good"
    scorer = relerr.Scorer(data.X, data.treatment, data.outcome, nuisance="linear", **options)
    assert scorer.score(data.candidates["poor"]) == pytest.approx(merits["poor"])
    by_function = scorer.score(lambda X: 1 + X["a"] + 0.1 * X["b"], criterion="qini")
    assert by_function == pytest.approx(result.models.qini[0])


def test_the_scorer_issues_the_warnings_of_the_data(study):
    data = study()
    X = data.X.assign(later=data.treatment)
    with pytest.warns(relerr.RelerrWarning, match="'later'") as issued:
        scorer = relerr.Scorer(X, data.treatment, data.outcome, nuisance="linear")
    assert issued[0].filename == __file__
    assert set(scorer.warnings) <= set(data.compare(X=X).warnings)


def test_the_scorer_skips_dropped_rows_and_refuses_bad_predictions(study, caplog):
    data = study()
    outcome = data.outcome.mask(data.X.index < 3)
    scorer = relerr.Scorer(data.X, data.treatment, outcome, nuisance="linear", missing="drop")
    expected = data.compare(outcome=outcome, missing="drop").models.gain[0]
    assert scorer.score(data.candidates["good"]) == pytest.approx(expected)
    assert "Dropped 3 of 400" in caplog.text
    for bad, message in [
        (data.effect[1:], "399 rows"),
        (data.effect[::-1], "different indexes"),
        (data.effect.mask(data.X.index == 9), "missing or infinite in row 9"),
    ]:
        with pytest.raises(relerr.RelerrError, match=message):
            scorer.score(bad)


def test_the_models_table_and_one_candidate_alone(study):
    data = study(rows=2000)
    result = data.compare(candidates={"truth": data.effect})
    measures = ("gain", "slope", "qini", "autoc", "policy_value")
    ends = ("", "_low", "_high")
    assert list(result.models) == ["candidate", *(m + end for m in measures for end in ends)]
    found = result.models.iloc[0]
    assert (found.gain, found.slope) == pytest.approx((1, 1), abs=0.15)
    assert found.qini == pytest.approx(1 / (2 * np.sqrt(np.pi)), abs=0.03)
    estimate, low, high = result.average_effect
    assert low < estimate < high and estimate == pytest.approx(1, abs=0.1)
    assert result.pairs.empty and result.sensitivity().empty
    assert result.summary().splitlines()[1].startswith("truth beats a constant effect")


def test_a_winner_that_is_no_better_than_a_constant_is_called_so(study):
    data = study()
    result = data.compare(candidates={"flat": 1.0, "noise": 1 + 2 * data.X["c"]})
    assert result.winner == "flat" and np.isnan(result.models.slope[0])
    assert "No candidate is shown to beat a constant effect" in result.summary()


def test_ranking_ignores_the_scale(study):
    data = study()
    same = {"effect": data.effect, "odds": np.exp(data.effect)}
    result = data.compare(candidates=same, criterion="autoc")
    assert (result.pairs.delta[0], result.pairs.std_error[0], result.winner) == (0, 0, None)
    assert "give the same order" in result.summary()


def test_a_policy_is_shown_beside_treating_everyone(study):
    data = study()
    result = data.compare(criterion="policy", cost=0.4)
    everyone = result.average_effect[0] - 0.4
    assert result.policies.value[1] == pytest.approx(everyone)
    assert f"everyone 100% {400 * everyone:.0f}" in " ".join(result.summary().split())
    negated = {name: -each for name, each in data.candidates.items()}
    lower = data.compare(
        outcome=-data.outcome, candidates=negated, criterion="policy", cost=0.4, better="lower"
    )
    np.testing.assert_allclose(lower.models.iloc[:, 1:], result.models.iloc[:, 1:])
    assert lower.average_effect[0] == pytest.approx(-result.average_effect[0])


def test_folds_double_the_variance(study):
    data = study()
    plain, told = data.compare().pairs, data.compare(folds=np.arange(400) % 5).pairs
    assert told.delta[0] == pytest.approx(plain.delta[0])
    assert told.std_error[0] == pytest.approx(np.sqrt(2) * plain.std_error[0])


def test_no_number_of_rows_parts_identical_leaders(study):
    data = study()
    near = data.effect + 0.02 * data.X["c"]
    for candidates in (
        {"one": data.effect, "copy": data.effect, "near": near},
        {"one": near, "copy": near, "near": data.effect},
    ):
        result = data.compare(candidates=candidates, level=0.999)
        assert len(result.best_set) == 3
        assert (result.rows_to_decide is None) == (result.best_set[0] != "near")


def test_the_robustness_value_meets_its_bound(study, monkeypatch):
    from relerr.nuisance.protocol import NuisanceFit, Nuisances

    data = study(rows=3000)
    e, base = data.propensity.to_numpy(), (data.X["a"] + data.X["b"]).to_numpy()
    truth = Nuisances(base, base + data.effect.to_numpy(), e)
    monkeypatch.setattr(Linear, "fit", lambda *_: NuisanceFit(truth))
    result = data.compare()
    found = result.sensitivity().iloc[0]
    difference = data.candidates["good"] - data.candidates["poor"]
    scale = np.sqrt(np.mean(4 * difference**2) * 0.25 * np.mean(1 / e + 1 / (1 - e)))
    value = found.robustness_value
    assert scale * value / np.sqrt(1 - value) == pytest.approx(abs(found.delta), rel=0.05)
    assert 0 < found.interval_robustness_value < value
    assert found.strongest_covariate == "a"
    assert "hidden confounder" in result.summary()
    assert "hidden confounder" not in data.compare(propensity=e).summary()


def test_many_candidates_give_each_pair_what_it_gives_alone(study):
    data, rng = study(), np.random.default_rng(0)
    many = {f"m{n}": data.effect + rng.normal(0, 0.3, 400) for n in range(30)}
    result = data.compare(candidates=many)
    alone = data.compare(candidates={name: many[name] for name in ("m28", "m29")})
    columns = ["delta", "std_error"]
    np.testing.assert_allclose(result.pairs[columns].iloc[-1], alone.pairs[columns].iloc[0])
    pair_lines = re.findall(r"^m\d+ +m\d+ ", result.summary(), flags=re.MULTILINE)
    assert len(pair_lines) == 10  # of 435


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "quini"}, "Did you mean 'qini'"),
        ({"budget": 20}, "a share of the rows"),
        ({"better": "less"}, "higher, lower"),
        ({"cost": [1, 2]}, "cost has 2 rows"),
        ({"folds": np.ones(400)}, "a single label"),
        ({"jobs": 0}, "jobs=0"),
    ],
)
def test_bad_options(study, options, message):
    with pytest.raises(relerr.RelerrError, match=message):
        study().compare(**options)


def test_where_overlap_fails_the_report_answers_for_the_overlap_population(study, tmp_path):
    data = study(rows=1500)
    treatment = (4 * data.X["a"] + np.random.default_rng(0).logistic(size=1500) > 0).astype(int)
    outcome = data.outcome + (treatment - data.treatment) * data.effect
    result = data.compare(treatment=treatment, outcome=outcome)
    direct = data.compare(treatment=treatment, outcome=outcome, population="overlap")
    answer = " ".join(direct.summary().split("\n")[1:3])
    assert f"(population=overlap): {answer}" in " ".join(result.summary().split())
    assert "population=overlap):" not in data.compare().summary()
    page = (result.save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert "<h3>Where both arms occur</h3>" in page


def test_a_propensity_that_is_wrong_for_everyone_is_warned_of(study):
    data = study()
    stated = data.compare(X=None, propensity=0.8)
    assert "the stated propensity gives 80.0%" in " ".join(stated.warnings)
    [confounded] = data.compare(X=None, propensity=0.5).warnings
    assert "predicts the treatment" in confounded and "stated propensity gives" not in confounded


def test_rows_without_an_event_do_not_look_certain():
    rng = np.random.default_rng(0)
    treatment, spend = rng.integers(2, size=6000), 100.0 * (rng.random(6000) < 0.01)
    few = np.isin(np.arange(6000), np.flatnonzero(spend == 0)[:150])
    options = {"criterion": "policy", "cost": 0.5, "propensity": 0.5, "nuisance": "linear"}
    result = relerr.compare(None, treatment, spend, {"few": 2.0 * few, "none": 0}, **options)
    assert result.winner is None and not result.warnings
    implied = 2 * spend.std() * np.sqrt(150) / 6000
    assert result.pairs.std_error[0] == pytest.approx(implied, rel=0.1)
    assert not relerr.compare(None, treatment, spend, {"all": 1, "none": 0}, **options).warnings
