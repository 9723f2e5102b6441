"""What the user keeps apart stays apart, and no result depends on what a thing is called."""

import numpy as np
import pandas as pd
import pytest

import relerr
from relerr.cli.main import main
from relerr.estimators.introspection import ModelArms, match_arms

QUICK = {"nuisance": "linear", "jobs": 1}
X, NOISE = np.random.default_rng(5).normal(size=(2, 900))
ARM = np.arange(900) % 3
Y = (ARM == 1) * (1 + X) - (ARM == 2) * (2 + X) + NOISE
ALIKE = [
    ("ctrl", "F", "N"),
    ("ctrl", "T", "Y"),
    ("0", "N", "Y"),
    ("no", "N", "Y"),
    ("ctrl", "1", "yes"),
    ("ctrl", "a", "A"),
    ("a", "A", "b"),
    ("0", "1.1", "1.10"),
    ("0", "01", "1"),
    ("0", "0,5", "0,50"),
]


def three_arms(labels):
    control, first, second = labels
    arm = np.array(labels)[ARM]
    found = relerr.compare(
        X[:, None],
        arm,
        Y,
        {
            "table": {first: 1 + X, second: -2 - X},
            "function": lambda _: pd.DataFrame({second: X, first: X / 2}),
            "rule": relerr.Rule(np.where(X > 0, first, second)),
        },
        control=control,
        cost={first: 0.2, second: 0.7},
        propensity={control: 0.3, first: 0.3, second: 0.4},
        train=(X[::-1, None], arm, Y[::-1] / 9),
        criterion="policy",
        **QUICK,
    )
    return [*found.models["policy_value"], found.average_effect[first][0]]


@pytest.mark.parametrize("labels", ALIKE)
def test_arms_that_look_alike_give_the_result_of_any_others(labels):
    order = sorted(labels[1:])  # arms are numbered in sorted order, and their folds follow that
    plain = ("none", *("pq"[order.index(each)] for each in labels[1:]))
    assert three_arms(labels) == pytest.approx(three_arms(plain))


@pytest.mark.parametrize("labels", ALIKE)
def test_the_command_keeps_them_apart_too(labels, tmp_path):
    control, first, second = labels
    columns = {"x": X, "arm": np.array(labels)[ARM], "y": Y, f"m_{first}": 1 + X}
    pd.DataFrame(columns | {f"m_{second}": -2 - X}).to_csv(tmp_path / "t.csv", index=False)
    words = ["treatment=arm", "outcome=y", f"control={control}", "candidates=[m,0]"]
    assert (
        main(["compare", f"data={tmp_path}/t.csv", *words, "nuisance=linear", f"out={tmp_path}"])
        == 0
    )
    found = relerr.Comparison.load(tmp_path)
    assert [found.arms[each].winner for each in (first, second)] == ["m", "m"]
    assert found.average_effect[first].low > 0 > found.average_effect[second].high


def test_a_learner_and_a_fitted_model_are_asked_for_the_right_arm():
    learner = relerr.Ensemble(control="ctrl").fit(Y[:240], np.array(ALIKE[0])[ARM[:240]], X=X[:240])
    assert learner.effect([0], T1="F") > 0 > learner.effect([0], T1="N")
    assert match_arms("m", ModelArms(["ctrl", "F", "N"], True), ["ctrl", "N"]) == [0, 2]
    with pytest.raises(relerr.RelerrError, match="unclear"):
        match_arms("m", ModelArms(["ctrl", "F"], True), ["ctrl", "N"])


def test_a_rule_that_names_the_arm_f_does_not_say_no():
    arm = np.where(ARM == 1, "F", "N")
    rules = {"named": relerr.Rule(np.where(X > 0, "F", "N")), "plain": relerr.Rule(X > 0)}
    found = relerr.compare(X, arm, Y, rules, treated="F", criterion="policy", **QUICK)
    assert found.pairs["delta"][0] == 0


def test_spellings_that_are_read_as_one_arm_are_told():
    for labels, options, note in [
        (["mail", "mail", "None", "none"], {"control": "none"}, "They are read as one"),
        (["a", "A", "b", "b"], {"treated": "A"}, "They are read as one"),
        (["yes", "Y", "no", "N"], {"control": "no"}, "are read as two arms"),
    ]:
        found = relerr.compare(X, np.resize(labels, 900), Y, {"a": 1}, **options, **QUICK)
        assert not found.arms and note in found.notes[0]
    both = {"treated": "Mail", "control": "mail"}
    found = relerr.compare(X, np.resize(["Mail", "mail"], 900), Y, {"a": 1}, **both, **QUICK)
    assert "(450 treated)" in found.summary()


