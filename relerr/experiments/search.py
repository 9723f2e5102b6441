"""A random search: drawing its settings, choosing among them, and its folder.

The folder holds `drawn`, a sweep of the settings, and `confirmed`, where the chosen ones and the
untuned estimator meet repeats that played no part in the choice.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relerr.core.errors import RelerrError
from relerr.core.seeds import derive_seed
from relerr.experiments.results import Run, read_record
from relerr.experiments.store import SEARCH_FILE, load_runs

VALIDATION, TRUTH = "validation rows", "true error"
TRUTH_ON_TEST, UNTUNED = "true error of the test fit", "untuned"
ON_TEST = "pair_average_on_test"
_MOST_REPEATED_DRAWS = 2000


def draw_settings(ranges: dict[str, Any], count: int, seed: int) -> list[dict[str, Any]]:
    """`count` different settings, or all if there are fewer. A larger count only adds to them."""
    rng = np.random.default_rng(derive_seed(seed, "search"))
    settings: list[dict[str, Any]] = []
    repeated = 0
    while len(settings) < count and repeated < _MOST_REPEATED_DRAWS:
        setting = {key: _draw(ranges[key], rng) for key in sorted(ranges)}
        repeated = repeated + 1 if setting in settings else 0
        settings += [] if repeated else [setting]
    return settings


def check_range(key: str, values: Any) -> None:
    """A range is a list of values, or {low, high} with an optional `log`."""
    valid = bool(values)
    if isinstance(values, dict):
        low, high, log = values.get("low", ""), values.get("high", ""), values.get("log", False)
        valid = values.keys() <= {"low", "high", "log"} and isinstance(log, bool)
        valid &= all(type(end) in (int, float) and math.isfinite(end) for end in (low, high))
        valid = valid and low < high and (low > 0 or not log)
    if not valid:
        raise RelerrError(
            f"The range of {key} is {values}. Give a list such as [1, 2, 5], or two ends such as "
            "{low: 0.001, high: 0.1, log: true}, with low below high, and above 0 for log. "
            "Name a nested argument with a dot, as in final.alpha."
        )


def _draw(values: Any, rng: np.random.Generator) -> Any:
    if isinstance(values, list):
        return values[rng.integers(len(values))]
    low, high = values["low"], values["high"]
    whole = isinstance(low, int) and isinstance(high, int)
    ends = (low, high + whole)
    value = np.exp(rng.uniform(*np.log(ends))) if values.get("log") else rng.uniform(*ends)
    return min(max(math.floor(value) if whole else float(f"{value:.3g}"), low), high)


def confirmation_folder(folder: Path, drawn: list[Run]) -> tuple[Path, int]:
    """Where the choices are confirmed, and the first repeat that the search has not used."""
    first = max(run.config.get("first_repeat", 0) + run.config["repeats"] for run in drawn)
    return folder / "confirmed" / f"from_repeat_{first}", first


@dataclass(frozen=True, eq=False)
class Search:
    """`chosen` has each rule's setting among the `drawn`; `confirmed` has its fresh repeats."""

    command: str
    estimator: str
    drawn: list[Run]
    chosen: dict[str, Run]
    confirmed: dict[str, Run]

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys([*self.drawn, *self.confirmed.values()]))


def load_search(folder: Path) -> Search:
    record = read_record(folder / SEARCH_FILE, "command", "estimator")
    drawn, estimator = load_runs(folder / "drawn"), record["estimator"]
    if not drawn:
        raise RelerrError(f"{folder} holds no setting yet. Run `{record['command']}` again.")
    losses = {
        VALIDATION: {run: validation_losses(run, estimator) for run in drawn},
        TRUTH: {run: true_errors(run, estimator) for run in drawn},
        TRUTH_ON_TEST: {run: true_errors(run, ON_TEST) for run in drawn},
    }
    chosen = {rule: best for rule, found in losses.items() if (best := _least(found))}
    fresh = load_runs(confirmation_folder(folder, drawn)[0])
    wanted = {rule: run.setting for rule, run in chosen.items()}
    wanted[UNTUNED] = {}
    confirmed = {rule: run for rule in wanted for run in fresh if run.setting == wanted[rule]}
    return Search(record["command"], estimator, drawn, chosen, confirmed)


def true_errors(run: Run, estimator: str) -> pd.Series:
    """By repeat: √PEHE on the test rows, or the policy risk where effects are unknown."""
    measure = "pehe_out" if "pehe_out" in run.estimators else "policy_risk_out"
    return _by_repeat(run.estimators, "estimator", estimator, measure)


def validation_losses(run: Run, estimator: str) -> pd.Series:
    return _by_repeat(run.details, "component", estimator, "validation_loss")


def _by_repeat(rows: pd.DataFrame, column: str, name: str, measure: str) -> pd.Series:
    own = rows[rows[column] == name].set_index("repeat")
    return own.reindex(columns=[measure])[measure].astype(float).dropna()


def _least(losses: dict[Run, pd.Series]) -> Run | None:
    """Splits differ in difficulty, so only settings that met the same ones are compared."""
    fullest = max(losses.values(), key=len)
    rivals = [run for run, own in losses.items() if len(own) and own.index.equals(fullest.index)]
    return min(rivals, key=lambda run: losses[run].mean(), default=None)
