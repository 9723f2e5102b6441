"""The settings of a sweep: their order, and which one the others are compared with."""

import math

from relerr.experiments.results import Run
from relerr.report.paper import chosen_values

# From the full method to its parts, and from the paper's letter back to the default.
_RECIPES = (
    "default", "no_cross_entropy", "no_constraint", "warm_start_only",
    "as_printed", "cold_test", "cold_train", "cold_regularised", "sign_split",
)  # fmt: skip


def swept_keys(runs: list[Run]) -> list[str]:
    """Those that change the data come first, so that comparable settings are neighbours."""
    keys = dict.fromkeys(key for run in runs for key in run.setting)
    return sorted(keys, key=lambda key: not key.startswith(("dataset", "seed")))


def in_order(runs: list[Run]) -> list[Run]:
    keys = swept_keys(runs)
    return sorted(runs, key=lambda run: [rank(key, run.setting.get(key, "")) for key in keys])


def rank(key: str, value: str) -> tuple[float, str]:
    """Numbers by size, recipes in their own order, and other words by alphabet."""
    if key == "recipe" and value in _RECIPES:
        return _RECIPES.index(value), value
    number = as_number(value)
    return (math.inf if isinstance(number, str) else number), value


def reference_of(run: Run, runs: list[Run]) -> Run:
    """Among the settings on `run`'s splits: the one nearest the paper's values, else the first."""
    chosen = chosen_values(run.config["dataset"]["name"])

    def merit(other: Run) -> tuple[bool, int]:
        matches = sum(as_number(value) == chosen.get(key) for key, value in other.setting.items())
        return bool(other.seconds) and not other.stopped, matches

    return max((other for other in in_order(runs) if _splits(other) == _splits(run)), key=merit)


def describe(run: Run) -> str:
    return ", ".join(f"{key}={value}" for key, value in run.setting.items())


def as_number(value: str) -> float | str:
    """`value` as a number if it is one, so that 1 and 1.0 are the same setting."""
    try:
        number = float(value)
    except ValueError:
        return value
    return value if math.isnan(number) else number


def _splits(run: Run) -> tuple[object, object]:
    return run.config["dataset"], run.config["seed"]
