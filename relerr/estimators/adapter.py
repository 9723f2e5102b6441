"""The one way to copy, seed and fit any estimator, with all that is known of the rows.

| Convention | Fitted by | Weights | Clusters | Propensity |
|---|---|---|---|---|
| relerr | `fit(Y, T, X=X)` | `sample_weight` | `groups` | `propensity` |
| EconML | `fit(Y, T, X=X)` | `sample_weight` | `groups` | a column of `W` |
| CausalML | `fit(X, treatment, y)` | `sample_weight` | | `p` |
| scikit-uplift | `fit(X, y, treatment)` | its `fit_params` | | |
| metalearners | `fit(X, y, w)` | | | |
| scikit-learn | `fit(X, y)` on each arm | `sample_weight` | its `cv` | |

Each may end a pipeline or a search. `routing` finds the way through those.
"""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError
from relerr.core.formulas import Formula, formula_of
from relerr.core.sample import Sample
from relerr.estimators import routing
from relerr.estimators.candidates import predicted_effects

_GLOBAL_RANDOM_STATE = threading.RLock()
_SEED_SETTINGS = ("random_state", "seed")
_OUTCOME_NAMES, _TREATMENT_NAMES = ("Y", "y", "outcome"), ("T", "treatment", "t", "w")
# EconML's metalearners take no weights, and keep their models in these attributes.
_METALEARNERS = ("TLearner", "SLearner", "XLearner")
_INNER_MODELS = ("models", "cate_models", "overall_model", "propensity_model")


class Estimator(Protocol):
    """EconML's interface."""

    def fit(self, Y: Array, T: Array, *, X: Array) -> Any: ...

    def effect(self, X: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class FittedEffect:
    """A model of one treated arm against the control, which it knows by the labels `arms`.

    `lacks` names what the rows had and the model could not be given: "weights", "propensity",
    and "clusters" if it holds rows out.
    """

    model: Any
    arms: tuple[Any, Any] = (0, 1)
    lacks: frozenset[str] = frozenset()

    def effect(self, X: Any) -> Array:
        name, (control, treated) = type(self.model).__name__, self.arms
        try:
            effect = predicted_effects(name, self.model, X.copy(), control, [treated])
        except RelerrError as error:  # its advice is for those who bring a fitted model
            raise (error.__cause__ or error) from None
        return _checked_effect(effect, len(X))

    def formula(self) -> Formula:
        return formula_of(self.model)


def fit_effect(
    estimator: Any, sample: Sample, X: Any = None, *, seed: int | None = None, copy: bool = True
) -> FittedEffect:
    """A fitted copy of `estimator`. `X` may stand in for the sample's covariates, as a table."""
    model = seeded_copy(estimator, seed) if copy else estimator
    # Copies, as a third-party estimator may write to its input.
    X = (sample.covariates if X is None else X).copy()
    outcome, treatment = sample.outcome.copy(), sample.treatment.astype(int)
    last = routing.innermost(model)
    accepted = routing.parameters(last.fit)
    outcome_name = next((name for name in _OUTCOME_NAMES if name in accepted), "")
    treatment_name = next((name for name in _TREATMENT_NAMES if name in accepted), "")
    is_named = outcome_name and treatment_name and "X" in accepted
    if not (is_named or hasattr(last, "effect")):
        return _fit_each_arm(model, sample, X)

    if isinstance(model, Pipeline):
        return _fit_pipeline(model, sample, X)
    if hasattr(model, "categories") and hasattr(model, "effect"):
        model.categories = "auto"  # EconML's list of labels; it is given 0 and 1
    if _is_econml_metalearner(model) and not (sample.weights is sample.clusters is None):
        return _fit_metalearner(model, sample, X)
    arms = _labels(last)
    labels = np.array(arms)[treatment]
    keywords, lacks = routing.design_keywords(model, sample, treatment)
    with config_context(enable_metadata_routing=False):
        if last is not model:  # a search
            keywords[str(routing.keyword(model, treatment_name))] = labels
            model.fit(X, outcome, **keywords)
        elif is_named:  # in any order
            model.fit(X=X, **{outcome_name: outcome, treatment_name: labels}, **keywords)
        else:
            model.fit(outcome, labels, X=X, **keywords)
    if "p" in keywords and "p" in routing.parameters(model.predict):
        model = _WithPropensity(model, float(keywords["p"].mean()))
    return FittedEffect(model, arms, lacks)


def fit_target(
    estimator: Any, sample: Sample, target: Array, X: Any = None, *, seed: int | None = None
) -> tuple[Any, frozenset[str]]:
    """A copy of a regressor or classifier, fitted to `target`, and what it could not be given."""
    model = seeded_copy(estimator, seed)
    strata = target if classifies(model) else np.zeros(len(target))
    keywords, lacks = routing.design_keywords(model, sample, strata)
    with config_context(enable_metadata_routing=False):
        model.fit((sample.covariates if X is None else X).copy(), target.copy(), **keywords)
    return model, lacks


def predict_effect(estimator: Estimator | FittedEffect, covariates: Array) -> Array:
    """One finite effect per row, from a model with EconML's `effect`."""
    return _checked_effect(estimator.effect(covariates.copy()), len(covariates))


def classifies(model: Any) -> bool:
    return hasattr(model, "predict_proba") or (
        hasattr(model, "__sklearn_tags__") and is_classifier(model)
    )


def seeded_copy(estimator: Any, seed: int | None = None) -> Any:
    """An unfitted copy, with `seed` wherever it or a part of it has None for one."""
    copy = None
    with suppress(Exception):  # a clone forgets an earlier fit, which a warm start would build on
        copy = clone(estimator)
    try:
        copy = deepcopy(estimator) if copy is None else copy
    except Exception as error:
        raise TypeError(f"it cannot be copied ({error})") from error
    for part in routing.parts(copy):
        settings = vars(part)
        settings |= {key: seed for key in _SEED_SETTINGS if settings.get(key, 0) is None}
    return copy


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Within this the global random numbers are seeded, for estimators that draw on them.

    They belong to the whole process: so threads take turns, and the caller's are put back.
    """
    with _GLOBAL_RANDOM_STATE, ExitStack() as restore:
        restore.callback(np.random.set_state, np.random.get_state())
        restore.callback(random.setstate, random.getstate())
        np.random.seed(seed)
        random.seed(seed)
        if (torch := sys.modules.get("torch")) is not None:
            restore.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                restore.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
            torch.manual_seed(seed)
        yield


def _checked_effect(output: Any, rows: int) -> Array:
    effect = np.asarray(output, dtype=np.float64).reshape(-1)
    if len(effect) != rows:
        raise RelerrError(f"effect() gave {len(effect)} values for {rows} rows.")
    if not np.isfinite(effect).all():
        raise RelerrError(f"effect() gave {np.sum(~np.isfinite(effect))} NaN or infinite values.")
    return effect


def _labels(model: Any) -> tuple[Any, Any]:
    """CausalML's models are told the control's label when they are made."""
    control = getattr(model, "control_name", 0)
    if isinstance(control, str):
        return control, f"not {control}"
    return control, 0 if control == 1 else 1


@dataclass(frozen=True, eq=False)
class _WithPropensity:
    """CausalML's X-learner, once fitted with `p`, needs one for new rows too.

    There it only mixes two estimates of the same effect, so the mean serves.
    """

    model: Any
    propensity: float

    def effect(self, X: Any) -> Any:
        return self.model.predict(X, p=np.full(len(X), self.propensity))


@dataclass(frozen=True, eq=False)
class TLearner:
    """A plain regressor or classifier, fitted to each arm's outcomes."""

    control: Any
    treated: Any

    def effect(self, X: Any) -> Array:
        return _mean_outcome(self.treated, X) - _mean_outcome(self.control, X)


def _fit_each_arm(model: Any, sample: Sample, X: Any) -> FittedEffect:
    if hasattr(model, "predict_proba") and not np.isin(sample.outcome, (0, 1)).all():
        raise RelerrError("a classifier needs an outcome of 0 and 1; give a regressor")
    (control, lacks), (treated, _) = (
        fit_target(model, sample.take(rows), sample.outcome[rows], X[rows])
        for rows in (sample.treatment == 0, sample.treatment == 1)
    )
    return FittedEffect(TLearner(control, treated), lacks=lacks)


def _mean_outcome(model: Any, X: Any) -> Array:
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X) @ np.asarray(model.classes_, dtype=np.float64)
    return np.ravel(model.predict(X))


