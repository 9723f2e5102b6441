"""A CATE learner that weights the stack, a constant and other learners by their relative errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relerr.core.arrays import Array
from relerr.core.errors import RelerrError, require
from relerr.core.parallel import check_jobs
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.estimators.adapter import Estimator, FittedEffect, fit_effect, predict_effect
from relerr.learners.aggregation import aggregate, average_effect
from relerr.learners.base import Effect, Learner
from relerr.nuisance.protocol import Nuisances
from relerr.nuisance.stack.family import learner_rounds
from relerr.nuisance.stack.outcome import OutcomeStack
from relerr.nuisance.stack.propensity import fit_propensity
from relerr.tables.rows import CheckedRows

_OWN_PARTS = ("stack", "constant")
_FEWEST_ROWS_PER_ARM = 2


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One arm's effect against the control."""

    stack: OutcomeStack
    constant: float
    candidates: dict[str, FittedEffect]
    weights: dict[str, float]

    def __call__(self, covariates: Array) -> Array:
        control_mean, treated_mean = self.stack.predict(covariates)
        effect = self.weights["stack"] * (treated_mean - control_mean)
        for name, candidate in self.candidates.items():
            effect += self.weights[name] * predict_effect(candidate, covariates)
        return effect + self.weights["constant"] * self.constant


class _Weights(dict[str, float]):
    def __missing__(self, name: str) -> float:
        # Release 0.1.0's default candidates, whose weights a program may still ask for.
        if name in ("s_learner", "x_learner"):
            return 0.0
        raise KeyError(name)


class Ensemble(Learner):
    """A blend of a stack of outcome models, a constant effect and any `candidates`.

    docs/stack.md describes the method.

    Args:
        candidates: A dict or a list of unfitted estimators with EconML's `fit(Y, T, X=X)` and
            `effect(X)`. They are copied, and are given the covariates as a numeric matrix.
        control: The control arm's label, where it is not 0, False or "no".
        keep_rows: The fitted Gaussian process holds some training rows' covariates, and so does a
            pickle. False leaves that family out.
        jobs: Threads to fit on; by default, one for each core. The result does not depend on it.

    >>> rng = np.random.default_rng(0)
    >>> X, T = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    >>> model = Ensemble().fit(3 * T * X[:, 0] + rng.normal(size=300), T, X=X)
    >>> model.effect([[-1, 0], [1, 0]]).round()
    array([-3.,  3.])
    >>> list(model.weights)
    ['stack', 'constant']
    """

    def __init__(
        self,
        candidates: Mapping[str, Estimator] | Sequence[Estimator] | None = None,
        *,
        seed: int = 0,
        control: object = None,
        keep_rows: bool = True,
        jobs: int | None = None,
    ) -> None:
        self.candidates, self.seed, self.control = candidates, seed, control
        self.keep_rows, self.jobs = keep_rows, jobs
        self._check_settings()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_fitted" not in state:
            super().__setstate__(state)
            return
        # As release 0.1.0 pickled it.
        Ensemble.__init__(self, state["_candidates"], seed=state["_seed"])
        if (fitted := state["_fitted"]) is not None:
            self._adopt(fitted.encoder, [fitted], [0, 1])
            self._weights = fitted.weights

    @property
    def weights(self) -> dict[str, float]:
        """The weight of "stack", "constant" and each candidate. They are ≥ 0 and sum to 1.

        With several treated arms, they are means over those arms' blends.
        """
        self._require_fitted()
        return _Weights(self._weights)

    def _check_settings(self) -> None:
        require(isinstance(self.seed, int | np.integer), "seed", self.seed, "a whole number")
        require(self.keep_rows in (True, False), "keep_rows", self.keep_rows, "True or False")
        check_jobs(self.jobs)
        _named(self.candidates)

    def _learn(self, rows: CheckedRows, sample: Sample, X: Any) -> list[Effect]:
        counts = np.bincount(rows.treatment.astype(int))
        if counts.min() < _FEWEST_ROWS_PER_ARM:
            label = [rows.arms.control, *rows.arms.treated][counts.argmin()]
            raise RelerrError(
                f"Arm {label!r} has a single row, so none can be held out: add rows to it, or "
                "correct it if it is a typing error."
            )
        blends = [self._blend(sample.contrast(arm)) for arm in range(1, len(counts))]
        self._weights = {
            name: float(np.mean([blend.weights[name] for blend in blends]))
            for name in blends[0].weights
        }
        return list(blends)

    def _blend(self, sample: Sample) -> _Fitted:
        seed, candidates = derive_seed(self.seed, "ensemble"), _named(self.candidates)
        propensity = fit_propensity(sample, seed, self.jobs).values
        rounds = learner_rounds(len(sample))
        stack = OutcomeStack(
            sample, rounds, seed, thorough=True, keep_rows=self.keep_rows, jobs=self.jobs
        )
        rows = np.concatenate(stack.held_rows)
        nuisances = Nuisances(stack.held_out[0], stack.held_out[1], propensity[rows])
        # One number cannot overfit, so it also uses the rows that were never held out.
        means = stack.predict(sample.covariates)
        means[:, rows] = stack.held_out
        average = average_effect(sample, Nuisances(means[0], means[1], propensity))
        effects = [
            _held_out_effects(name, candidate, sample, stack.held_rows, seed)
            for name, candidate in candidates.items()
        ]
        blend = aggregate(sample.take(rows), nuisances, average, effects)
        weights = dict(zip([*_OWN_PARTS, *candidates], blend.weights.tolist(), strict=True))
        used = {
            name: fit_effect(one, sample, seed=seed)
            for name, one in candidates.items()
            if weights[name]
        }
        return _Fitted(stack, blend.constant, used, weights)


def _named(
    candidates: Mapping[str, Estimator] | Sequence[Estimator] | None,
) -> dict[str, Estimator]:
    if candidates is None:
        return {}
    if isinstance(candidates, list | tuple):
        candidates = {f"number {index}": one for index, one in enumerate(candidates, 1)}
    if not isinstance(candidates, Mapping):
        raise RelerrError("candidates must be a dict or a list of unfitted estimators.")
    for name, candidate in candidates.items():
        if name in _OWN_PARTS:
            raise RelerrError(f"The name {name!r} is the ensemble's own: rename that candidate.")
        has_methods = all(callable(getattr(candidate, one, None)) for one in ("fit", "effect"))
        if isinstance(candidate, type) or not has_methods:
            raise RelerrError(
                f"Candidate {name!r} cannot be refitted: give an object with fit(Y, T, X=X) and "
                "effect(X), such as an unfitted EconML estimator."
            )
    return dict(candidates)


def _held_out_effects(
    name: str, candidate: Estimator, sample: Sample, held_rows: list[Array], seed: int
) -> Array:
    effects = []
    for rows in held_rows:
        others = sample.take(np.delete(np.arange(len(sample)), rows))
        try:
            fitted = fit_effect(candidate, others, seed=seed)
            effects.append(predict_effect(fitted, sample.covariates[rows]))
        except Exception as error:
            raise RelerrError(
                f"Candidate {name!r} failed on a fold of {len(others)} rows; fix it or leave it "
                f"out. {type(error).__name__}: {error}"
            ) from error
    return np.concatenate(effects)
