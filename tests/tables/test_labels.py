import pandas as pd
import pytest

from relerr import RelerrError
from relerr.tables.arms import code_arms
from relerr.tables.outcomes import code_outcome


@pytest.mark.parametrize(
    ("labels", "treated"),
    [
        ([True, False, True], None),
        (["1.0", "0", " 1"], None),
        (["YES", "no", "y"], None),
        (["T", "F", "T"], None),
        (pd.Categorical([1, 0, 1]), None),
        (["a", "b", " A"], "A"),
        (["T", "C", "T"], "t"),
        ([2, 1, 2], "2"),
        ([0, 1, 0], 0),
        ([False, True, False], "false"),
        (["no", "yes", "no"], "No"),
    ],
)
def test_treatment_labels(labels, treated):
    assert code_arms(pd.Series(labels), "T", treated)[0].tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    ("labels", "treated", "message"),
    [
        (["control", "treated"], None, "with treated="),
        ([1, 2], None, "with treated="),
        (["a", "b"], "c", "does not occur"),
        ([0, 1, 2, 1, 0], None, "more than two arms.* '2' in row 2"),
        (["a", "b", "c", "a", "b"], "a", "more than two arms.* 'c' in row 2"),
        (["yes", "no", "maybe", "no", "yes"], None, "'maybe' in row 2"),
    ],
)
def test_the_treated_arm_is_never_guessed(labels, treated, message):
    with pytest.raises(RelerrError, match=message):
        code_arms(pd.Series(labels), "T", treated)


def test_binary_outcomes():
    assert code_outcome(pd.Series(["No", "yes "]), "Y").tolist() == [0, 1]
    with pytest.raises(RelerrError, match="Recode it as 0 and 1"):
        code_outcome(pd.Series(["alive", "dead"]), "Y")
