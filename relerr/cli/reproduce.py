"""``relerr reproduce``: the paper's experiments, or some of them, in one resumable run."""

import shlex
import time
from collections.abc import Iterable
from pathlib import Path

from relerr.cli.overrides import compose_config, hydra_context, with_literal_path
from relerr.cli.report import never_worked, report_folder
from relerr.cli.run_plan import Plan, make_plan
from relerr.cli.words import list_value, split_words
from relerr.core.errors import MissingDataError, RelerrError, unknown_name
from relerr.core.parallel import worker_count
from relerr.datasets.download import fetch
from relerr.experiments.reproduction import (
    CUTS,
    DATASETS,
    INTERVALS,
    PUBLISHED,
    SCHEDULES,
    TARGETS,
    Part,
    Target,
    describe_hardware,
    load_parts,
    note_attempt,
    parts_to_run,
)
from relerr.experiments.runner import run_stages
from relerr.report.reproduction.build import write_target

_KEYS = ("only", "datasets", "schedule", "repeats", "out", "seed", "jobs", "cache", "device")
_DEFAULT_OUT = "outputs/reproduction"


def main(arguments: list[str]) -> int:
    started = time.monotonic()
    given = split_words(arguments, _KEYS, "reproduce")
    schedules = _schedules(given.pop("schedule", "both"))
    targets = _targets(given.pop("only", None), given.pop("datasets", None), schedules)
    words = [with_literal_path(f"{key}={text}") for key, text in given.items()]
    with hydra_context():
        # A bad value is the user's error, not a data set's.
        make_plan([*words, *CUTS[INTERVALS]], multirun=False)
        config = compose_config(words)
        out = Path(config.out or _DEFAULT_OUT).expanduser()
        stages = parts_to_run(targets, out)
        plans, missing = _plan_all(
            [part for parts in stages.values() for part in parts], words, out
        )
    for plan in plans.values():
        plan.claim_folders()

    def show(stage: int) -> None:
        name = list(stages)[stage]
        parts = [*TARGETS[name].parts, *targets[name].parts]
        print(write_target(name, load_parts(out, parts), out), end="", flush=True)

    workers = worker_count(config.jobs)
    facts = {
        "command": shlex.join(["relerr", "reproduce", *arguments]),
        "seed": config.seed,
        "hardware": describe_hardware(workers),
        "missing": missing,
    }
    settings = [
        [setting for part in parts if part in plans for setting in plans[part].settings]
        for parts in stages.values()
    ]
    note_attempt(out, facts)
    try:
        run_stages(settings, workers, show)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished repeats are kept. Run it again to resume.") from None
    finally:
        note_attempt(out, facts, time.monotonic() - started)
    faults = never_worked(report_folder(out))
    # IHDP's tables are whole without its published outcomes, and the report says that they lack.
    missing.pop(PUBLISHED, None)
    faults += [f"Could not make the tables of {name}: {why}" for name, why in missing.items()]
    if faults:
        raise RelerrError("\n".join(faults))
    return 0


def _schedules(text: str) -> tuple[str, ...]:
    return SCHEDULES if text == "both" else tuple(_chosen("schedule", text, SCHEDULES, "both"))


def _targets(
    only: str | None, datasets: str | None, schedules: tuple[str, ...]
) -> dict[str, Target]:
    """What was asked for, in the order of the full run, each on the data sets asked for."""
    if only and "table4" in list_value("only", only):
        raise RelerrError("The paper's Table 4 is its notation, and has no results. Leave it out.")
    names, wanted = _chosen("only", only, TARGETS), _chosen("datasets", datasets, DATASETS)
    targets = {}
    for name in names:
        own = TARGETS[name].datasets
        if shared := tuple(dataset for dataset in own if dataset in wanted):
            targets[name] = TARGETS[name]._replace(datasets=shared, schedules=schedules)
        elif only:
            raise RelerrError(
                f"{name} is on {' and '.join(own)}, which datasets= leaves out. Change one of them."
            )
    return targets


def _chosen(key: str, text: str | None, choices: Iterable[str], *others: str) -> list[str]:
    names = list(choices) if text is None else list_value(key, text)
    if not names:
        raise RelerrError(f"{key}= names nothing. Leave it out, or see `relerr reproduce -h`.")
    for name in names:
        if name not in choices:
            raise unknown_name(f"name in {key}=", name, [*choices, *others])
    return [name for name in choices if name in names]


def _plan_all(
    parts: list[Part], words: list[str], out: Path
) -> tuple[dict[Part, Plan], dict[str, str]]:
    """The plans, and why a data set, or IHDP's published outcomes, could not be had."""

    def plan(part: Part) -> Plan:
        folder = with_literal_path(f"out={part.folder(out)}")
        return make_plan([*part.words, *words, folder], multirun=False)

    plans: dict[Part, Plan] = {}
    missing: dict[str, str] = {}
    for part in parts:
        data = PUBLISHED if part.name == PUBLISHED else part.dataset
        if data in missing:
            continue
        try:
            try:
                plans[part] = plan(part)
            except MissingDataError:
                fetch("ihdp100" if data == PUBLISHED else data)
                plans[part] = plan(part)
        except RelerrError as error:
            missing[data] = str(error)
    return plans, missing