def test_two_spellings_of_a_treated_arm_are_warned_of_and_refused_if_both_are_named(tmp_path):
    arm = np.array(["none", "Sale", "SALE"])[ARM]
    found = relerr.compare(X, arm, Y, {"a": 1}, control="none", **QUICK)
    assert "read as one" in found.warnings[0]
    for options in ({"cost": {"Sale": 0, "SALE": 9}}, {"propensity": dict.fromkeys(arm, 1 / 3)}):
        with pytest.raises(relerr.RelerrError, match="both 'Sale', 'SALE'"):
            relerr.compare(X, arm, Y, {"a": 1}, control="none", **options, **QUICK)
    pd.DataFrame({"arm": arm, "y": Y, "m_Sale": X, "m_SALE": -X}).to_csv(tmp_path / "t.csv")
    words = ["treatment=arm", "outcome=y", "control=none", "candidates=[m]", f"out={tmp_path}"]
    assert main(["compare", f"data={tmp_path}/t.csv", *words]) == 1


def test_cluster_ids_are_exact():
    ids = np.resize([a + b for a in ("abc", "ABC", "Abc") for b in "xXyYzZ"], 450).repeat(2)
    found = relerr.compare(X, ARM > 0, Y, {"a": 1}, clusters=ids, **QUICK)
    assert "18 clusters" in " ".join(found.summary().split()) and "kept apart" in found.notes[0]


def test_codes_that_differ_by_case_are_groups_of_their_own_and_words_are_not():
    table = pd.DataFrame({"gene": np.resize(["AA", "Aa", "aa"], 900)})
    table["area"] = np.resize(["North", "north", "NORTH", "south", "south"], 900)
    found = relerr.compare(table, np.arange(900) % 2, Y, {"a": 1}, by=["gene", "area"], **QUICK)
    assert found.subgroups["rows"].tolist() == [300, 300, 300, 540, 360]
    assert "kept apart" in found.notes[0] and "read as one" in found.notes[1]


@pytest.mark.parametrize("names", [[2022, 2023, 2024], [0, 1, 2], [2, 1, 0], [1, 2, 3]])
def test_columns_with_numbers_for_names_are_matched_by_name(names):
    step = names[1] - names[0]
    columns = pd.RangeIndex(names[0], names[-1] + step, step)
    table = pd.DataFrame(np.column_stack([X, NOISE[::-1], X[::-1]]), columns=columns)
    w = np.arange(900) % 2
    chosen = relerr.select(table, w, 2 * X * w + NOISE, "r_lasso", folds=2, **QUICK)
    turned = table.iloc[:, ::-1]
    for same in (turned, table.to_numpy()):
        assert np.array_equal(chosen.effect(same), chosen.effect(table))
        assert np.array_equal(chosen.rule.treat(same), chosen.rule.treat(table))
    if names[0]:
        with pytest.raises(relerr.RelerrError, match="lacks"):
            chosen.effect(table.set_axis(pd.RangeIndex(7, 10), axis=1))


@pytest.mark.parametrize("criterion", ["error", "qini", "policy"])
def test_the_advice_does_not_depend_on_a_name(criterion):
    def words(name):
        options = {"criterion": criterion, **QUICK}
        given = relerr.compare(X, ARM == 1, Y, {name: 9, "other": 10}, **options)
        learners = {name: "constant", "other": "r_lasso"}
        fitted = relerr.select(X, ARM == 1, NOISE, learners, folds=2, **options)
        return f"{given} {fitted}".replace("-", "").replace(name, "constant").split()

    assert words("constant") == words("ensemble") == words("whatever")


def test_the_pooling_of_very_many_groups_is_told():
    x, noise = np.random.default_rng(0).normal(size=(2, 7800))
    shops = pd.Series([f"s{row // 30}" for row in range(7800)], name="shop")
    found = relerr.compare(
        x, np.arange(7800) % 2, noise, {"a": x}, by=shops, propensity=0.5, **QUICK
    )
    assert len(found.subgroups) == 251 and "more labels than the 250" in found.notes[-1]
