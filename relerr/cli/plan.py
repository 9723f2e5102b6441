"""What a ``relerr run`` command line asks for: its settings and their folders."""

import re
from dataclasses import dataclass
from pathlib import Path

from omegaconf import DictConfig

from relerr.cli.overrides import Point, compose_config, expand
from relerr.cli.resolve import checked_setting, plain_config
from relerr.core.cache import fingerprint
from relerr.core.errors import RelerrError
from relerr.core.paths import new_output_dir
from relerr.experiments.setting import OPERATIONAL_KEYS, Setting, choose_device
from relerr.experiments.store import claim_run, claim_sweep

_LONGEST_FOLDER_NAME = 120


@dataclass(frozen=True)
class Plan:
    """`composed` is the first setting's config, with Hydra's own keys."""

    out: Path
    settings: list[Setting]
    overrides: list[list[str]]
    composed: DictConfig

    @property
    def uses_launcher(self) -> bool:
        return bool(self.composed.hydra.runtime.choices["hydra/launcher"] != "basic")

    def claim_folders(self) -> None:
        if self.settings[0].varied:
            claim_sweep(self.out, self.settings)
        for setting in self.settings:
            claim_run(setting)


def make_plan(words: list[str], multirun: bool) -> Plan:
    return plan_points(expand(words, multirun))


def plan_points(points: list[Point]) -> Plan:
    """Checks every setting and writes nothing."""
    composed = [point.composed or compose_config(point.overrides) for point in points]
    configs = [plain_config(each) for each in composed]
    if len({config["out"] for config in configs}) > 1:
        raise RelerrError("out= differs between the settings. Give one folder for the sweep.")
    out = Path(configs[0]["out"] or new_output_dir(configs[0]["dataset"]["name"])).expanduser()
    settings, overrides = [], []
    for point, config in zip(points, configs, strict=True):
        varied = {key: value for key, value in point.varied.items() if key not in OPERATIONAL_KEYS}
        setting = checked_setting(config | {"out": str(out)}, out / _folder_name(varied), varied)
        if setting not in settings:
            settings.append(setting)
            overrides.append(point.overrides)
    plan = Plan(out, settings, overrides, composed[0])
    if not plan.uses_launcher:  # a launcher's jobs may run on other machines
        for config in configs:
            choose_device(config["device"])
    return plan


def _folder_name(varied: dict[str, str]) -> str:
    name = ",".join(f"{key}={value}" for key, value in sorted(varied.items()))
    safe = re.sub(r"[^\w.=,+-]", "_", name)[:_LONGEST_FOLDER_NAME]
    return name if safe == name else f"{safe}_{fingerprint(name)[:6]}"
