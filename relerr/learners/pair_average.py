"""The paper's learner as an estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relerr.core.errors import RelerrError, require
from relerr.core.sample import Sample
from relerr.core.seeds import derive_seed
from relerr.estimators.adapter import fit_effect
from relerr.estimators.candidates import named_candidates, predicted_effects
from relerr.learners.base import Effect, Learner
from relerr.learners.pairing import choose_pairs
from relerr.nuisance.network.constrained import Constrained
from relerr.tables.arms import Arms
from relerr.tables.checking import check_rows
from relerr.tables.rows import CheckedRows


class PairAverage(Learner):
    """The mean of μ₁ − μ₀ over one network per pair of `candidates` (arXiv 2510.16419, section 5).

    This is the paper's learner. It takes two arms, and has the methods of `Ensemble`.

    Parameters
    ----------
    candidates : dict or list
        Two or more of: predictions for the rows given to `fit`, functions of X, fitted models, or
        unfitted estimators with `fit` and `effect`, of which a copy is fitted.
    max_pairs : int, optional
        Use a seeded subset of so many pairs.
    seed : int, default 0
        Fixes all that is random.
    control : optional
        The control arm's label, where it is not 0, False or "no".

    Examples
    --------
    >>> import numpy as np, relerr
    >>> rng = np.random.default_rng(0)
    >>> X, T = rng.normal(size=(300, 2)), rng.integers(2, size=300)
    >>> model = relerr.PairAverage([2 * X[:, 0], X[:, 1]])
    >>> model.fit(3 * T * X[:, 0] + rng.normal(size=300), T, X=X).effect([[-1, 0], [1, 0]]) > 0
    array([False,  True])
    """

    def __init__(
        self,
        candidates: Mapping[str, Any] | Sequence[Any],
        *,
        max_pairs: int | None = None,
        seed: int = 0,
        control: object = None,
    ) -> None:
        self.candidates, self.max_pairs = candidates, max_pairs
        self.seed, self.control = seed, control
        self._check_settings()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_pairs" not in state:
            super().__setstate__(state)
            return
        # Release 0.1.0 kept the pairs and a derived seed, and not the arguments behind them.
        PairAverage.__init__(
            self, state["_candidates"], max_pairs=len(state["_pairs"]), seed=state["_seed"]
        )
        if state["_networks"] is not None:
            self._adopt(state["_encoder"], [state["_networks"].average_effect], [0, 1])

    def _check_settings(self) -> None:
        require(isinstance(self.seed, int | np.integer), "seed", self.seed, "a whole number")
        most = self.max_pairs
        counts = most is None or (isinstance(most, int | np.integer) and most >= 1)
        require(counts, "max_pairs", most, "None, or a whole number from 1")
        self._named()

    def _named(self) -> dict[str, Any]:
        candidates = self.candidates
        if isinstance(candidates, list | tuple):
            candidates = {f"number {index}": each for index, each in enumerate(candidates, 1)}
        return named_candidates(candidates)

    def _learn(self, rows: CheckedRows, sample: Sample, X: Any) -> list[Effect]:
        arms = rows.arms
        if len(arms.treated) > 1:
            raise RelerrError("PairAverage takes two arms: fit it on each pair, or use Ensemble.")
        effects = {
            name: _effects(name, one, X, sample, arms, self.seed)
            for name, one in self._named().items()
        }
        columns = {"treatment": sample.treatment, "outcome": sample.outcome}
        predictions = check_rows(X, columns, effects, missing=None, schema=rows.schema).predictions[
            :, 0
        ]
        pairs = choose_pairs(range(len(effects)), self.max_pairs, self.seed)
        seed = derive_seed(self.seed, "pair_average")
        return [Constrained().train(sample, predictions, pairs, seed).average_effect]


def _effects(name: str, candidate: Any, X: Any, sample: Sample, arms: Arms, seed: int) -> Any:
    try:
        return predicted_effects(name, candidate, X, arms.control, arms.treated)
    except RelerrError:
        # No library-neutral test tells an unfitted estimator, other than that it can't predict.
        if not (hasattr(candidate, "fit") and hasattr(candidate, "effect")):
            raise
    return fit_effect(candidate, sample, seed=seed).effect(sample.covariates)
