"""Sets `ensemble` and `stacked` beside MetaCausal, CausalML and EconML's RScorer, on equal splits.

    pip install 'metacausal[all]'
    python -m scripts.studies.rivals --dataset ihdp --repeats 20

Prints two Markdown tables. The RScorer ensemble blends the five classical baselines, scored on a
third of the training rows and refitted on all. CausalML's intervals come from the default
pseudo-outcomes of `dr_score`, cross-fitted on the test rows, or on all rows as `stacked` is.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from contextlib import redirect_stdout
from importlib.util import find_spec
from itertools import combinations

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import trange

from relerr import Ensemble, RelerrError
from relerr.checks.pairs import estimate_pairs
from relerr.core.folds import assign_folds
from relerr.core.seeds import derive_seed
from relerr.datasets.ihdp import Ihdp
from relerr.datasets.ihdp100 import Ihdp100
from relerr.datasets.synthetic import FAMILIES, Synthetic
from relerr.datasets.twins import Twins
from relerr.estimators.adapter import fit_effect, predict_effect
from relerr.estimators.classical import CausalForest, LinearDml, SLearner, SparseDml, XLearner
from relerr.estimators.tarnet import TarNet
from relerr.experiments.metrics import true_delta
from relerr.inference.statistics import two_sided_quantile
from relerr.nuisance.oracle import Oracle
from relerr.nuisance.protocol import Task
from relerr.nuisance.stack.stacked import Stacked
from scripts.pages.generated_docs import markdown_table
from scripts.studies import peers

BENCHMARKS = {"ihdp": Ihdp, "ihdp100": Ihdp100, "twins": Twins}
COMPARED = (CausalForest, XLearner, TarNet)
PAIRS = tuple(combinations(range(len(COMPARED)), 2))
LEVEL = 0.9
RIVAL_PACKAGES = ("causalml", "metacausal", "doubleml", "stochtree")


def relerr_ensemble(train, covariates, seed):
    return predict_effect(fit_effect(Ensemble(seed=seed, jobs=1), train), covariates)


def metacausal_default(train, covariates, seed):
    rows = train.covariates.copy(), train.treatment.astype(int), train.outcome.copy()
    return peers.metacausal(*rows, covariates.copy(), seed)


def rscorer_ensemble(train, covariates, seed):
    """Weights from a held-out third; the weighted models are then refitted on all rows."""
    from econml.score import RScorer

    from relerr.estimators.base_learners import BoostedLogistic, BoostedRidge

    held_out = assign_folds(train, 3, seed) == 0
    fitting, scoring = train.take(~held_out), train.take(held_out)
    kinds = (LinearDml, SparseDml, CausalForest, XLearner, SLearner)
    models = [fit_effect(kind(seed=seed), fitting) for kind in kinds]
    scorer = RScorer(
        model_y=BoostedRidge(seed),
        model_t=BoostedLogistic(seed),
        discrete_treatment=True,
        cv=3,
        random_state=seed,
    )
    scorer.fit(scoring.outcome.copy(), scoring.treatment.astype(int), X=scoring.covariates.copy())
    weights = scorer.ensemble([_as_econml(model) for model in models])[0].weights
    return weights @ [fit_effect(model, train).effect(covariates) for model in models]


def _as_econml(model):
    from econml._cate_estimator import BaseCateEstimator

    class Wrapped(BaseCateEstimator):
        fit = marginal_effect = None

        def effect(self, X):
            return model.effect(X)

        def const_marginal_effect(self, X):
            return model.effect(X)[:, None]

    return Wrapped()


def relerr_intervals(model, task):
    estimates = estimate_pairs(task.evaluation, task.predictions, PAIRS, model.fit(task))
    return [(estimate.ci_low, estimate.ci_high) for estimate in estimates]


def causalml_intervals(task, sample):
    """Paired intervals from CausalML's pseudo-outcomes; `sample` starts with the test rows."""
    from causalml.metrics.cate_scoring import compute_dr_pseudo_outcomes

    pseudo_outcome = compute_dr_pseudo_outcomes(
        sample.covariates.copy(),
        sample.treatment.astype(int),
        sample.outcome.copy(),
        p=sample.propensity,
        random_state=task.seed,
    )
    losses = (task.predictions - np.asarray(pseudo_outcome)[: len(task.evaluation)]) ** 2
    gaps = np.array([losses[first] - losses[second] for first, second in PAIRS])
    reach = two_sided_quantile(LEVEL, np.inf) * gaps.std(axis=1, ddof=1) / np.sqrt(gaps.shape[1])
    return zip(gaps.mean(axis=1) - reach, gaps.mean(axis=1) + reach, strict=True)


