"""Predicted effects from whatever a user offers as a candidate."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError
from relerr.estimators.introspection import (
    ModelArms,
    is_fitted_without_columns,
    known_arms,
    match_arms,
    own_columns,
)
from relerr.estimators.rules import Rule, decisions_of, is_rule
from relerr.tables.arms import Arms
from relerr.tables.cells import listing
from relerr.tables.containers import as_frame, is_unnamed
from relerr.tables.limits import check_limit
from relerr.tables.spellings import are_yes_and_no, number_key, truth_key

# EconML's method; CausalML's networks'; XGBoost's booster's; everyone else's.
_EFFECT_METHODS = ("effect", "predict_tau", "inplace_predict", "predict")


def named_candidates(candidates: Any, fewest: int = 2) -> dict[str, Any]:
    if hasattr(candidates, "to_pandas"):  # Polars and Arrow, whose rows have no index to align
        frame = as_frame(candidates, "The table of candidates")
        candidates = {name: column.to_numpy() for name, column in frame.items()}
    if not isinstance(candidates, Mapping | pd.DataFrame):
        raise RelerrError(
            "Give the candidates by name, as in {'forest': model, 'uplift': predictions}, or as a "
            "DataFrame with one column of predictions each."
        )
    names = [str(name) for name in candidates]
    check_candidate_names(names, fewest)
    return {str(name): candidate for name, candidate in candidates.items()}


def check_candidate_names(names: list[str], fewest: int = 2) -> None:
    if len(names) < fewest:
        needed = f"{fewest} candidate{'s' if fewest > 1 else ''}"
        raise RelerrError(f"A comparison needs at least {needed}, and there are {len(names)}.")
    check_limit("candidates", len(names), "The comparison", "Compare a short list.")
    if len(set(names)) < len(names) or not all(name.strip() for name in names):
        raise RelerrError(f"Give each candidate a name of its own; they are {listing(names, 10)}.")


def is_model(candidate: Any) -> bool:
    return callable(candidate) or _effect_method(candidate) is not None or _is_doubleml(candidate)


def reads_rows(candidate: Any) -> bool:
    """Whether it can be asked about new rows, unlike a column of predictions or of decisions."""
    if type(candidate) is Rule:
        return callable(candidate._decisions) or reads_rows(candidate._decisions)
    return is_model(candidate) or is_rule(candidate)


def effects_of(name: str, candidate: Any, X: Any, arms: Arms) -> Any:
    if is_rule(candidate):
        return decisions_of(name, candidate, X, arms)
    return predicted_effects(name, candidate, X, arms.control, arms.treated)


def predicted_effects(
    name: str, candidate: Any, X: Any, control: Any = 0, treated: Sequence[Any] = (1,)
) -> Any:
    """A model's effects of the `treated` arms against `control`; anything else as it is.

    The arms are labels of the user's treatment column. One treated arm gives a value per row, and
    several give a DataFrame with a column for each. A model that knows its columns' names gets
    those columns; any other, and a function, gets `X` as the user gave it.
    """
    if not is_model(candidate):
        return candidate
    _refuse_other_models(name, candidate)
    method = _effect_method(candidate) or candidate
    is_bound = inspect.ismethod(candidate) and candidate.__name__ in _EFFECT_METHODS
    model = candidate.__self__ if is_bound else candidate
    wanted = [control, *treated]
    try:
        columns = _effect_columns(name, model, method, X, wanted)
    except Exception as error:
        if isinstance(error, RelerrError) and str(error).startswith(f"Candidate {name!r}"):
            raise
        raise RelerrError(
            f"Candidate {name!r} failed on X with {type(error).__name__}: {error}. It must be "
            "fitted and accept X as given; otherwise pass its predictions or a function of X."
        ) from error
    if len(columns) == 1:
        return columns[0]
    table = pd.DataFrame(dict(zip(treated, map(_flat, columns), strict=True)))
    is_aligned = any(isinstance(column, pd.Series) for column in columns)
    if isinstance(X, pd.DataFrame | pd.Series) and len(X) == len(table) and not is_aligned:
        return table.set_axis(X.index)
    return table


def _effect_columns(
    name: str, model: Any, method: Callable[..., Any], X: Any, wanted: list[Any]
) -> list[Any]:
    arms = known_arms(model)
    if is_fitted_without_columns(model):
        constants = _contrasts(name, model, method, None, arms, wanted)
        return [np.repeat(constant, len(as_frame(X)), axis=0) for constant in constants]
    X = own_columns(name, model, X)
    if _takes(method, "is_oos"):
        method = partial(_metalearner_effects, method)
    if _takes(method, "T0", "T1"):
        return [_unnumbered(each) for each in _contrasts(name, model, method, X, arms, wanted)]
    if arms is None:
        return _labelled_columns(name, method(X), wanted)
    control, *treated = match_arms(name, arms, wanted)
    by_arm = np.asarray(method(X), dtype=np.float64)
    by_arm = by_arm.reshape(len(by_arm), -1)
    # CausalML's uplift tree gives each arm's outcome; its other models, each effect.
    if by_arm.shape[1] == len(arms.labels) - 1:
        by_arm = np.column_stack([np.zeros(len(by_arm)), by_arm])
    if by_arm.shape[1] != len(arms.labels):
        raise RelerrError(
            f"Candidate {name!r} has {len(arms.labels)} arms, which its columns of predictions do "
            "not match. Pass its predicted effects."
        )
    return [by_arm[:, place] - by_arm[:, control] for place in treated]


def _metalearner_effects(predict: Callable[..., Any], X: Any) -> Any:
    """QuantCo's metalearners give the axes row, treated arm and class, of which the last is 1."""
    effects = np.asarray(predict(X, is_oos=True))
    if effects.shape[2:] > (2,):
        raise ValueError(f"its outcome has {effects.shape[2]} classes, where 2 are expected")
    return effects[..., -1] if effects.ndim == 3 else effects


