"""A run's folder: its config, and one file per finished repeat."""

import json
import logging
import shlex
from collections import Counter
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from relerr.core.cache import fingerprint
from relerr.core.errors import RelerrError
from relerr.core.files import write_atomically
from relerr.core.provenance import code_version, package_versions
from relerr.experiments.results import (
    CRITERION_COLUMNS,
    DETAIL_COLUMNS,
    DIAGNOSTIC_COLUMNS,
    FAILURE_COLUMNS,
    PAIR_COLUMNS,
    DamagedRecordError,
    RepeatResult,
    Run,
    read_record,
    write_record,
)
from relerr.experiments.setting import Setting, identity

RUN_FILE, SWEEP_FILE, SEARCH_FILE = "run.json", "sweep.json", "search.json"
_OUR_NAMES = (
    RUN_FILE,
    SWEEP_FILE,
    SEARCH_FILE,
    "config.yaml",
    "pairs.csv",
    "estimators.csv",
    "criteria.csv",
    "report.html",
    "tables",
    "figures",
)
_TEXT_COLUMNS = (
    "nuisance",
    "first",
    "second",
    "winner",
    "warnings",
    "estimator",
    *FAILURE_COLUMNS[1:],
)
_ARGUMENTS = ("estimator.", "nuisance.", "network.")
_OPTIONAL_FIELDS = ("user_code", "device", "details", "criteria")  # earlier releases lack them
# The prefixes of the keys that change along with a swept one, where it is not that key alone.
_REACH = {
    "dataset": ("dataset", "network.lambda", "nuisance"),
    "experiment": ("",),
    "recipe": ("network",),
    "schedule": ("network",),
    "estimators": ("estimator",),
    "nuisances": ("nuisance",),
}

log = logging.getLogger(__name__)


def claim_sweep(folder: Path, settings: list[Setting]) -> None:
    """Make `folder` the sweep's own. Its keys are fixed from then on; their values may grow."""
    keys = sorted({key for setting in settings for key in setting.varied})
    first = identity(settings[0].config)
    fixed = {key: value for key, value in first.items() if not _may_vary(key, keys)}
    shared = {"swept keys": keys, **fixed}
    if _is_ours(folder, SWEEP_FILE):
        _refuse_differences(folder, read_record(folder / SWEEP_FILE, "shared")["shared"], shared)
    else:
        write_record(folder / SWEEP_FILE, {"shared": shared})


def claim_search(folder: Path, facts: dict[str, Any]) -> None:
    """Make `folder` the search's own. The sweeps inside it refuse another config."""
    if _is_ours(folder, SEARCH_FILE):
        stored = read_record(folder / SEARCH_FILE, "estimator")
        _refuse_differences(folder, stored | {"command": facts["command"]}, facts)
    write_record(folder / SEARCH_FILE, facts)


def claim_run(setting: Setting) -> None:
    """Make the setting's folder its own. Its number of repeats may grow."""
    folder, config, versions = setting.folder, setting.config, package_versions()
    if _is_ours(folder, RUN_FILE):
        stored = _read_run_file(folder)
        _refuse_differences(folder, identity(stored["config"]), identity(config))
        _refuse_edited_code(setting)
        config = config | {"repeats": max(config["repeats"], stored["config"]["repeats"])}
        versions = stored["versions"]
    record = {"config": config, "setting": setting.varied, "versions": versions}
    write_record(folder / RUN_FILE, record | {"notes": setting.notes})
    write_atomically(folder / "config.yaml", _as_yaml(config))
    write_atomically(folder / "versions.json", json.dumps(versions, indent=2) + "\n")


def save_repeat(setting: Setting, result: RepeatResult) -> None:
    record = {"config_digest": fingerprint(identity(setting.config)), **asdict(result)}
    write_record(setting.folder / "repeats" / f"{result.repeat:05d}.json", record)


def pending_repeats(setting: Setting) -> list[int]:
    """Those that are missing, and then those in which a component failed."""
    stored = _read_repeats(setting.folder, setting.config)
    finished = {repeat: result for repeat, result in stored.items() if not result.stopped}
    pending = [each for each in setting.repeats if each not in finished or finished[each].failures]
    if retried := finished.keys() & pending:
        log.warning(
            "Trying again the repeats with failures in %s: %d.", setting.folder, len(retried)
        )
    if pending and any(result.code != code_version() for result in finished.values()):
        log.warning(
            "%s holds repeats made by another version of relerr or of its libraries. They are "
            "kept; choose a new out= to compute all with this one.",
            setting.folder,
        )
    # Lasting failures must not use up the time of each requeued job.
    return sorted(pending, key=lambda repeat: repeat in finished)


def load_runs(folder: Path) -> list[Run]:
    """Every run in or below `folder`. Folders that hold shards of one config are merged."""
    own = folder / RUN_FILE
    shards: dict[str, list[tuple[Path, dict[str, Any]]]] = {}
    for path in [own] if own.is_file() else sorted(folder.rglob(RUN_FILE)):
        record = _read_run_file(path.parent)
        key = fingerprint([identity(record["config"]), record["setting"]])
        shards.setdefault(key, []).append((path.parent, record))
    return [_merge(found) for found in shards.values()]


