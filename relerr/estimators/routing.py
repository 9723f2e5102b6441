"""How weights, clusters and a known propensity reach a model inside pipelines and searches.

scikit-learn's metadata routing would need a request from every part, which other libraries'
models cannot make.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy.special import logit
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from relerr.core.arrays import Array
from relerr.core.folds import deal_folds
from relerr.core.sample import Sample

_WEIGHTS = "sample_weight"
_DEFAULT_CV = 5
_IGNORING_P = {"BaseSLearner", "BaseTLearner"}  # CausalML's
_HOLDING_OUT = ("cv", "n_fold", "n_folds", "early_stopping")
# Settings that name columns, in scikit-learn, LightGBM, XGBoost and metalearners.
_BY_COLUMN = (
    "categorical_features",
    "categorical_feature",
    "monotonic_cst",
    "monotone_constraints",
    "feature_set",
)


def design_keywords(
    model: Any, sample: Sample, strata: Array
) -> tuple[dict[str, Any], frozenset[str]]:
    """The keywords that take the sample's design to `model.fit`, and the parts that have no way.

    `model` is changed where that opens a way. Folds that are dealt for it spread the `strata`.
    """
    found: dict[str, dict[str, Any] | None] = {}
    if sample.weights is not None:
        found["weights"] = _weights(model, sample.weights.copy(), sample.treatment)
    if sample.clusters is not None:
        found["clusters"] = _clusters(model, sample.clusters.copy(), strata)
    if sample.propensity is not None:
        found["propensity"] = _propensity(model, sample.propensity.copy())
    keywords = {key: value for each in found.values() for key, value in (each or {}).items()}
    return keywords, frozenset(name for name, each in found.items() if each is None)


def takes_weights(model: Any) -> bool:
    return keyword(model, _WEIGHTS) is not None


def keyword(model: Any, name: str) -> str | None:
    """The keyword under which `model.fit` hands `name` to its innermost model, if it can."""
    if name in parameters(model.fit):
        return name
    inner, prefix = _next_inside(model)
    if inner is None:
        return name if name == _WEIGHTS and _hands_weights_on(model) else None
    changes_rows = any(hasattr(step, "fit_resample") for _, step in getattr(model, "steps", []))
    found = None if changes_rows else keyword(inner, name)
    return found and prefix + found


def innermost(model: Any) -> Any:
    """The model at the end of any pipelines and searches."""
    inner = _next_inside(model)[0]
    return model if inner is None else innermost(inner)


def parts(model: Any) -> Iterator[Any]:
    """`model`, and every estimator and splitter that it holds."""
    pending, seen = [model], set()
    while pending:
        item = pending.pop()
        if id(item) in seen or isinstance(item, type):
            continue
        seen.add(id(item))
        if isinstance(item, list | tuple):
            pending += item
        elif hasattr(item, "__dict__") and (hasattr(item, "fit") or hasattr(item, "get_n_splits")):
            yield item
            pending += vars(item).values()


def picks_columns(model: Any) -> bool:
    """Whether a part of `model` may address its input's columns, as any custom step may."""
    for part in parts(model):
        is_step = hasattr(part, "transform") and not hasattr(part, "predict")
        is_custom = is_step and not type(part).__module__.startswith("sklearn.")
        if is_custom or isinstance(part, ColumnTransformer | FunctionTransformer):
            return True
    return counts_columns(model)


def counts_columns(model: Any) -> bool:
    """Whether a part of `model` is known to pick columns by their positions."""
    for part in parts(model):
        settings = [vars(part).get(name) for name in _BY_COLUMN]
        if isinstance(part, ColumnTransformer):
            settings += [np.ravel(columns) for *_, columns in part.transformers]
        if any(map(_has_positions, settings)):
            return True
    return False