def _contrasts(
    name: str,
    model: Any,
    effect: Callable[..., Any],
    X: Any,
    arms: ModelArms | None,
    wanted: list[Any],
) -> list[Any]:
    if arms is not None:
        control, *treated = (arms.labels[place] for place in match_arms(name, arms, wanted))
        return [effect(X, T0=control, T1=label) for label in treated]
    control, *treated = wanted
    if hasattr(model, "_input_names"):
        return [_unit_effect(name, effect, X, wanted)]
    try:
        return [effect(X, T0=control, T1=label) for label in treated]
    except Exception:
        # It may have been fitted on 0 and 1; but if it refuses arm 2 of 0, 1, 2, it lacks that arm.
        if len(treated) > 1 or truth_key(control) == "0":
            raise
        return [effect(X)]


def _unit_effect(name: str, effect: Callable[..., Any], X: Any, wanted: list[Any]) -> Any:
    """An EconML model of a continuous treatment does not record the values that it saw."""
    as_amount = truth_key if are_yes_and_no(wanted) else number_key
    doses = pd.to_numeric(pd.Series(map(as_amount, wanted)), errors="coerce").to_numpy()
    if len(doses) == 2 and np.isnan(doses).any():
        return effect(X)
    if len(doses) == 2 and doses[1] - doses[0] == 1:
        return effect(X, T0=doses[0], T1=doses[1])
    raise RelerrError(
        f"Candidate {name!r} took the treatment for an amount, so its effect of "
        f"{listing(wanted[1:])} against {listing(wanted[:1])} is unclear. Fit it with "
        "discrete_treatment=True, or pass model.effect(X, T0=..., T1=...)."
    )


def _labelled_columns(name: str, output: Any, wanted: list[Any]) -> list[Any]:
    """The treated arms' effects, from the output of a function or a model that knows no arms."""
    control, *treated = wanted
    is_table = isinstance(output, Mapping | pd.DataFrame) or hasattr(output, "to_pandas")
    if is_table:
        frame = output if isinstance(output, pd.DataFrame) else as_frame(output)
        name_of = Arms(control, tuple(treated), tuple(treated)).names_of(frame.columns)
        columns = {arm: _unnumbered(frame[label]) for arm, label in name_of.items()}
        is_numbered = is_unnamed(frame)
        if set(treated) <= set(columns) and (isinstance(output, Mapping) or not is_numbered):
            baseline = columns.get(control, 0)
            return [columns[arm] - baseline for arm in treated]
        output = frame
    if len(treated) == 1 and np.shape(output)[1:] in ((), (1,)):
        return [_unnumbered(output)]
    raise RelerrError(
        f"Candidate {name!r} gave predictions of shape {np.shape(output)}, and does not say which "
        f"are the effects of {listing(wanted[1:], 10)}. Give a function of X that returns a "
        "DataFrame with a column of effects for each treated arm, named by its label."
    )


def _unnumbered(output: Any) -> Any:
    """A model that numbers its output says nothing by that of X's index."""
    if isinstance(output, pd.Series | pd.DataFrame) and output.index.equals(
        pd.RangeIndex(len(output))
    ):
        return output.to_numpy()
    return output


def _flat(column: Any) -> Any:
    return column if isinstance(column, pd.Series) else np.ravel(column)


def _refuse_other_models(name: str, candidate: Any) -> None:
    if _is_doubleml(candidate):
        raise RelerrError(
            f"Candidate {name!r} is a DoubleML model, which predicts from a basis and not from X. "
            "With cate = model.cate(basis), pass cate.confint(new_basis)['effect'].to_numpy(), "
            "where new_basis holds the same terms for these rows."
        )
    is_causal = hasattr(candidate, "control_name") or hasattr(candidate, "effect")
    if hasattr(candidate, "predict_proba") and not is_causal:
        raise RelerrError(
            f"Candidate {name!r} is a classifier, whose predictions are not treatment effects. "
            "Give a function of X that returns the effects."
        )


def _is_doubleml(candidate: Any) -> bool:
    return type(candidate).__module__.partition(".")[0] == "doubleml"


def _effect_method(candidate: Any) -> Any:
    if isinstance(candidate, pd.DataFrame | pd.Series):  # a column may be called "effect"
        return None
    methods = (getattr(candidate, name, None) for name in _EFFECT_METHODS)
    return next((method for method in methods if callable(method)), None)


def _takes(method: Callable[..., Any], *names: str) -> bool:
    try:
        return inspect.ismethod(method) and set(names) <= set(inspect.signature(method).parameters)
    except ValueError:  # compiled methods may have no signature
        return False
