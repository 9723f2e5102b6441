"""What a ``relerr run`` command line asks for: its settings and their folders."""

import logging
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from relerr.cli.overrides import CONFIG_ERRORS, HYDRA_FOLDERS, Point, compose_config, expand
from relerr.cli.resolve import checked_setting, plain_config
from relerr.core.cache import fingerprint
from relerr.core.errors import RelerrError
from relerr.core.paths import new_output_dir
from relerr.core.result_folder import check_outside
from relerr.experiments.setting import OPERATIONAL_KEYS, Setting, choose_device
from relerr.experiments.store import claim_run, claim_sweep

# Windows allows a path 260 characters, so a name that is too long is cut well short.
_LONGEST_FOLDER_NAME, _CUT_FOLDER_NAME = 100, 40
_FORMER_FOLDER_NAME = 120

log = logging.getLogger(__name__)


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
    points = expand(words, multirun)
    first = points[0].composed or compose_config(points[0].overrides)
    points[0] = replace(points[0], composed=first)
    return plan_points(points, output_folder(first, first.out, multirun or len(points) > 1))


def output_folder(config: DictConfig, out: str | None, is_sweep: bool) -> str | None:
    """`out`, or else the folder that was given in Hydra's own keys, if any."""
    HydraConfig.instance().set_config(config.copy())  # for ${hydra:job.name} and the like
    try:
        # Of the two, Hydra reads the one for its mode. If only the other is given, it is meant.
        keys = reversed(HYDRA_FOLDERS) if is_sweep else HYDRA_FOLDERS
        given = next(filter(None, (OmegaConf.select(config, key) for key in keys)), None)
    except CONFIG_ERRORS as error:
        reason = str(error).partition("\n")[0]
        raise RelerrError(f"The folder in Hydra's keys cannot be read: {reason}") from error
    if OmegaConf.is_interpolation(config.hydra.sweep, "subdir") or config.hydra.sweep.subdir:
        log.warning("hydra.sweep.subdir is not used: each setting's folder is named by its values.")
    if given and out and Path(str(given)) != Path(out):
        log.warning("The results go to out=%s, and not to Hydra's folder %s.", out, given)
    return out or (str(given) if given else None)


def plan_points(points: list[Point], folder: str | None = None) -> Plan:
    """Checks every setting and writes nothing. `folder` stands in for the settings' `out`."""
    composed = [point.composed or compose_config(point.overrides) for point in points]
    configs = [plain_config(each) for each in composed]
    if len({config["out"] for config in configs}) > 1:
        raise RelerrError("out= differs between the settings. Give one folder for the sweep.")
    folder = folder or configs[0]["out"]
    out = Path(folder or new_output_dir(configs[0]["dataset"]["name"])).expanduser()
    files = [config["dataset"].get("file") for config in configs]
    check_outside(out, [Path(str(file)).expanduser() for file in files if file])
    settings, overrides = [], []
    for point, config in zip(points, configs, strict=True):
        varied = {key: value for key, value in point.varied.items() if key not in OPERATIONAL_KEYS}
        setting = checked_setting(config | {"out": str(out)}, _folder_in(out, varied), varied)
        if setting not in settings:
            settings.append(setting)
            overrides.append(point.overrides)
    plan = Plan(out, settings, overrides, composed[0])
    if not plan.uses_launcher:  # a launcher's jobs may run on other machines
        for config in configs:
            choose_device(config["device"])
    return plan


def _folder_in(out: Path, varied: dict[str, str]) -> Path:
    """A sweep that release 0.3.0 began goes on in its folders, whose names were longer."""
    former = out / _folder_name(varied, _FORMER_FOLDER_NAME, _FORMER_FOLDER_NAME)
    return former if os.path.isdir(former) else out / _folder_name(varied)


def _folder_name(
    varied: dict[str, str], longest: int = _LONGEST_FOLDER_NAME, cut: int = _CUT_FOLDER_NAME
) -> str:
    name = ",".join(f"{key}={value}" for key, value in sorted(varied.items()))
    safe = re.sub(r"[^\w.=,+-]", "_", name)
    safe = safe if len(safe) <= longest else safe[:cut]
    return name if safe == name else f"{safe}_{fingerprint(name)[:6]}"
