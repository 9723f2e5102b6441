"""Scores `Ensemble` on ACIC 2016 and the other benchmarks, beside a former release and its peers.

    python -m scripts.studies.accuracy acic --methods ensemble before --before ../relerr-0.1.0
    python -m scripts.studies.accuracy acic --methods bart bcf --count 10 --write

Each fit's score is stored as it ends, so a run resumes, and methods can be run one at a time.
`--count` takes a suite's first fits; ACIC's go through the ten instances for each fold in turn.
The peers need an environment with `pip install 'metacausal[all]'`, which brings stochtree.
"""

from relerr.core.threads import start_libraries_on_one_thread

start_libraries_on_one_thread()

import argparse
import json
import sys
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from tqdm import tqdm

from relerr import RelerrError
from relerr.core.files import write_atomically
from relerr.core.folds import assign_folds
from relerr.core.seeds import derive_seed
from relerr.datasets import acic2016
from relerr.datasets.ihdp import Ihdp
from relerr.datasets.ihdp100 import Ihdp100
from relerr.datasets.synthetic import Synthetic
from relerr.datasets.twins import Twins
from relerr.estimators.adapter import fit_effect
from relerr.estimators.classical import LinearDml, SLearner, XLearner
from relerr.experiments.metrics import true_delta
from relerr.nuisance.stack.outcome import FAMILIES
from scripts.pages.generated_docs import markdown_table, replace_section
from scripts.studies import any_release, peers

ROOT = Path(__file__).resolve().parents[2]
development_draws = cache(acic2016.development_draws)


def held_out_fold(drawn, folds, fold, seed):
    scored = assign_folds(drawn.sample, folds, seed) == fold
    return drawn.sample.take(~scored), drawn.sample.take(scored), drawn.truth.effect[scored]


def acic(index, seed):
    fold, number = divmod(index, 10)
    return held_out_fold(acic2016.instance(number + 1), 10, fold, derive_seed(seed, number))


def development(index, seed):
    return held_out_fold(development_draws()[index], 10, 0, derive_seed(seed, index))


def full_overlap(index, seed):
    drawn = [each for each in development_draws() if each.full_overlap][index]
    return held_out_fold(drawn, 3, 0, derive_seed(seed, index))


def split_of(benchmark, index, seed):
    split = benchmark.split(seed, index)
    return split.train, split.test, split.test_truth.effect


# A title, the most fits, and (index, seed) → training rows, test rows and their true effects.
SUITES = {
    "acic": ("ACIC 2016", 100, acic),
    "development": ("ACIC 2016, development draws", 77, development),
    "ihdp": ("IHDP", 100, partial(split_of, Ihdp())),
    "ihdp100": ("IHDP-100", 100, partial(split_of, Ihdp100())),
    "twins": ("Twins", 50, partial(split_of, Twins())),
    "rare": (
        "`rare_large_effects`, 5,000 rows",
        50,
        partial(split_of, Synthetic("rare_large_effects", 5000)),
    ),
    "intervals": ("Intervals", 32, full_overlap),
}


def without_single_index(*arguments):
    with patch.dict(FAMILIES):
        del FAMILIES["single_index"]
        return any_release.ensemble(*arguments)


def dragonnet(X, treatment, outcome, new, seed):
    from relerr.estimators.dragonnet import Dragonnet

    return Dragonnet(seed=seed).fit(outcome, treatment, X=X).effect(new)


# A title, the function, and the package that it needs.
METHODS = {
    "ensemble": ("`Ensemble`", any_release.ensemble, "relerr"),
    "no_single_index": ("`Ensemble` without the single index", without_single_index, "relerr"),
    "before": ("`Ensemble` of 0.1.0", any_release.ensemble, "relerr"),
    "dragonnet": ("Dragonnet", dragonnet, "relerr"),
    "bart": ("stochtree BART", peers.bart, "stochtree"),
    "bcf": ("stochtree BCF", peers.bcf, "stochtree"),
    "long_bart": ("BART, long chain", partial(peers.bart, **peers.LONG_CHAIN), "stochtree"),
    "long_bcf": ("BCF, long chain", partial(peers.bcf, **peers.LONG_CHAIN), "stochtree"),
    "causal_forest": ("EconML causal forest", peers.causal_forest, "econml"),
    "x_learner": ("EconML X-learner", peers.x_learner, "econml"),
    "metacausal": ("MetaCausal", peers.metacausal, "metacausal"),
}
RELEASES = {"ensemble": "This release", "before": "0.1.0"}


def arrays(sample):
    return sample.covariates.copy(), sample.treatment.astype(int), sample.outcome.copy()


