"""Running the missing repeats of any number of settings."""

import heapq
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from tqdm import tqdm

from relerr.core.cache import fingerprint
from relerr.core.parallel import worker_count
from relerr.experiments.repeat import run_repeat
from relerr.experiments.results import RepeatResult
from relerr.experiments.setting import Setting, identity
from relerr.experiments.store import pending_repeats, save_repeat
from relerr.experiments.workers import worker_pool


class _Job(NamedTuple):
    # Ordered so that a stage's settings advance together, which keeps the time left honest.
    stage: int
    progress: float
    settings: tuple[int, ...]  # equal ones, which share the result
    repeat: int


def run_stages(
    stages: list[list[Setting]],
    jobs: int | None,
    on_stage: Callable[[int], None] = lambda _: None,
    show_progress: bool = True,
) -> None:
    """Run the stages' settings in turn, and call `on_stage` with the number of each that is done.

    Each repeat is stored as it finishes. A setting that diverges stops; the others go on.
    """
    settings = [setting for stage in stages for setting in stage]
    stage_of = [number for number, stage in enumerate(stages) for _ in stage]
    # Of the jobs on one split the first runs alone, and fills the cache for the rest.
    by_split: dict[str, list[_Job]] = {}
    for job in _pending_jobs(settings, stage_of):
        config = settings[job.settings[0]].config
        split = fingerprint([config["dataset"], config["seed"], job.repeat])
        by_split.setdefault(split, []).append(job)
    followers = {first: rest for first, *rest in by_split.values()}
    pending = [job for group in by_split.values() for job in group]
    total = sum(len(setting.repeats) for setting in settings)
    workers = min(worker_count(jobs), len(pending))

    ready = sorted(followers)
    running: dict[Future[RepeatResult], _Job] = {}
    stopped: set[int] = set()
    bar = tqdm(
        total=total,
        initial=total - sum(len(job.settings) for job in pending),
        unit="repeat",
        smoothing=0,
        bar_format="{l_bar}{bar:30}| {n}/{total} repeats, {elapsed} spent, {remaining} left",
        disable=None if show_progress else True,  # None: only on a terminal
    )

    jobs_left, unannounced = Counter(job.stage for job in pending), deque(range(len(stages)))

    def announce() -> None:
        while unannounced and not jobs_left[unannounced[0]]:
            with bar.external_write_mode():
                on_stage(unannounced.popleft())

    def finish(job: _Job) -> None:
        bar.update(len(job.settings))
        jobs_left[job.stage] -= 1
        announce()
        for follower in followers.get(job, []):
            heapq.heappush(ready, follower)

    with bar, worker_pool(workers) as submit:
        announce()
        while ready or running:
            while ready and len(running) < workers:
                job = heapq.heappop(ready)
                if stopped.issuperset(job.settings):
                    finish(job)
                else:
                    equal = (settings[index] for index in job.settings)
                    fullest = max(equal, key=lambda setting: "moments" in setting.config)
                    running[submit(run_repeat, fullest, job.repeat)] = job
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, result = running.pop(future), future.result()
                for index in job.settings:
                    save_repeat(settings[index], result)
                if result.stopped:
                    stopped.update(job.settings)
                finish(job)


def _pending_jobs(settings: list[Setting], stage_of: list[int]) -> list[_Job]:
    """Several experiments hold the default setting, and it is computed once for them all."""
    jobs: dict[tuple[str, int], _Job] = {}
    for index, setting in enumerate(settings):
        values = identity(setting.config | {"experiment": None})
        key = fingerprint([values, setting.config["device"]])
        pending = pending_repeats(setting)
        for place, repeat in enumerate(pending):
            job = jobs.get((key, repeat), _Job(stage_of[index], place / len(pending), (), repeat))
            jobs[key, repeat] = job._replace(settings=(*job.settings, index))
    return list(jobs.values())
