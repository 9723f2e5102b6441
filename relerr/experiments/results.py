"""Results: a repeat as it is stored, in strict JSON with a version; a run as reports see it."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from relerr.core.errors import RelerrError
from relerr.core.files import write_atomically

PAIR_COLUMNS = [
    "repeat", "nuisance", "first", "second",
    "delta", "std_error", "ci_low", "ci_high", "winner", "true_delta",
]  # fmt: skip
DIAGNOSTIC_COLUMNS = ["clipped_rows", "test_rows", "warnings"]
DETAIL_COLUMNS = ["repeat", "component", "seconds"]
FAILURE_COLUMNS = ["repeat", "component", "message"]
CRITERION_COLUMNS = ["repeat", "criterion", "chosen", "regret"]
FORMAT_VERSION = 1


@dataclass
class RepeatResult:
    """Table rows without their `repeat` column. `stopped` says why the setting can't go on.

    `user_code` has the digest of each user's component that the rows rest on. `details` has a row
    for each component, with its CPU `seconds` and whatever else was measured of its fit.
    """

    repeat: int
    code: str
    seconds: float = 0.0
    pairs: list[dict[str, Any]] = field(default_factory=list)
    estimators: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    stopped: str | None = None
    user_code: dict[str, str] = field(default_factory=dict)
    device: str | None = None
    details: list[dict[str, Any]] = field(default_factory=list)
    criteria: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Run:
    """The finished repeats of one setting; the tables are empty if there are none.

    `config` is the resolved config. `setting` holds the values that a sweep varied, as typed.
    `pairs` has the pair and diagnostic columns, and `population_delta` on synthetic data; its
    `winner` is missing where none is named, and `warnings` joins the warnings' codes with ";".
    `estimators` has `repeat`, `estimator` and the data set's metrics. `seconds` maps each finished
    repeat to its time. `stopped` is the reason why the setting cannot finish, such as divergence.
    `criteria` has the criterion columns and `rank_correlation`, if the run chose among candidates.
    `notes` say how a user's file was read.
    """

    folder: Path
    config: dict[str, Any]
    setting: dict[str, str]
    versions: dict[str, str]
    pairs: pd.DataFrame
    estimators: pd.DataFrame
    failures: pd.DataFrame
    seconds: dict[int, float]
    stopped: str | None = None
    details: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=DETAIL_COLUMNS))
    criteria: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=CRITERION_COLUMNS))
    notes: list[str] = field(default_factory=list)

    @property
    def shortfall(self) -> str:
        """Why the run has fewer repeats than it asked for; empty if it has them all."""
        done = f"{len(self.seconds)} of {self.config['repeats']} repeats"
        if self.stopped:
            return f"Stopped with {done}. {self.stopped}"
        return f"Unfinished: {done}." if len(self.seconds) < self.config["repeats"] else ""


class DamagedRecordError(RelerrError):
    """A stored file is not what relerr wrote."""


def write_record(path: Path, record: dict[str, Any]) -> None:
    document = without_nan({"format_version": FORMAT_VERSION, **record})
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def read_record(path: Path, *required: str) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        if record.pop("format_version") > FORMAT_VERSION:
            raise RelerrError(f"{path} was written by a newer relerr. Upgrade relerr to read it.")
        return record | {key: record[key] for key in required}
    except RelerrError:
        raise
    except OSError as error:
        raise RelerrError(f"Cannot read {path}: {error.strerror}. Check the file.") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedRecordError(
            f"{path} is damaged, or is not relerr's. Restore it, or choose another folder."
        ) from error


def without_nan(value: Any) -> Any:
    """`value` as it is stored: JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
