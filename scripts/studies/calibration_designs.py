"""Designs that people run, sound and faulty, each as a call of `compare` with a known answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit
from scipy.stats import rankdata
from sklearn.linear_model import SGDRegressor

from relerr.core.arrays import Array


@dataclass(frozen=True)
class Draw:
    """The `arguments` of `compare`, and each candidate's true loss on the evaluation rows.

    With `of_leader`, the interval that is judged is that of the leader's policy value.
    """

    arguments: dict[str, Any]
    losses: Array
    population_losses: Array | None = None
    overlap_losses: Array | None = None
    of_leader: bool = False


def _draw(X: Array, arm: Array, outcome: Array, models: Any, losses: Any, **options: Any) -> Draw:
    """The outcomes are linear unless a design says otherwise, so the quick nuisance serves."""
    candidates = {f"model {index}": each for index, each in enumerate(models)}
    arguments = {"X": X, "treatment": arm, "outcome": outcome, "candidates": candidates}
    return Draw(arguments | {"nuisance": "linear"} | options, np.asarray(losses))


def _by_error(X: Array, arm: Array, outcome: Array, effect: Array, **options: Any) -> Draw:
    """Candidates that are too high, and that follow the wrong covariate."""
    models = [effect, effect + 0.3, effect + 0.3 * X[:, 2]]
    losses = [np.mean((each - effect) ** 2) for each in models]
    return _draw(X, arm, outcome, models, losses, **options)


def _trial(rng: Generator, rows: int, share: Array | float = 0.5) -> tuple[Array, ...]:
    X, arm = rng.normal(size=(rows, 3)), rng.random(rows) < share
    effect = 0.5 + 0.3 * X[:, 0]
    return X, arm, rng.normal(X[:, 1] + arm * effect), effect


def _policy_loss(model: Array, effect: Array, cost: Any = 0, budget: float = 1) -> float:
    chosen = (model > cost) & (rankdata(cost - model) <= budget * len(model))
    return float(-np.mean(chosen * (effect - cost)))


def site_folds(rng: Generator) -> Draw:
    X, arm, outcome, effect = _trial(rng, 2_500)
    site = rng.integers(5, size=len(X))
    size = (site - 2) / np.sqrt(2)
    models = [effect + size + 0.5 * X[:, 2], effect]
    losses = [-np.mean((rankdata(each) / len(X) - 0.5) * (effect + size)) for each in models]
    options = {"criterion": "qini", "folds": site, "propensity": 0.5}
    return _draw(np.c_[X, size], arm, outcome + arm * size, models, losses, **options)


def _three_arms(rng: Generator, rows: int, chances: list[float], **options: Any) -> Draw:
    X, arm = rng.normal(size=(rows, 2)), rng.choice(3, rows, p=chances)
    models = [{1: 0.5, 2: 0.5}, {1: 0.8, 2: 0.5}]
    outcome = rng.normal(X[:, 1] + 0.5 * (arm > 0))
    return _draw(X, arm, outcome, models, [0, 0.09], control=0, **options)


def unstable_learner(rng: Generator) -> Draw:
    learner = SGDRegressor(learning_rate="constant", eta0=0.02, max_iter=2, tol=None)
    chances = [0.25, 0.25, 0.5]
    options = {"propensity": dict(enumerate(chances)), "nuisance": {"outcome": learner}}
    return _three_arms(rng, 6_000, chances, **options)


def alternating_products(rng: Generator) -> Draw:
    rows = 400_000
    product, x, arm = np.arange(rows) % 2, rng.random(rows), rng.integers(2, size=rows)
    effect = np.where(product, 0.1 + 2 * x, 0.1 * x)
    models = [effect, rng.normal(effect, 0.5)]
    losses = [_policy_loss(each, effect, budget=0.2) for each in models]
    options = {"criterion": "policy", "budget": 0.2, "propensity": 0.5}
    return _draw(np.c_[product, x], arm, rng.normal(arm * effect), models, losses, **options)


def vouchers(rng: Generator, paid: bool) -> Draw:
    X, arm, _, _ = _trial(rng, 3_000)
    without = expit(X[:, 1] - 1)
    with_voucher = np.minimum(without + 0.25 * expit(2 * X[:, 0]), 1)
    bought = rng.random(len(X)) < np.where(arm, with_voucher, without)
    effect, expected = 40 * (with_voucher - without), 12 * with_voucher
    models = [effect, 5 + X[:, 2]]
    losses = [_policy_loss(each, effect, expected) for each in models]
    options = {"cost": 12 * bought * arm if paid else expected, "propensity": 0.5}
    return _draw(X, arm, 40 * bought, models, losses, criterion="policy", **options)


def joined(rng: Generator, clustered: bool) -> Draw:
    rows = np.repeat(np.arange(800), rng.integers(1, 6, 800))
    return _by_error(
        *(each[rows] for each in _trial(rng, 800)), clusters=rows if clustered else None
    )


def balanced(rng: Generator) -> Draw:
    columns = _trial(rng, 2_000, 0.85)
    control, treated = (np.flatnonzero(columns[1] == arm) for arm in (0, 1))
    rows = rng.permutation(np.r_[treated, rng.choice(control, len(treated))])
    return _by_error(*(each[rows] for each in columns), propensity=0.5)


def coarse(rng: Generator) -> Draw:
    X, arm = rng.integers(4, size=(2_000, 3)), rng.integers(2, size=2_000)
    effect = 0.05 * X[:, 0]
    models = [effect, effect + 0.03, effect + 0.02 * X[:, 2]]
    outcome = rng.random(2_000) < 0.1 + 0.1 * X[:, 1] + arm * effect
    return _draw(X, arm, outcome, models, [np.mean((each - effect) ** 2) for each in models])


def rare_outcome(rng: Generator) -> Draw:
    X, arm, outcome = rng.random((8_000, 2)), rng.random(8_000) < 0.85, rng.random(8_000) < 0.01
    options = {"criterion": "policy", "budget": 0.05, "propensity": 0.85}
    return _draw(X, arm, outcome, [0.01 * X[:, 0], -1.0], [0, 0], **options)


def useless_models(rng: Generator) -> Draw:
    X, arm, _, _ = _trial(rng, 2_000)
    options = {"criterion": "policy", "budget": 0.2, "propensity": 0.5}
    draw = _draw(X, arm, rng.normal(size=2_000), rng.normal(0, 0.05, (20, 2_000)), [], **options)
    return Draw(draw.arguments, np.zeros(20), of_leader=True)


def opened(rng: Generator) -> Draw:
    """Treatment works only on those who open the e-mail, and the table says who did."""
    X, arm, _, _ = _trial(rng, 2_000)
    did = arm * (rng.random(2_000) < 0.3)
    return _by_error(np.c_[X, did], arm, rng.normal(X[:, 1] + 2 * did), np.full(2_000, 0.6))


def waves(rng: Generator) -> Draw:
    second = np.arange(2_000) >= 1_000
    X, arm, outcome, effect = _trial(rng, 2_000, 0.5 + 0.4 * second)
    return _by_error(X, arm, outcome + 1.5 * second, effect, propensity=0.7)


def long_table(rng: Generator) -> Draw:
    X = rng.normal(size=(200_000, 10))
    confounder = np.sin(1.5 * (X[:, 0] + X[:, 1] - X[:, 2])) + 0.5 * np.tanh(X[:, 3] * X[:, 4])
    arm, effect = rng.random(len(X)) < expit(confounder), 0.2 + 0.1 * X[:, 6]
    outcome = rng.normal(confounder + 0.5 * X[:, 5] + arm * effect)
    return _by_error(X, arm, outcome, effect, nuisance="stacked")


def targeted(rng: Generator, steepness: float, most: float) -> Draw:
    """The first covariate decides who is treated, and the outcome and the effect bend along it."""
    X = rng.normal(size=(1_000, 3))
    arm, effect = rng.random(1_000) < most * expit(steepness * X[:, 0]), 0.5 * np.abs(X[:, 0])
    outcome = rng.normal(X[:, 1] + 0.5 * X[:, 0] ** 2 + arm * effect)
    return _by_error(X, arm, outcome, effect, nuisance="stacked")


def small_arm(rng: Generator) -> Draw:
    X, _, _, effect = _trial(rng, 300)
    arm = np.arange(300) < rng.integers(5, 40)
    return _by_error(X, arm, rng.normal(X[:, 1] + arm * effect), effect)


def few_clusters(rng: Generator) -> Draw:
    count = 2 * rng.integers(3, 13)
    cluster = np.repeat(np.arange(count), 30)
    X, arm, outcome, effect = _trial(rng, len(cluster), cluster % 2)
    outcome = outcome + rng.normal(0, 0.5, count)[cluster]
    return _by_error(X, arm, outcome, effect, clusters=cluster, propensity=0.5)


def few_events(rng: Generator) -> Draw:
    X, arm, _, _ = _trial(rng, 600, 0.8)
    effect = np.full(600, 0.005)
    outcome = rng.random(600) < 0.005 + arm * effect
    models = [effect, 3 * effect, effect + 0.01 * X[:, 2]]
    losses = [np.mean((each - effect) ** 2) for each in models]
    return _draw(X, arm, outcome, models, losses, propensity=0.8)


def few_differing_rows(rng: Generator) -> Draw:
    X, arm, outcome, effect = _trial(rng, 1_000)
    gap = np.arange(1_000) < rng.integers(2, 20)
    return _draw(X, arm, outcome, [effect, effect + gap], [0, gap.mean()], propensity=0.5)


Design = Callable[[Generator], Draw]
SOUND: dict[str, Design] = {
    "a fold for each site, Qini": site_folds,
    "one arm of 0.4% among three": partial(_three_arms, rows=20_000, chances=[0.1, 0.004, 0.896]),
    "a 1% holdout": lambda rng: _by_error(*_trial(rng, 15_000, 0.99)),
    "three arms, an unstable outcome learner": unstable_learner,
    "an expected cost that varies": partial(vouchers, paid=False),
    "copied rows, kept in clusters": partial(joined, clustered=True),
    "coarse rows, equal by chance": coarse,
    "a 1% outcome, a 15% holdout, a 5% budget": rare_outcome,
    "the leader of twenty useless models": useless_models,
}
LONG: dict[str, Design] = {
    "400,000 rows of two products in turn": alternating_products,
    "200,000 rows, a wavy confounder": long_table,
}
THIN: dict[str, Design] = {
    "a steep propensity": partial(targeted, steepness=4, most=1),
    "half of the rows never treated": partial(targeted, steepness=100, most=0.6),
    "5 to 39 treated rows": small_arm,
    "6 to 24 clusters": few_clusters,
    "about 5 events": few_events,
    "models that differ on 2 to 19 rows": few_differing_rows,
}
FAULTY: dict[str, Design] = {
    "a cost that was really paid": partial(vouchers, paid=True),
    "rows copied by a join": partial(joined, clustered=False),
    "rows copied to balance the arms": balanced,
    "a column set only in treated rows": opened,
    "two waves stacked": waves,
}