@dataclass(frozen=True, eq=False)
class _AfterSteps:
    steps: Pipeline
    last: FittedEffect

    def effect(self, X: Any) -> Array:
        return self.last.effect(self.steps.transform(X))


def _fit_pipeline(model: Pipeline, sample: Sample, X: Any) -> FittedEffect:
    """The last step apart: a pipeline takes scikit-uplift's fitted models for unfitted ones."""
    if len(model) == 1:
        return fit_effect(model[-1], sample, X, copy=False)
    steps = model[:-1]
    last = fit_effect(model[-1], sample, steps.fit_transform(X, sample.outcome.copy()), copy=False)
    return FittedEffect(_AfterSteps(steps, last), lacks=last.lacks)


def _is_econml_metalearner(model: Any) -> bool:
    return type(model).__module__.startswith("econml.") and type(model).__name__ in _METALEARNERS


def _fit_metalearner(model: Any, sample: Sample, X: Any) -> FittedEffect:
    """The weights and clusters ride along as X's first columns, and come off at each model."""
    settings, rows = vars(model), len(sample)
    for name in settings.keys() & _INNER_MODELS:
        settings[name] = _each(settings[name], lambda one: one if one is None else _Rider(one))
    weights = np.ones(rows) if sample.weights is None else sample.weights
    clusters = np.full(rows, -1) if sample.clusters is None else sample.clusters
    carried = np.column_stack([weights, clusters, X])
    model.fit(sample.outcome.copy(), sample.treatment.astype(int), X=carried)
    lacks = {"propensity"} if sample.propensity is not None else set()

    def unwrapped(one: Any) -> Any:
        if not isinstance(one, _Rider):
            return one
        lacks.update(one.lacks)
        return one.model

    settings |= {name: _each(value, unwrapped) for name, value in settings.items()}
    return FittedEffect(model, lacks=frozenset(lacks))


def _each(value: Any, change: Any) -> Any:
    return type(value)(map(change, value)) if type(value) in (list, tuple) else change(value)


@dataclass(eq=False)
class _Rider:
    """An inner model whose rows start with their weight and their cluster, or −1 for none."""

    model: Any
    lacks: frozenset[str] = frozenset()

    def fit(self, X: Array, y: Array) -> "_Rider":
        weights, clusters, blank = X[:, 0], X[:, 1], np.zeros(len(X))
        rows = Sample(
            X[:, :0],
            blank,
            blank,
            weights=weights if np.ptp(weights) > 0 else None,
            clusters=clusters if clusters[0] >= 0 else None,
        )
        self.model, self.lacks = fit_target(self.model, rows, y, X[:, 2:])
        return self

    def predict(self, X: Array) -> Array:
        return np.asarray(self.model.predict(X[:, 2:]))
