from itertools import combinations

import numpy as np
import pytest

from relerr.core.sample import Sample
from relerr.experiments.criteria import other_losses, relative_error_losses
from relerr.experiments.metrics import score_choice
from relerr.inference.scores import doubly_robust_effect
from relerr.nuisance.protocol import Nuisances

RNG = np.random.default_rng(1000)
X = RNG.normal(size=20_000)
TREATMENT, EFFECT = RNG.random(len(X)) < 0.3, 1 + X
SAMPLE = Sample(X[:, None], TREATMENT, X + TREATMENT * EFFECT + RNG.normal(size=len(X)))
TRUE = Nuisances(X, X + EFFECT, np.full(len(X), 0.3))
EFFECTS = {
    "reversed": 1 - X,
    "shifted": EFFECT + 1,
    "close": EFFECT + 0.3 * RNG.normal(size=len(X)),
}
ERRORS = {name: np.mean((effect - EFFECT) ** 2) ** 0.5 for name, effect in EFFECTS.items()}


def test_each_criterion_picks_what_it_should_with_the_true_nuisances():
    losses = other_losses(SAMPLE, TRUE, EFFECTS, 0.02)
    choices = {name: score_choice(own, ERRORS) for name, own in losses.items()}
    for name in ("r_loss", "plug_in", "factual"):
        assert choices[name] == {"chosen": "close", "regret": 0, "rank_correlation": 1}
    # The Qini sees only the order of the rows, which a shift keeps.
    regret = pytest.approx(ERRORS["shifted"] - ERRORS["close"])
    assert choices["qini"] == {"chosen": "shifted", "regret": regret, "rank_correlation": 0.5}


def test_summed_relative_errors_are_the_dr_loss():
    scores = doubly_robust_effect(SAMPLE, TRUE)
    dr_loss = {name: np.mean((effect - scores) ** 2) for name, effect in EFFECTS.items()}
    pairs = [
        {"nuisance": "n", "first": one, "second": other, "delta": dr_loss[one] - dr_loss[other]}
        for one, other in combinations(EFFECTS, 2)
    ]
    expected = {name: 3 * loss - sum(dr_loss.values()) for name, loss in dr_loss.items()}
    assert relative_error_losses(pairs) == {"relative_error_n": pytest.approx(expected)}
