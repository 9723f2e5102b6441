import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, LogisticRegression

from relerr import RelerrError


class MetaLearner:
    """As CausalML's: `predict` returns one column per treatment group."""

    control_name = 0

    def predict(self, X, treatment=None, y=None):
        return np.asarray(X)[:, :1] + 1


class UpliftTree:
    """As CausalML's: `predict` returns the outcome in each arm."""

    control_name = "control"
    classes_ = ("control", "coupon")

    def predict(self, X):
        return np.column_stack([X["b"], X["b"] + X["a"] + 1])


def test_a_fitted_econml_model_equals_its_predictions(study):
    from econml.dml import LinearDML

    data, old = study(), study(seed=1001)
    model = LinearDML(
        model_y=LinearRegression(),
        model_t=LogisticRegression(),
        discrete_treatment=True,
        random_state=0,
    ).fit(old.outcome, old.treatment, X=old.X)
    train, poor = (old.X, old.treatment, old.outcome), data.candidates["poor"]
    fitted = data.compare(candidates={"dml": model, "poor": poor}, train=train)
    plain = data.compare(candidates={"dml": model.effect(data.X), "poor": poor}, train=train)
    assert_frame_equal(fitted.pairs, plain.pairs)
    assert fitted.winner == "dml"


@pytest.mark.parametrize("model", [MetaLearner(), UpliftTree()])
def test_a_causalml_style_model_equals_its_effects(study, model):
    data = study()
    fitted = data.compare(candidates=data.candidates | {"good": model})
    plain = data.compare(candidates=data.candidates | {"good": data.effect})
    assert_frame_equal(fitted.pairs, plain.pairs)


def test_a_function_gets_the_original_table_and_may_number_its_output(study):
    data = study()
    X = data.X.assign(town=["x", "y"] * 200).set_axis(range(1000, 1400))
    received = []

    def model(table):
        received.append(table)
        return pd.Series(data.effect.to_numpy())

    candidates = {"function": model, "zero": np.zeros(400)}
    arrays = {"treatment": data.treatment.to_numpy(), "outcome": data.outcome.to_numpy()}
    assert data.compare(X=X, candidates=candidates, **arrays).winner == "function"
    assert received[0] is X


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LinearRegression(), "'bad' failed on X with NotFitted"),
        (LogisticRegression(), "classifier"),
    ],
)
def test_an_unusable_model_is_named(study, model, message):
    data = study()
    with pytest.raises(RelerrError, match=message):
        data.compare(candidates=data.candidates | {"bad": model})