LEARNERS = {
    "relerr `ensemble`": relerr_ensemble,
    "MetaCausal, default": metacausal_default,
    "EconML RScorer ensemble": rscorer_ensemble,
}
INTERVALS = {
    "relerr `stacked`": lambda task, truth: relerr_intervals(Stacked(), task),
    "CausalML, test rows": lambda task, truth: causalml_intervals(task, task.evaluation),
    "CausalML, all rows": lambda task, truth: causalml_intervals(
        task, task.evaluation.followed_by(task.train)
    ),
    "Oracle": lambda task, truth: relerr_intervals(Oracle(truth), task),
}


def measure(split, seed, records):
    """Adds one split's rows to `records`, by method."""
    effect, covariates = split.test_truth.effect, split.test.covariates
    for name, learner in LEARNERS.items():
        started = time.process_time()
        error = np.sqrt(np.mean((learner(split.train, covariates, seed) - effect) ** 2))
        records[name].append({"error": error, "seconds": time.process_time() - started})
    models = [fit_effect(kind(seed=seed), split.train) for kind in COMPARED]
    predictions = np.array([predict_effect(model, covariates) for model in models])
    task = Task(split.test, predictions, PAIRS, seed, split.train)
    for name, method in INTERVALS.items():
        started = time.process_time()
        intervals = method(task, split.test_truth)
        seconds = time.process_time() - started
        for (first, second), (low, high) in zip(PAIRS, intervals, strict=True):
            delta = true_delta(predictions[first], predictions[second], effect)
            named = int(low > 0) - int(high < 0)
            records[name].append({
                "covered": low <= delta <= high,
                "right": named * delta > 0,
                "wrong": named * delta < 0,
                "width": high - low,
                "seconds": seconds,
            })  # fmt: skip


def tables(records):
    learners, intervals = [], []
    for name in LEARNERS:
        rows = pd.DataFrame(records[name])
        learners.append({
            "Learner": name,
            "√PEHE out, mean ± s.e.": f"{rows.error.mean():.3f} ± {rows.error.sem():.3f}",
            "Median": f"{rows.error.median():.3f}",
            "CPU s a split": f"{rows.seconds.median():.1f}",
        })  # fmt: skip
    for name in INTERVALS:
        rows = pd.DataFrame(records[name])
        intervals.append({
            "Nuisances": name,
            "Coverage": f"{rows.covered.mean():.2f}",
            "Selection accuracy": f"{rows.right.mean():.2f}",
            "Wrong picks": f"{rows.wrong.mean():.2f}",
            "Width": f"{rows.width.median():.3g}",
            "CPU s a split": f"{rows.seconds.median():.1f}",
        })  # fmt: skip
    return "\n\n".join(markdown_table(pd.DataFrame(rows)) for rows in (learners, intervals))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dataset", choices=[*BENCHMARKS, *FAMILIES], default="ihdp")
    parser.add_argument("--rows", type=int, default=500, help="of a synthetic family")
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    absent = ", ".join(name for name in RIVAL_PACKAGES if find_spec(name) is None)
    if absent:
        sys.exit(f"This script needs {absent}. Install them with: pip install 'metacausal[all]'")

    name, records = options.dataset, defaultdict(list)
    benchmark = BENCHMARKS[name]() if name in BENCHMARKS else Synthetic(name, options.rows)
    # The rivals print and warn as they fit; only the tables belong on stdout.
    with redirect_stdout(sys.stderr), warnings.catch_warnings(action="ignore"):
        for repeat in trange(options.repeats, disable=None):
            with threadpool_limits(1):
                seed = derive_seed(options.seed, "rivals", repeat)
                measure(benchmark.split(options.seed, repeat), seed, records)
    text = f"`{name}`, {options.repeats} splits, seed {options.seed}:\n\n{tables(records)}"
    print(text)


if __name__ == "__main__":
    try:
        main()
    except RelerrError as error:
        sys.exit(str(error))
