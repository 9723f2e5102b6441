"""One fully resolved configuration of a benchmark run, and the device that it names."""

import platform
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from relerr.core.errors import RelerrError, unknown_name
from relerr.experiments.results import without_nan
from relerr.experiments.user_code import UserCode

# These keys say how much of a run to do, and where. They change no repeat's estimates.
OPERATIONAL_KEYS = ("repeats", "shard", "shards", "jobs", "out", "cache", "device", "moments")


class Builder(Protocol):
    def __call__(self, spec: dict[str, Any], **offered: object) -> Any:
        """The object that `spec` describes, given those `offered` arguments that it takes."""
        ...


@dataclass(frozen=True)
class Setting:
    """`varied` holds a sweep's values as typed; `user_code` is by key, as `estimator.NAME`.

    `notes` are the data set's, on how a user's file was read.
    """

    config: dict[str, Any]
    folder: Path
    build: Builder
    varied: dict[str, str] = field(default_factory=dict)
    user_code: dict[str, UserCode] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def repeats(self) -> range:
        """The repeats of this shard."""
        total, shard, shards = (self.config[key] for key in ("repeats", "shard", "shards"))
        first = self.config.get("first_repeat", 0)
        return range(first + total * shard // shards, first + total * (shard + 1) // shards)

    @property
    def dataset_spec(self) -> dict[str, Any]:
        return {key: value for key, value in self.config["dataset"].items() if key != "name"}


def identity(config: dict[str, Any]) -> dict[str, Any]:
    """The values that decide a repeat's result, under their dotted keys."""
    deciding = {key: value for key, value in config.items() if key not in OPERATIONAL_KEYS}
    return flatten(without_nan(deciding))


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def check_device_name(name: str) -> None:
    if not re.fullmatch(r"cpu|auto|cuda(:\d+)?", name):
        raise unknown_name("device", name, ["cpu", "auto", "cuda"])


def choose_device(name: str) -> str:
    """The device for `name` on this machine."""
    if name == "cpu":
        return name
    import torch

    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if name == "auto":
        return "cuda" if gpus else "cpu"
    if int(name.partition(":")[2] or 0) >= gpus:
        raise RelerrError(
            f"device={name}, but torch finds no such GPU on {platform.node()}. "
            "Use device=auto or device=cpu."
        )
    return name
