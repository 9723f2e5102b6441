"""Scores of predicted effects against what a benchmark knows. See docs/estimators.md."""

from typing import Any

import numpy as np
import pandas as pd

from relerr.core.arrays import Array
from relerr.core.cache import Entry
from relerr.core.sample import Sample
from relerr.core.truth import Truth
from relerr.datasets.benchmark import Split


def true_delta(first: Array, second: Array, effect: Array) -> float:
    """δ = mean of (τ₁ − τ)² − (τ₂ − τ)²."""
    return float(np.mean((first - effect) ** 2 - (second - effect) ** 2))


def pair_yardsticks(split: Split, first: Entry, second: Entry) -> dict[str, float]:
    """What a pair's selection accuracy is read against; nothing where the effects are unknown.

    `least_std_error` is the efficiency bound for δ, had treatment been randomised. It is NaN where
    the true means are unknown, as with planted effects, or are the outcomes, as on Twins.
    """
    truth, treatment = split.test_truth, split.test.treatment
    if truth.effect is None or split.train_truth.effect is None:
        return {}
    information = len(treatment) * treatment.var()
    disagreement = _root_mean_square(first["test"] - second["test"])
    error = np.nan
    if information > 0 and truth.control_mean is not None:
        noise = split.test.outcome - (truth.control_mean + treatment * truth.effect)
        if noise.std() > 1e-9 * split.test.outcome.std():
            error = 2 * _root_mean_square(noise) * disagreement / information**0.5
    effect = np.concatenate([split.train_truth.effect, truth.effect])
    one, other = (np.concatenate([each["train"], each["test"]]) for each in (first, second))
    return {
        "all_rows_delta": true_delta(one, other, effect),
        "disagreement": disagreement,
        "least_std_error": float(error),
    }


def score_effects(split: Split, train_effect: Array, test_effect: Array) -> dict[str, float]:
    """Every metric of the benchmark, on the training (`_in`) and the test rows (`_out`)."""
    sides = {
        "in": _score(split.train, split.train_truth, train_effect),
        "out": _score(split.test, split.test_truth, test_effect),
    }
    return {f"{metric}_{side}": sides[side][metric] for metric in sides["in"] for side in sides}


def reference_effects(split: Split) -> dict[str, tuple[Array, Array]]:
    """The trivial predictions that a table's estimators should beat, on (train, test) rows.

    `constant_effect` is the difference between the arms' means on the training rows, or on the
    randomised ones where those are marked. A policy without an effect size is ±∞.
    """
    if split.train_truth.randomised is None:
        levels = {"constant_effect": difference_in_means(split.train)}
    else:
        levels = {
            "constant_effect": difference_in_means(_experiment(split.train, split.train_truth)),
            "treat_all": np.inf,
            "treat_none": -np.inf,
        }
    return {
        name: (np.full(len(split.train), level), np.full(len(split.test), level))
        for name, level in levels.items()
    }


def score_choice(losses: dict[str, float], errors: dict[str, float]) -> dict[str, Any]:
    """A criterion's choice by its `losses`, judged by the candidates' true `errors`.

    The rank correlation is Spearman's, and NaN if either side ties all the candidates.
    """
    table = pd.DataFrame({"loss": losses, "error": errors}).loc[list(losses)]
    chosen = table["loss"].idxmin()
    return {
        "chosen": chosen,
        "regret": float(table["error"][chosen] - table["error"].min()),
        "rank_correlation": float(table.corr("spearman")["loss"]["error"]),
    }


def policy_risk(sample: Sample, effect: Array) -> float:
    """1 − Σₐ P(π = a)·mean(Y | π = a, A = a), where π treats if the effect is above 0.

    Shalit, Johansson and Sontag (2017). Where the policy picks an arm only for rows of the other
    arm, the mean over that whole arm stands in for the empty cell.
    """
    value = 0.0
    for arm in (0, 1):
        picked, in_arm = (effect > 0) == arm, sample.treatment == arm
        if picked.any():
            cell = picked & in_arm
            value += picked.mean() * _mean(sample.outcome[cell if cell.any() else in_arm])
    return float(1 - value)


def difference_in_means(sample: Sample) -> float:
    """The difference between the arms' mean outcomes."""
    treated = sample.treatment == 1
    return _mean(sample.outcome[treated]) - _mean(sample.outcome[~treated])


def _score(sample: Sample, truth: Truth, effect: Array) -> dict[str, float]:
    if truth.effect is not None:
        error = effect - truth.effect
        return {"pehe": _root_mean_square(error), "ate_error": abs(_mean(error))}
    experiment = _experiment(sample, truth)
    att_error = abs(difference_in_means(experiment) - _mean(effect[sample.treatment == 1]))
    return {
        "policy_risk": policy_risk(experiment, effect[truth.randomised]),
        "att_error": att_error if np.isfinite(att_error) else np.nan,
        "policy_risk_all_rows": policy_risk(sample, effect),
    }


def _experiment(sample: Sample, truth: Truth) -> Sample:
    assert truth.randomised is not None, "a benchmark knows its effects or its randomised rows"
    return sample.take(truth.randomised)


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else np.nan