def score_learner(run, method, train, test, effect, seed):
    predicted, seconds = run(METHODS[method][1], *arrays(train), test.covariates.copy(), seed)
    return {"error": float(np.sqrt(np.mean((predicted - effect) ** 2))), "seconds": seconds}


def score_intervals(run, method, train, test, effect, seed):
    candidates = {
        kind.__name__: fit_effect(kind(seed=seed), train).effect(test.covariates)
        for kind in (LinearDml, SLearner, XLearner)
    }
    found, seconds = run(any_release.intervals, arrays(test), arrays(train), candidates, seed)
    covered = [
        low <= true_delta(candidates[first], candidates[second], effect) <= high
        for first, second, low, high in found
    ]
    width = np.mean([high - low for *_, low, high in found])
    return {"coverage": float(np.mean(covered)), "width": float(width), "seconds": seconds}


def fill(folder, options, method):
    """Runs the fits of a method whose scores are not stored yet."""
    _, most, problem = SUITES[options.suite]
    score = score_intervals if options.suite == "intervals" else score_learner
    indexes = range(min(most, options.count or most))
    paths = {index: folder / options.suite / method / f"{index}.json" for index in indexes}
    missing = [index for index, path in paths.items() if not path.exists()]
    if not missing:
        return
    if method == "before":
        run = any_release.InCheckout(options.before)
    else:
        run = any_release.timed
        any_release.warm_up()
    for index in tqdm(missing, method, disable=None):
        seed = derive_seed(options.seed, "accuracy", index)
        record = score(run, method, *problem(index, options.seed), seed)
        paths[index].parent.mkdir(parents=True, exist_ok=True)
        write_atomically(paths[index], json.dumps(record))


def stored(folder, suite, method):
    """A row for each fit, by its index."""
    paths = (folder / suite / method).glob("*.json")
    return pd.DataFrame({int(path.stem): json.loads(path.read_text()) for path in paths}).T


def paired(folder, suite, methods):
    """Each method with stored fits, its scores, and ours on the same fits."""
    ours = stored(folder, suite, "ensemble")
    for method in methods:
        own, same = stored(folder, suite, method).align(ours, join="inner")
        if len(own):
            yield method, own, same


def error_table(folder, suites):
    return pd.DataFrame([
        {
            "Data": SUITES[suite][0],
            "Learner": METHODS[method][0],
            "Fits": len(own),
            "Mean √PEHE": f"{own.error.mean():.3f}",
            "Median": f"{own.error.median():.3f}",
            "`Ensemble` ÷ it": f"{ours.error.mean() / own.error.mean():.2f}",
            "`Ensemble` lower in": "" if method == "ensemble" else (ours.error < own.error).sum(),
            "CPU s a fit": f"{own.seconds.mean():.1f}",
        }
        for suite in suites
        for method, own, ours in paired(folder, suite, METHODS)
    ])  # fmt: skip


def interval_table(folder):
    return pd.DataFrame([
        {
            "`stacked` of": RELEASES[method],
            "Draws": len(own),
            "Coverage": f"{own.coverage.mean():.2f}",
            "Mean width": f"{own.width.mean():.2f}",
            "This release's width ÷ it, mean": f"{(ours.width / own.width).mean():.2f}",
        }
        for method, own, ours in paired(folder, "intervals", RELEASES)
    ])  # fmt: skip


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=["ensemble"])
    parser.add_argument("--count", type=int, help="fits for each method; all by default")
    parser.add_argument("--before", type=Path, help="a checkout of 0.1.0, for that method")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=ROOT / "outputs" / "accuracy")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/stack.md")
    options = parser.parse_args()
    if options.count is not None and options.count < 1:
        parser.error("--count must be at least 1")
    if "before" in options.methods and options.before is None:
        parser.error("the method before needs --before CHECKOUT")
    if options.suite == "intervals" and not set(options.methods) <= set(RELEASES):
        parser.error(f"the methods for intervals are {' and '.join(RELEASES)}")
    for method in options.methods:
        if find_spec(METHODS[method][2]) is None:
            parser.error(f"{method} needs: pip install {METHODS[method][2]}")
    return options


def main():
    options = parse_options()
    folder = options.out / f"seed{options.seed}"
    for method in options.methods:
        fill(folder, options, method)
    tables = {
        "acic": error_table(folder, ["acic", "development"]),
        "other benchmarks": error_table(folder, ["ihdp", "ihdp100", "twins", "rare"]),
        "interval widths": interval_table(folder),
    }
    for name, table in tables.items():
        if len(table):
            print(markdown_table(table), end="\n\n")
            if options.write:
                replace_section(ROOT / "docs" / "stack.md", name, markdown_table(table))


if __name__ == "__main__":
    try:
        main()
    except RelerrError as error:
        sys.exit(str(error))
