"""``relerr search``: tune an estimator over stated ranges, and confirm the choice."""

import json
import math
import shlex
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from relerr.cli.launch import resumable, run_plans
from relerr.cli.overrides import (
    CONFIG_ERRORS,
    Point,
    expand,
    hydra_context,
    quoted,
    with_literal_path,
)
from relerr.cli.report import never_worked, report_folder
from relerr.cli.run_plan import Plan, output_folder, plan_points
from relerr.cli.words import path_value, single_value
from relerr.core.errors import RelerrError, require, unknown_name
from relerr.core.paths import CONF_DIR, new_output_dir
from relerr.experiments.search import check_range, confirmation_folder, draw_settings, load_search
from relerr.experiments.store import SWEEP_FILE, claim_search, load_runs

_DEFAULTS = {"ranges": "paper", "settings": "40", "repeats": "5", "confirm": "20", "out": ""}
_LEARNER = "pair_average"


def main(arguments: list[str]) -> int:
    own, words = _split(arguments)
    count, repeats, confirm = (_count(key, own[key]) for key in ("settings", "repeats", "confirm"))
    estimator, base, prefix, ranges = _read_ranges(own["ranges"])
    # A key may be named as in the file of ranges.
    words = [f"++{prefix}.{word}" if word.partition("=")[0] in ranges else word for word in words]
    ranges = {f"{prefix}.{key}": values for key, values in ranges.items()}
    if estimator != _LEARNER and any(word.startswith("estimators=") for word in words):
        raise RelerrError(f"{own['ranges']} names the estimator to tune: leave out estimators=.")
    given = {word.partition("=")[0].lstrip("+~") for word in words}
    ranges = {key: values for key, values in ranges.items() if key not in given}
    fixed = {key: value for key, value in ranges.items() if not isinstance(value, list | dict)}
    varying = {key: values for key, values in ranges.items() if key not in fixed}
    if not varying:
        raise RelerrError(f"{own['ranges']} leaves nothing to search. Give some key a range.")

    with hydra_context():
        words = [*base, *words, "validate=true"]
        first, *others = expand(words, multirun=True)
        if others or first.varied or first.composed is None:
            raise RelerrError("A search draws its own settings: give every other key one value.")
        config = first.composed
        if config.shards > 1:
            words.append(f"shard=range({config.shards})")
        given_folder = output_folder(config, own["out"], is_sweep=True)
        out = Path(given_folder or new_output_dir(f"search_{config.dataset.name}")).expanduser()
        labels = _labels(varying, count, config.seed)
        tuned = [*words, *_overrides({key: _as_typed(value) for key, value in fixed.items()})]
        plan = _plan([*tuned, f"repeats={repeats}"], labels, out / "drawn")
        # Refused now, and not after the search, if the data set has too few repeats.
        _plan([*words, f"repeats={repeats + confirm}"], [{}], out)
        command = shlex.join(["relerr", "search", *arguments])
        if (out / "drawn" / SWEEP_FILE).is_file():
            stored = [
                run.setting for run in load_runs(out / "drawn") if run.config["seed"] == config.seed
            ]
            drawn = _labels(varying, max(count, len(stored)), config.seed)
            if any(setting not in drawn for setting in stored):
                raise RelerrError(f"{out} holds a search of other ranges. Give another out=.")
            plan.claim_folders()  # a command that is refused must not replace the stored one
        claim_search(out, {"command": command, "estimator": estimator})
        with resumable("search", arguments, out):
            run_plans(plan)
            search = load_search(out)
            if search.chosen:
                folder, start = confirmation_folder(out, search.drawn)
                fresh = [f"first_repeat={start}", f"repeats={confirm}"]
                chosen = [run.setting for run in search.chosen.values()]
                run_plans(
                    _plan([*tuned, *fresh], chosen, folder / "tuned"),
                    _plan([*words, *fresh], [{}], folder / "untuned"),
                )
    runs = report_folder(out)
    # Some settings may fail or diverge. That is a fault only if it leaves nothing to choose.
    if not search.chosen:
        reasons = [run.stopped for run in runs if run.stopped] + never_worked(runs)
        raise RelerrError(" ".join(["No setting could be scored.", *reasons[:1]]))
    return 0


def _split(arguments: list[str]) -> tuple[dict[str, str], list[str]]:
    """The search's own keys, and the words that it passes on as `relerr run` would read them."""
    own, words = dict(_DEFAULTS), []
    for word in arguments:
        key, equals, value = word.partition("=")
        if not equals or key.startswith("-"):
            raise RelerrError(f"{word!r} is not a key=value setting. See `relerr search -h`.")
        if key == "shard":
            raise RelerrError("A search needs all its shards: give shards= alone, without shard=.")
        if key in own:
            own[key] = path_value(value) if key in ("out", "ranges") else single_value(value)
        elif get_close_matches(key, ("ranges", "settings", "confirm"), cutoff=0.8):
            raise unknown_name("key", key, own)
        else:
            words.append(with_literal_path(word))
    return own, words


def _count(key: str, text: str) -> int:
    require(text.isdecimal() and int(text) >= 1, key, text, "a whole number from 1")
    return int(text)


def _read_ranges(name: str) -> tuple[str, list[str], str, dict[str, Any]]:
    """The estimator's name, the words that run it, the config key that holds it, and the ranges."""
    path = Path(name).expanduser()
    if path.suffix not in (".yaml", ".yml"):
        shipped = {each.stem: each for each in sorted(CONF_DIR.glob("ranges/*.yaml"))}
        if name not in shipped:
            raise RelerrError(f"{unknown_name('ranges', name, shipped)} Or give a .yaml file.")
        path = shipped[name]
    try:
        content: Any = OmegaConf.to_container(OmegaConf.load(path))
    except (OSError, ValueError, *CONFIG_ERRORS) as error:
        raise RelerrError(f"Cannot read {path}: {' '.join(str(error).split())}") from error
    match content:
        case {"estimator": str(entry), "ranges": dict(ranges), **rest} if not rest:
            pass
        case _:
            raise RelerrError(
                f"{path} must have two keys: `estimator`, a name or the path of its YAML file, and "
                "`ranges`, with the values of each argument. `relerr search -h` has an example."
            )
    for key, values in ranges.items():
        if isinstance(values, list | dict):
            check_range(key, values)
    estimator = Path(entry).stem if entry.endswith((".yaml", ".yml")) else entry
    if entry == _LEARNER:
        prefix, words = "network", ["experiment=both_fits"]
    else:
        if estimator != entry and (path.parent / entry).is_file():
            entry = str(path.parent / entry)
        prefix = f"estimator.{estimator}"
        words = [f"estimators=[{quoted(entry)}]", "nuisances=[]", "learners=[]"]
    return estimator, words, prefix, ranges


def _labels(ranges: dict[str, Any], count: int, seed: int) -> list[dict[str, str]]:
    draws = draw_settings(ranges, count, seed)
    return [{key: _as_typed(value) for key, value in draw.items()} for draw in draws]


def _as_typed(value: Any) -> str:
    """A value in Hydra's grammar, which is JSON's but for a mapping's keys, inf and nan."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_as_typed(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return quoted(value) if isinstance(value, str) else json.dumps(value)


def _overrides(values: dict[str, str]) -> list[str]:
    return [f"++{key}={value}" for key, value in values.items()]


def _plan(words: list[str], settings: list[dict[str, str]], out: Path) -> Plan:
    words = [*words, f"out={quoted(str(out))}"]
    points: list[Point] = [
        replace(point, varied=setting)
        for setting in settings
        for point in expand([*words, *_overrides(setting)], multirun=True)
    ]
    return plan_points(points)
