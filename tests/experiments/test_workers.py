import subprocess
import sys

import pytest

# With psutil, loky replaces a worker whose memory grows by 300 MB, as importing torch makes it do.
GROWING_WORKERS = """
import os, sys, time
from relerr.experiments.workers import worker_pool

def grow():
    sys.held = b"x" * 350_000_000
    time.sleep(1.1)
    return os.getpid()

with worker_pool(2) as submit:
    print(len({future.result() for future in [submit(grow) for _ in range(4)]}))
"""


def test_a_replaced_worker_loses_no_work_and_raises_no_alarm():
    pytest.importorskip("psutil")
    done = subprocess.run([sys.executable, "-c", GROWING_WORKERS], capture_output=True, text=True)
    assert done.stderr == ""
    assert int(done.stdout) > 2