def parameters(method: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Those that can be given by keyword."""
    try:
        found = inspect.signature(method).parameters
    except ValueError:  # compiled methods may have no signature
        return {}
    return {name: each for name, each in found.items() if each.kind is not each.POSITIONAL_ONLY}


class WeightedPipeline(Pipeline):
    """Takes `sample_weight` as any model does, so that a search also scores with the weights."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Self:
        if sample_weight is not None:
            step, last = self.steps[-1]
            params[f"{step}__{keyword(last, _WEIGHTS)}"] = sample_weight
        super().fit(X, y, **params)
        return self


def _has_positions(setting: Any) -> bool:
    if isinstance(setting, dict):
        return any(map(_has_positions, setting.values()))
    is_list = isinstance(setting, list | tuple | np.ndarray)
    return is_list and any(
        isinstance(each, int | np.integer | np.bool_ | slice) for each in setting
    )


def _next_inside(model: Any) -> tuple[Any, str]:
    """The model to which `model.fit` hands its other keywords, and their prefix."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        return (last, f"{step}__") if hasattr(last, "fit") else (None, "")
    if _has_other_keywords(model) and not _is_causal(model):
        for name in ("estimator", "regressor"):
            if hasattr(getattr(model, name, None), "fit"):
                return getattr(model, name), ""
    return None, ""


def _has_other_keywords(model: Any) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in parameters(model.fit).values())


def _is_causal(model: Any) -> bool:
    has_treatment = {"T", "treatment", "t", "w"} & parameters(model.fit).keys()
    return bool(has_treatment) or hasattr(model, "effect")


def _hands_weights_on(model: Any) -> bool:
    """Voting and stacking models give them to each of their members."""
    if isinstance(model, Pipeline) or not _has_other_keywords(model) or _is_causal(model):
        return False
    members = [each for _, each in getattr(model, "estimators", []) if hasattr(each, "fit")]
    return all(keyword(each, _WEIGHTS) == _WEIGHTS for each in members)


def _weights(model: Any, weights: Array, treatment: Array) -> dict[str, Any] | None:
    for part in list(parts(model)):
        for name, held in vars(part).items():
            if type(held) is Pipeline and takes_weights(held):
                vars(part)[name] = WeightedPipeline(**held.get_params(deep=False))
    if found := keyword(model, _WEIGHTS):
        return {found: weights}
    # scikit-uplift takes a dict for each inner model, which a search would not cut into folds.
    shares = {"estimator": ..., "estimator_ctrl": treatment == 0, "estimator_trmnt": treatment == 1}
    last, keywords = innermost(model), {}
    for name, rows in shares.items():
        found = keyword(model, f"{name}_fit_params")
        if found and not any(hasattr(part, "cv") for part in _chain(model)):
            if not (inner := keyword(getattr(last, name), _WEIGHTS)):
                return None
            keywords[found] = {inner: weights[rows]}
    return keywords or None


def _chain(model: Any) -> Iterator[Any]:
    while model is not None:
        yield model
        model = _next_inside(model)[0]


def _clusters(model: Any, clusters: Array, strata: Array) -> dict[str, Any] | None:
    for part in _chain(model):
        if hasattr(part, "cv") and type(part).__module__.startswith(("sklearn.", "relerr.")):
            splits = whole_splits(part.cv, clusters, strata)
            if splits is not None:
                part.cv = splits
                return {}
    if found := keyword(model, "groups"):
        if isinstance(getattr(model, "cv", None), KFold | StratifiedKFold):
            model.cv = model.cv.n_splits  # EconML deals folds by cluster only from a count
        return {found: clusters}
    holds_out = any(map(_holds_rows_out, parts(model)))
    return None if holds_out else {}


def _holds_rows_out(part: Any) -> bool:
    settings = vars(part)
    return "cv" in settings or any(
        settings.get(key) not in (None, False, "auto") for key in _HOLDING_OUT
    )


def whole_splits(cv: Any, clusters: Array, strata: Array) -> list[tuple[Array, Array]] | None:
    """As many splits as `cv` would make, with whole clusters; None if it has a plan of its own."""
    if "Group" in type(cv).__name__:
        return list(cv.split(clusters[:, None], strata, clusters))
    if isinstance(cv, KFold | StratifiedKFold):
        cv = cv.n_splits
    if not (cv is None or isinstance(cv, Integral)) or np.ptp(clusters) == 0:
        return None
    arms = np.unique(strata, return_inverse=True)[1]
    folds = deal_folds(arms, clusters, int(cv or _DEFAULT_CV), seed=0)
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def _propensity(model: Any, propensity: Array) -> dict[str, Any] | None:
    if found := keyword(model, "propensity"):
        return {found: propensity}
    accepted = parameters(model.fit)
    if "p" in accepted and hasattr(model, "control_name"):
        ignores_it = {kind.__name__ for kind in type(model).__mro__} & _IGNORING_P
        return None if ignores_it else {"p": propensity}
    if "W" in accepted and hasattr(model, "effect"):  # EconML's first stage then adjusts for it
        return {"W": logit(propensity)[:, None]} if np.ptp(propensity) > 0 else {}
    return None
