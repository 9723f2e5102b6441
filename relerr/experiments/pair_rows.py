"""The rows of pairs.csv: each pair's interval, beside the truth."""

from typing import Any

from relerr.checks.contrast import diagnose_data
from relerr.checks.pairs import estimate_pairs
from relerr.core.arrays import Array
from relerr.core.cache import Entry
from relerr.datasets.benchmark import Split
from relerr.experiments.metrics import pair_yardsticks, true_delta
from relerr.nuisance.protocol import NuisanceFit, Task


def pair_rows(
    split: Split, candidates: dict[str, Entry], task: Task, fit: NuisanceFit, level: float
) -> list[dict[str, Any]]:
    """`candidates` holds each one's effects by part of the split, in the order of the task."""
    names = list(candidates)
    truths: dict[str, tuple[str, Array | None]] = {"true_delta": ("test", split.test_truth.effect)}
    if split.population is not None:
        truths["population_delta"] = ("population", split.population.effect)
    of_all_pairs = diagnose_data(split.test, fit.shared, train=split.train)
    rows = []
    for estimate in estimate_pairs(
        split.test,
        task.predictions,
        task.pairs,
        fit,
        level=level,
        clip=task.clip,
        variance_floor=False,
    ):
        first, second = (names[index] for index in estimate.pair)
        diagnostics = (*of_all_pairs, *estimate.warnings)
        codes = dict.fromkeys(found.code for found in diagnostics if not found.is_note)
        row = {
            "first": first,
            "second": second,
            "delta": estimate.delta,
            "std_error": estimate.std_error,
            "ci_low": estimate.ci_low,
            "ci_high": estimate.ci_high,
            "winner": None if estimate.winner is None else names[estimate.winner],
            "clipped_rows": estimate.clipped_rows,
            "test_rows": len(split.test),
            "warnings": ";".join(codes),
        }
        for column, (part, effect) in truths.items():
            effects = candidates[first][part], candidates[second][part]
            row[column] = None if effect is None else true_delta(*effects, effect)
        rows.append(row | pair_yardsticks(split, candidates[first], candidates[second]))
    return rows
