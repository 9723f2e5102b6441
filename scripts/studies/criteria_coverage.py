"""Coverage of every interval under every criterion, written into docs/calibration.md.

python -m scripts.studies.criteria_coverage    # 300 draws of each design; about 4 core-minutes
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from relerr.comparison.worth import worth_of
from relerr.core.threads import one_thread
from relerr.criteria import NAMES as CRITERIA
from relerr.criteria import criterion_named
from relerr.inference.candidate import Candidate
from relerr.inference.pairs import Pairwise
from relerr.scoring.options import Options
from relerr.scoring.rows import decision_of, score_rows
from relerr.tables.checking import check_rows
from scripts.pages.generated_docs import CALIBRATION_PAGE, markdown_table, replace_section

ROWS, CLUSTER_ROWS, POPULATION_ROWS = 2_000, 10, 2_000_000
COST, BUDGET = 0.4, 0.3
DESIGNS = ("randomised", "confounded", "clusters", "three arms", "no heterogeneity")
NAMES = ["close", "noisy", "tied", "constant", "copy"]


def true_effects(design: str, x: np.ndarray) -> np.ndarray:
    if design == "no heterogeneity":
        return np.full((1, len(x)), 0.6)
    both = np.array([0.6 + 0.6 * x[:, 0], 0.3 + 0.5 * x[:, 1]])
    return both if design == "three arms" else both[:1]


def predictions(design: str, x: np.ndarray) -> np.ndarray:
    signal = true_effects("three arms" if design == "three arms" else "randomised", x)
    close = signal + 0.3 * x[:, 2]
    tied = np.floor(signal + 0.3 * x[:, 3]) + 0.5
    return np.array([close, signal + 0.5 * x[:, 3], tied, 0 * signal + 1, close])


def population_values(design: str) -> dict[str, np.ndarray]:
    """Each measure of each candidate, by the plain definitions. Ties fall in a random order."""
    x = np.random.default_rng(0).standard_normal((POPULATION_ROWS, 4))
    effects, values = true_effects(design, x), defaultdict(list)
    top = np.arange(1, len(x) + 1)
    for predicted in predictions(design, x):
        values["gain"].append(
            effects.var(axis=1).sum() - np.sum((predicted - effects) ** 2) / len(x)
        )
        spread = predicted - predicted.mean(axis=1, keepdims=True)
        varies = spread.any()
        values["slope"].append(np.sum(spread * effects) / np.sum(spread**2) if varies else np.nan)
        ordered = np.take_along_axis(effects, np.argsort(-predicted, kind="stable"), axis=1)
        toc = (np.cumsum(ordered, axis=1) / top - effects.mean(axis=1, keepdims=True)).sum(axis=0)
        values["autoc"].append(toc.mean() * varies)
        values["qini"].append(np.mean(toc * top / len(x)) * varies)
        best = predicted.max(axis=0)
        chosen = np.argsort(-best, kind="stable")[: int(BUDGET * len(x))]
        chosen = chosen[best[chosen] > COST]
        earned = effects[predicted.argmax(axis=0)[chosen], chosen] - COST
        values["policy_value"].append(earned.sum() / len(x))
    return {name: np.array(each) for name, each in values.items()} | {"mean": effects.mean(axis=1)}


def draw(design: str, rng: np.random.Generator):
    x = rng.standard_normal((ROWS, 4))
    unit = np.arange(ROWS) // (CLUSTER_ROWS if design == "clusters" else 1)
    shared = 0
    if design == "clusters":
        x = (x + rng.standard_normal(x.shape)[unit]) / np.sqrt(2)
        shared = rng.normal(0, 0.7, ROWS)[unit]
    effects = np.vstack([np.zeros(ROWS), true_effects(design, x)])
    known = design in ("randomised", "clusters")
    pull = np.array([0 * x[:, 0], 0.5 * x[:, 0] + 0.3 * x[:, 1], -0.4 * x[:, 1]])[: len(effects)]
    chances = softmax(pull * (not known), axis=0)
    arm = np.sum(rng.random(ROWS)[unit] > np.cumsum(chances, axis=0)[:-1], axis=0)
    outcome = x[:, 0] + x[:, 1] + shared + effects[arm, np.arange(ROWS)] + rng.normal(size=ROWS)
    columns = {"treatment": arm, "outcome": outcome, "cost": COST}
    columns |= {"propensity": 0.5 if known else None}
    columns |= {"clusters": unit if design == "clusters" else None}
    return check_rows(x, columns, {}, control=0), predictions(design, x)


def one_draw(design: str, truth: dict[str, np.ndarray], rng: np.random.Generator) -> dict:
    """Whether each interval held, by (what, whose)."""
    rows, predicted = draw(design, rng)
    options = Options(budget=BUDGET, nuisance="linear", jobs=1)
    scores, decision = score_rows(rows, None, options).scores, decision_of(rows, options)
    candidates = [Candidate(each, scores, decision) for each in predicted]
    held = {}
    for criterion in CRITERIA:
        measure = criterion_named(criterion).measure
        pairwise = Pairwise(candidates, measure.compute)
        measures = truth[measure.name]
        if design == "no heterogeneity":
            held[f"said to beat the constant: `{criterion}`", ""] = bool(pairwise.beat_constant())
            continue
        held[f"best set: `{criterion}`", ""] = int(measures.argmax()) in pairwise.best.members
        for each in pairwise.pairs:
            if each.std_error and 4 not in each.pair:
                gap = measures[each.pair[1]] - measures[each.pair[0]]
                held[f"δ: `{criterion}`", each.pair] = each.ci_low <= gap <= each.ci_high
    if design == "no heterogeneity":
        return held
    worth = worth_of(NAMES, pairwise)
    for index, name in enumerate(NAMES[:4]):
        for measure, found in worth.models[name].items():
            if found is not None and found.high > found.low:
                held[f"`{measure}`", name] = found.low <= truth[measure][index] <= found.high
    if found := worth.average_effect:
        held["`average_effect`", ""] = found.low <= truth["mean"][0] <= found.high
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--page", type=Path, default=CALIBRATION_PAGE)
    arguments, columns = parser.parse_args(), {}
    for number, design in enumerate(DESIGNS):
        truth, rng = population_values(design), np.random.default_rng([arguments.seed, number])
        with one_thread():
            draws = pd.DataFrame([one_draw(design, truth, rng) for _ in range(arguments.draws)])
        shares = defaultdict(list)
        for (what, _), share in draws.astype(float).mean().items():
            shares[what].append(share)
        columns[design.capitalize()] = {
            what: f"{np.mean(each):.2f}"
            + f" ({min(each):.2f} to {max(each):.2f})" * (len(each) > 1)
            for what, each in shares.items()
        }
    table = pd.DataFrame(columns).fillna("").sort_index().reset_index(names="Interval")
    text = (
        f"{markdown_table(table)}\n\n{arguments.draws} draws of each design, seed {arguments.seed}."
    )
    print(text)
    replace_section(arguments.page, "criteria", text)


if __name__ == "__main__":
    main()
