"""What a fitted model remembers of its columns and its arms, in each library's own attributes."""

import re
from dataclasses import dataclass
from typing import Any

from relerr.core.errors import RelerrError
from relerr.tables.cells import label_key, listing
from relerr.tables.containers import as_frame, is_unnamed
from relerr.tables.spellings import match_labels, truth_key

# scikit-learn and XGBoost; LightGBM's booster; XGBoost's booster; CatBoost.
_COLUMN_ATTRIBUTES = ("feature_names_in_", "feature_name", "feature_names", "feature_names_")
# Where CausalML's T-, X-, R- and DR-learners keep the models that saw the columns.
_INNER_MODELS = ("models_t", "models_tau_t", "models_tau")
_INVENTED_NAME = re.compile(r"(X|x|f|Column_)?(\d+)")
_ARM_NUMBERS = tuple("23456789")


@dataclass(frozen=True)
class ModelArms:
    """A model's labels, its baseline first. EconML's baseline is only the first in sorted order."""

    labels: list[Any]
    baseline_is_control: bool


def known_arms(model: Any) -> ModelArms | None:
    model = _first_member(model)
    categories = getattr(getattr(model, "transformer", None), "categories_", None)
    if categories is not None:
        return ModelArms(list(categories[0]), False)
    if getattr(model, "arms_", None) is not None:
        return ModelArms(list(model.arms_), False)
    if hasattr(model, "n_variants"):  # metalearners numbers its arms
        return ModelArms(list(range(model.n_variants)), True)
    if hasattr(model, "control_name"):
        for holder in (model, *getattr(model, "estimators_", [])[:1]):
            for attribute in ("t_groups", "unique_treatments", "classes_"):
                labels = getattr(holder, attribute, None)
                if labels is not None:
                    others = [label for label in labels if label != model.control_name]
                    return ModelArms([model.control_name, *others], True)
    return None


def match_arms(name: str, arms: ModelArms, wanted: list[Any]) -> list[int]:
    """The place among the model's arms of each of `wanted`, which starts with the control."""
    places = [at for at in match_labels(wanted, arms.labels, one_to_one=True) if at is not None]
    if len(places) == len(wanted):
        return places
    own, keys = list(map(truth_key, arms.labels)), list(map(truth_key, wanted))
    if len(own) == len(keys) == 2:
        if set(own) == {"0", "1"}:
            # Beside arms 0 and 2, the model's 1 may be a third arm as well as a recoded 2.
            numbered = label_key(arms.labels[own.index("1")]) == "1"
            if not (numbered and keys[0] == "0" and keys[1] in _ARM_NUMBERS):
                return [own.index("0"), own.index("1")]
        elif arms.baseline_is_control and (keys == ["0", "1"] or not set(own) & set(keys)):
            return [0, 1]
    raise RelerrError(
        f"Candidate {name!r} was fitted on the arms {listing(arms.labels, 10)}, so it is unclear "
        f"which of its effects is that of {listing(wanted[1:], 10)} against {listing(wanted[:1])}. "
        "Give the treatment in the model's labels, or pass the model's predictions for that "
        "contrast, such as model.effect(X, T0=..., T1=...)."
    )


def is_fitted_without_columns(model: Any) -> bool:
    """An EconML model that was given W alone: its effect is one number."""
    return getattr(_first_member(model), "_input_names", {}).get("feature_names", ()) is None


def own_columns(name: str, model: Any, X: Any) -> Any:
    """The columns of `X` that the model was fitted on, in its order; `X` if either has no names."""
    wanted = _known_columns(_first_member(model))
    if not wanted or X is None:
        return X
    frame = as_frame(X)
    # LightGBM writes an underscore for each space.
    given = {str(column).replace(" ", "_"): column for column in frame.columns}
    given |= {str(column): column for column in frame.columns}
    absent = [column for column in wanted if column not in given]
    if absent and (_are_invented(wanted) or is_unnamed(frame)):
        return X
    if absent:
        raise RelerrError(
            f"Candidate {name!r} was fitted on {listing(absent)}, which X lacks; X has "
            f"{listing(frame.columns, 10)}. Add or rename the columns, or pass the model's "
            "predictions or a function of X."
        )
    columns = [given[column] for column in wanted]
    if columns == list(frame.columns):
        return X
    return X.select(columns) if hasattr(X, "to_pandas") else frame[columns]


def _first_member(model: Any) -> Any:
    """EconML's weighted ensemble knows nothing itself, and hands X and the arms to its members."""
    members = getattr(model, "cate_models", None)
    return members[0] if members and hasattr(model, "weights") else model


def _known_columns(model: Any) -> list[str]:
    if hasattr(model, "_input_names"):  # cate_feature_names() would give a featurizer's output
        return list(model._input_names["feature_names"] or [])
    for attribute in _COLUMN_ATTRIBUTES:
        names = getattr(model, attribute, None)
        if names is not None:
            return [str(column) for column in (names() if callable(names) else names)]
    if hasattr(model, "t_groups"):
        for attribute in _INNER_MODELS:
            if inner := getattr(model, attribute, None):
                first = next(iter(inner.values()))
                return _known_columns(first[0] if isinstance(first, list) else first)
    return []


def _are_invented(names: list[str]) -> bool:
    """Libraries number the columns of an array: X0, X1 or Column_0, Column_1."""
    matches = map(_INVENTED_NAME.fullmatch, names)
    return all(match and int(match[2]) == place for place, match in enumerate(matches))
