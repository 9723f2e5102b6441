"""Handing a plan's settings to one of Hydra's launcher plugins, such as Slurm's."""

import re
import shlex
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from relerr.cli.overrides import compose_config, quoted
from relerr.cli.run_plan import Plan
from relerr.core.errors import RelerrError
from relerr.experiments.runner import run_stages
from relerr.experiments.setting import Setting
from relerr.experiments.workers import handled_signals

_LAST_LINE_OF_TRACEBACK = re.compile(r"[\w.]*(Error|Exception|Interrupt)(: .*)?")


class _JobEnded(BaseException):
    """The launcher's time-out. It is no Exception, so no component can pass it off as its own."""


def run_plans(*plans: Plan) -> None:
    """Compute what the plans' folders lack: on this machine, or through their launcher."""
    for plan in plans:
        plan.claim_folders()
    if plans[0].uses_launcher:
        for plan in plans:
            _launch(plan)
    else:
        run_stages([plan.settings for plan in plans], plans[0].composed.jobs)


@contextmanager
def resumable(command: str, arguments: list[str], out: Path) -> Iterator[None]:
    """After Ctrl-C, give the command that goes on."""
    try:
        yield
    except KeyboardInterrupt:
        kept = [word for word in arguments if not word.startswith("out=")]
        again = shlex.join(["relerr", command, *kept, f"out={out}"])
        raise KeyboardInterrupt(f"Finished repeats are kept. To resume:\n  {again}") from None


def _launch(plan: Plan) -> None:
    """One job per setting and shard. Returns when all have ended."""
    logs = plan.out / "launcher"
    folders = [
        f"hydra.sweep.dir={quoted(str(logs.absolute()))}",
        "hydra.sweep.subdir=${hydra.job.num}",
    ]
    config = compose_config([*plan.overrides[0], *folders])
    HydraConfig.instance().set_config(config)
    workers = config.jobs or config.hydra.launcher.get("cpus_per_task") or 1
    jobs = [
        [word for word in words if not re.match("[+~]*hydra", word)] for words in plan.overrides
    ]
    print(f"Launching {len(jobs)} jobs; their logs go to {logs}", flush=True)
    try:
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(GlobalHydra.instance().config_loader(), Callbacks(config)),
            task_function=partial(_run_job, plan.settings, workers),
            config=config,
        )
        for job in launcher.launch(jobs, initial_job_idx=0):
            _ = job.return_value  # raises what the job raised
    except (RelerrError, MemoryError):
        raise
    except Exception as error:  # each plugin has errors of its own
        raise RelerrError(
            f"The launcher failed: {_cause(error).rstrip('.')}. Its logs are in {logs}. "
            f"Finished repeats are kept: run again with out={plan.out} to resume."
        ) from error


def _cause(error: Exception) -> str:
    """Plugins put the job's whole log into the message, with the cause near its end."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" -")]
    if len(lines) <= 3:
        return " ".join([f"{type(error).__name__}:", *lines])
    if raised := list(filter(_LAST_LINE_OF_TRACEBACK.fullmatch, lines)):
        return raised[-1]
    return f"{lines[0]} {lines[1]} ... {lines[-1]}"


def _run_job(settings: list[Setting], workers: int, _: DictConfig) -> None:
    setting = settings[HydraConfig.get().job.num]
    try:
        with _signals_end_the_job():
            run_stages([[setting]], workers, show_progress=False)
    except _JobEnded as ended:
        raise RelerrError(
            f"The launcher ended a job: {ended} Finished repeats are kept: run again with "
            f"out={setting.config['out']}, and a higher hydra.launcher.timeout_min or more shards."
        ) from None


@contextmanager
def _signals_end_the_job() -> Iterator[None]:
    """A launcher's signal handler raises in the midst of whatever is being fitted."""

    def handle(handler: Callable[..., Any], *arguments: object) -> None:
        try:
            handler(*arguments)
        except Exception as error:
            raise _JobEnded(error) from error

    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handled_signals().items():
                signal.signal(number, partial(handle, handler))
                restore.callback(signal.signal, number, handler)
        yield