def _merge(shards: list[tuple[Path, dict[str, Any]]]) -> Run:
    folder, record = max(shards, key=lambda shard: shard[1]["config"]["repeats"])
    results: dict[int, RepeatResult] = {}
    for shard_folder, _ in shards:
        results |= _read_repeats(shard_folder, record["config"])
    ordered = [results[repeat] for repeat in sorted(results)]
    finished = [result for result in ordered if not result.stopped]
    digests = {item for result in finished for item in result.user_code.items()}
    for key, versions in Counter(key for key, _ in digests).items():
        if versions > 1:
            raise RelerrError(
                f"{' and '.join(str(shard) for shard, _ in shards)}: the repeats come from "
                f"{versions} versions of the code of {key}. Run all with one version."
            )

    def table(name: str, columns: list[str]) -> pd.DataFrame:
        rows = [{"repeat": each.repeat, **row} for each in finished for row in getattr(each, name)]
        frame = pd.DataFrame(rows) if rows else pd.DataFrame(columns=columns)
        all_null = frame.columns[frame.isna().all()].difference([*_TEXT_COLUMNS])
        return frame.astype(dict.fromkeys(all_null, float))

    return Run(
        folder,
        record["config"],
        record["setting"],
        record["versions"],
        table("pairs", PAIR_COLUMNS + DIAGNOSTIC_COLUMNS),
        table("estimators", ["repeat", "estimator"]),
        table("failures", FAILURE_COLUMNS).filter(FAILURE_COLUMNS),
        {result.repeat: result.seconds for result in finished},
        next((result.stopped for result in ordered if result.stopped), None),
        table("details", DETAIL_COLUMNS),
        table("criteria", CRITERION_COLUMNS),
        record.get("notes", []),
    )


def _read_run_file(folder: Path) -> dict[str, Any]:
    return read_record(folder / RUN_FILE, "config", "setting", "versions")


def _read_repeats(folder: Path, config: dict[str, Any]) -> dict[int, RepeatResult]:
    names, digest = [field.name for field in fields(RepeatResult)], fingerprint(identity(config))
    required = [name for name in names if name not in _OPTIONAL_FIELDS]
    results = {}
    for path in sorted(folder.glob("repeats/*.json")):
        try:
            record = read_record(path, "config_digest", *required)
        except DamagedRecordError:
            record = None
        if record is None or record["config_digest"] != digest:
            log.warning("%s is damaged or another run's, so that repeat counts as not done.", path)
        else:
            results[record["repeat"]] = RepeatResult(
                **{name: record[name] for name in names if name in record}
            )
    return results


def _is_ours(folder: Path, marker: str) -> bool:
    """Whether `folder` has `marker`. Without it, nothing there may be in the way."""
    try:
        taken = [name for name in _OUR_NAMES if (folder / name).exists()]
    except OSError as error:
        raise RelerrError(
            f"Cannot read {folder}: {error.strerror}. Choose another out=."
        ) from error
    if taken and marker not in taken:
        raise RelerrError(
            f"{folder} already holds {taken[0]}, from something other than this run. "
            "Choose another out=."
        )
    return bool(taken)


def _refuse_differences(folder: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    changed = [key for key in stored | wanted if stored.get(key) != wanted.get(key)]
    if changed == ["dataset.digest"]:
        raise RelerrError(
            f"{wanted['dataset.file']} has changed since the results in {folder} were made. "
            "Restore it, or choose another out=."
        )
    if changed:
        shown = "; ".join(
            f"{key} is {stored.get(key)}, not {wanted.get(key)}" for key in changed[:3]
        )
        how = "Repeat the earlier command"
        # A release may change a component's defaults, and then the earlier command won't do.
        if all(key.startswith(_ARGUMENTS) and key in stored and key in wanted for key in changed):
            words = [f"++{key}={json.dumps(stored[key], separators=(',', ':'))}" for key in changed]
            how = f"Give {shlex.join(words)}"
        raise RelerrError(
            f"{folder} holds results of another config: there {shown}. "
            f"{how} to resume it, or choose another out=."
        )


def _refuse_edited_code(setting: Setting) -> None:
    stored = _read_repeats(setting.folder, setting.config) if setting.user_code else {}
    for key, code in setting.user_code.items():
        if any(result.user_code.get(key, code.digest) != code.digest for result in stored.values()):
            raise RelerrError(
                f"The code of {key} ({', '.join(code.modules)}, or what that imports) has changed "
                f"since the repeats in {setting.folder} were made. Restore it to resume, or "
                "choose another out=; the cache spares the other fits."
            )


def _may_vary(key: str, swept: list[str]) -> bool:
    reach = (prefix for name in swept for prefix in _REACH.get(name, (name,)))
    other_rows = key == "dataset.digest" and any(name.startswith("dataset.") for name in swept)
    return other_rows or key.startswith(tuple(reach))


def _as_yaml(config: dict[str, Any]) -> str:
    import yaml

    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
