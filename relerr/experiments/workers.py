"""Worker processes that stop when their parent does."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from relerr.core.errors import RelerrError

Submit = Callable[..., Future[Any]]


@contextmanager
def worker_pool(workers: int) -> Iterator[Submit]:
    """A function that submits a call. One worker means this very process."""
    if workers <= 1:
        yield _call_here
        return
    from joblib.externals.loky import ProcessPoolExecutor

    # loky takes torch's import for a leak, replaces the worker and says so. No work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    pool = ProcessPoolExecutor(
        workers, initializer=_follow_parent, initargs=(os.getpid(), [*handled_signals()])
    )
    try:
        # Workers inherit the ignored signal, so only the parent answers Ctrl-C.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            pool.submit(int)
        finally:
            signal.signal(signal.SIGINT, handler)
        yield pool.submit
    except BrokenExecutor as error:
        raise RelerrError(
            "A worker process died, most often for lack of memory. Finished repeats are kept: "
            "run again with the same out= and a lower jobs=."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _call_here(function: Callable[..., Any], *arguments: object) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


def handled_signals() -> dict[int, Callable[..., Any]]:
    """The signals by which schedulers announce a job's end, where a launcher has a handler."""
    names = [name for name in ("SIGUSR1", "SIGUSR2", "SIGTERM") if hasattr(signal, name)]
    handlers = {signal.Signals[name]: signal.getsignal(signal.Signals[name]) for name in names}
    return {number: handler for number, handler in handlers.items() if callable(handler)}


def _follow_parent(parent: int, parents_signals: list[int]) -> None:
    # tqdm's own lock is a semaphore, which a killed worker would leak with a warning.
    tqdm.set_lock(threading.RLock())
    # A scheduler may signal the whole job. A worker's death would keep it from being requeued.
    for number in parents_signals:
        signal.signal(number, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere the parent's id never changes
        threading.Thread(target=watch, daemon=True).start()
