"""From command-line words to one composed config per setting of a sweep."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from relerr.cli.schema import RunConfig
from relerr.core.errors import RelerrError, unknown_name
from relerr.core.paths import CONF_DIR
from relerr.experiments.setting import flatten

_GROUPS = ("dataset", "experiment", "schedule", "recipe", "hydra/launcher")
_OPEN_PREFIXES = ("hydra", "dataset.", "estimator.", "nuisance.", "estimator@", "nuisance@")
_KNOWN_KEYS = [*flatten(asdict(RunConfig(estimators=["a", "b"]))), "dataset", "schedule", "recipe"]
HYDRA_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
CONFIG_ERRORS = (HydraException, OmegaConfBaseException, YAMLError)

ConfigStore.instance().store(name="schema", node=RunConfig)


@dataclass(frozen=True)
class Point:
    """One setting: all its overrides, and those of them that a sweep varies."""

    overrides: list[str]
    varied: dict[str, str]
    composed: DictConfig | None = field(default=None, compare=False)  # composing is slow


@contextmanager
def hydra_context() -> Iterator[None]:
    with initialize_config_dir(str(CONF_DIR), job_name="relerr", version_base="1.3"):
        yield


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def with_literal_path(word: str) -> str:
    """Quote a path, since Hydra's grammar refuses many characters that paths have."""
    key, _, value = word.partition("=")
    if (
        key not in ("out", "dataset.file", *HYDRA_FOLDERS)
        or value in ("", "null")
        or value[0] in "'\""
    ):
        return word
    if key == "dataset.file" and "," in value and not Path(value).expanduser().exists():
        return word  # a sweep over files
    return f"{key}={quoted(value)}"


def with_own_keys(words: list[str]) -> list[str]:
    """Hydra has not read a user's YAML file, so it would want a + before the keys in there."""
    own = tuple(
        f"{kind}.{name}."
        for kind in ("estimator", "nuisance")
        for word in words
        if word.lstrip("+").startswith(f"{kind}s=")
        for name in re.findall(r"([\w-]+)\.ya?ml", word)
    )
    return [f"++{word}" if word.startswith(own) else word for word in words]


def expand(words: list[str], multirun: bool) -> list[Point]:
    """Every combination of the swept values, then of the experiment's own grid."""
    overrides = [_parse(word) for word in words]
    if not multirun and (swept := [each for each in overrides if each.is_sweep_override()]):
        raise RelerrError(
            f"{swept[0].input_line} has several values. For a sweep add -m; for a list write [a,b]."
        )
    points = []
    for point in _combinations(overrides):
        composed = compose_config(point.overrides)
        grid = composed.hydra.sweeper.get("params") or {}
        # A value on the command line replaces the grid's, and still labels the setting.
        given = {
            each.key_or_group: each.get_value_element_as_str()
            for each in map(_parse, point.overrides)
        }
        pinned = {key: given[key] for key in grid if key in given}
        remaining = [_parse(f"{key}={grid[key]}") for key in grid if key not in given]
        points += [
            Point(
                point.overrides + more.overrides,
                point.varied | pinned | more.varied,
                None if remaining else composed,
            )
            for more in _combinations(remaining)
        ]
    return points


def compose_config(overrides: list[str]) -> DictConfig:
    try:
        return compose("config", overrides, return_hydra_config=True)
    except CONFIG_ERRORS as error:
        raise _explain(error, overrides) from error


def group_options(group: str) -> list[str]:
    return GlobalHydra.instance().config_loader().get_group_options(group)


def without_plus(word: str) -> str:
    """Hydra's users write +experiment=NAME, as most projects have no default for that group."""
    bare = word.lstrip("+")
    return bare if bare.partition("=")[0] in _GROUPS else word


def _parse(word: str) -> Override:
    try:
        override = OverridesParser.create().parse_override(without_plus(word))
    except HydraException as error:
        raise RelerrError(
            f"Cannot read {word!r}. Write key=value, a list as key=[a,b] without spaces, and a "
            "value with special characters as \"key='value'\"."
        ) from error
    key = override.key_or_group
    if key not in _KNOWN_KEYS and not override.get_key_element().lstrip("+~").startswith(
        _OPEN_PREFIXES
    ):
        raise unknown_name("key", key, _KNOWN_KEYS)
    if override.is_sweep_override() and not override.is_discrete_sweep():
        raise RelerrError(f"{word} has no end of values. List them, or use range(start,stop,step).")
    return override


def _combinations(overrides: list[Override]) -> Iterator[Point]:
    swept = [each for each in overrides if each.is_sweep_override()]
    fixed = [str(each.input_line) for each in overrides if not each.is_sweep_override()]
    for values in product(*(each.sweep_string_iterator() for each in swept)):
        chosen = list(zip(swept, values, strict=True))
        words = [f"{each.get_key_element()}={value}" for each, value in chosen]
        yield Point(fixed + words, {each.key_or_group: value for each, value in chosen})


def _explain(error: BaseException, words: list[str]) -> RelerrError:
    """Hydra's error in the user's terms, with the nearest valid choice where there is one."""
    overrides = [_parse(word) for word in words]
    for override in overrides:
        group, value = override.key_or_group, override.value()
        if (group, value) == ("schedule", "both"):
            return RelerrError("To run both schedules, sweep them: -m schedule=paper,warm")
        if group in _GROUPS and value is not None and value not in group_options(group):
            if "slurm" in str(value) or "submitit" in str(value):
                break
            return unknown_name(group, value, group_options(group))
    if "submitit" in str(error).partition("\n")[0]:
        return RelerrError(
            "This launcher needs the extra `slurm`: pip install '.[slurm]' in relerr's folder."
        )
    if missing := re.match(r"Could not override '([\w.]+)'", str(error)):
        groups = [str(each.input_line) for each in overrides if each.key_or_group == "dataset"]
        defaults: Any = OmegaConf.to_container(compose("config", groups))
        section = missing[1].partition(".")[0]
        siblings = [key for key in flatten(defaults) if key.startswith(f"{section}.")]
        unknown = unknown_name("key", missing[1], siblings or _KNOWN_KEYS)
        return RelerrError(f"{unknown} To pass a further argument, put + before its key.")
    reasons = [str(cause).partition("\n")[0] for cause in (error, error.__cause__) if cause]
    return RelerrError(
        ": ".join(reasons).rstrip(".") + ". `relerr run -h` lists the keys and their forms."
    )
