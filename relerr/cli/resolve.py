"""From a composed config to a checked `Setting`: whatever can be refused is refused here."""

import logging
import math
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf, open_dict

from relerr.cli.components import build
from relerr.cli.overrides import CONFIG_ERRORS
from relerr.cli.schema import LEARNERS, OPTIONAL_KEYS, RunConfig
from relerr.core.building import target_modules
from relerr.core.errors import RelerrError, require, unknown_name
from relerr.core.lightgbm_import import refuse_missing_openmp
from relerr.experiments.repeat import truth_for
from relerr.experiments.setting import Setting
from relerr.experiments.user_code import UserCode
from relerr.nuisance.own_model import as_nuisance_model

_KINDS = ("estimator", "nuisance")
_SEEDS: dict[str, object] = {"seed": 0, "random_state": 0}  # a class may require one
_RESERVED_NAMES = (*LEARNERS, "constant_effect", "treat_all", "treat_none")


def plain_config(composed: DictConfig) -> dict[str, Any]:
    """The validated values, with only the components in use."""
    config = composed.copy()
    folders = [
        Path(source.path)
        for source in config.hydra.runtime.config_sources
        if source.schema == "file"
    ]
    try:
        with open_dict(config):
            del config["hydra"]
            for kind in _KINDS:
                entries = config[f"{kind}s"]
                config[f"{kind}s"] = [_load(kind, entry, config, folders) for entry in entries]
        checked = OmegaConf.to_object(config)
    except CONFIG_ERRORS as error:
        raise RelerrError(f"The config cannot be read: {' '.join(str(error).split())}") from error
    assert isinstance(checked, RunConfig)
    plain = {
        key: value for key, value in asdict(checked).items() if value or key not in OPTIONAL_KEYS
    }
    del plain["grids"]
    for kind in _KINDS:
        plain[kind] = {name: plain[kind][name] for name in plain[f"{kind}s"]}
    return plain


def checked_setting(config: dict[str, Any], folder: Path, varied: dict[str, str]) -> Setting:
    """Builds every component and one split, which trains nothing."""
    for name, spec in config["estimator"].items():
        estimator = _trial_build(f"estimator {name}", spec, **_SEEDS)
        if not all(callable(getattr(estimator, method, None)) for method in ("fit", "effect")):
            raise RelerrError(f"Estimator {name} needs the methods fit(Y, T, X=...) and effect(X).")
    setting = Setting(config, folder, build, varied)

    dataset = _trial_build("dataset", setting.dataset_spec)
    most = getattr(dataset, "max_repeats", math.inf) - config.get("first_repeat", 0)
    require(
        config["repeats"] <= most, "repeats", config["repeats"], f"at most {most} on this data set"
    )
    split = dataset.split(config["seed"], 0)
    setting = replace(setting, notes=list(getattr(dataset, "notes", [])))
    for note in setting.notes:
        _tell_once(note)
    if hasattr(dataset, "content_digest"):  # a user's file may change under one name
        pinned = config["dataset"] | {"digest": dataset.content_digest()}
        setting = replace(setting, config=config | {"dataset": pinned})
    for name, spec in config["nuisance"].items():
        offered = _SEEDS | truth_for(name, spec, split)
        as_nuisance_model(name, _trial_build(f"nuisance {name}", spec, **offered))
    if config.get("criteria") and split.test_truth.effect is None:
        raise RelerrError(
            "This data set has no true effects, so a choice has no regret. Use one that has them, "
            "such as dataset=ihdp."
        )
    return replace(setting, user_code=_user_code(config))


def _user_code(config: dict[str, Any]) -> dict[str, UserCode]:
    specs = {"dataset": config["dataset"]}
    for kind in _KINDS:
        specs |= {f"{kind}.{name}": spec for name, spec in config[kind].items()}
    foreign = {
        key: sorted({name for name in target_modules(spec) if name.split(".")[0] != "relerr"})
        for key, spec in specs.items()
    }
    return {key: UserCode.of(tuple(modules)) for key, modules in foreign.items() if modules}


@cache
def _tell_once(note: str) -> None:
    logging.getLogger(__name__).warning(note)


def _load(kind: str, entry: str, config: DictConfig, folders: list[Path]) -> str:
    """The name of an estimator or a nuisance. A user's file is read into ``KIND.NAME``."""
    if not isinstance(entry, str):
        raise RelerrError(f"{kind}s holds {entry}: give names or paths, as {kind}s=[a,b].")
    if entry.endswith((".yaml", ".yml")):
        path = Path(entry).expanduser()
        if not path.is_file():
            raise RelerrError(f"The {kind} file {path} does not exist. Check its path.")
    elif "_target_" in config[kind].get(entry, {}):
        return entry
    else:
        files = {path.stem: path for folder in folders for path in folder.glob(f"{kind}/*.yaml")}
        if entry not in files:
            raise unknown_name(kind, entry, sorted({*files, *config[kind]} - {entry}))
        path = files[entry]
    name, overridden = path.stem, config[kind].get(path.stem, {})
    is_an_estimator = kind == "nuisance" and name in config.estimators
    if name in _RESERVED_NAMES or "_target_" in overridden or is_an_estimator:
        raise RelerrError(f"The name {name} is taken. Rename {path}.")
    spec = OmegaConf.load(path)
    if not isinstance(spec, DictConfig) or "_target_" not in spec:
        raise RelerrError(
            f"{path} names no class. Add a line such as `_target_: my_module.MyClass`."
        )
    config[kind][name] = OmegaConf.merge(spec, overridden)
    return name


def _trial_build(label: str, spec: dict[str, Any], **offered: object) -> Any:
    try:
        return build(spec, **offered)
    except Exception as error:  # a user's class may raise anything
        refuse_missing_openmp(error)
        if isinstance(error, RelerrError | MemoryError):
            raise
        reason = " ".join(str(error).split())
        raise RelerrError(
            f"Cannot build {label}: {reason}. Check its _target_ and arguments."
        ) from error
