"""Chunks scored on a Dask cluster of our own, on loopback."""

import logging
import os
import signal
import socket

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import relerr
from relerr.cli.compare import main
from relerr.core import cluster as cluster_module
from relerr.core.parallel import on_cluster, parallel_map
from relerr.scoring import sizes, whole_table

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}


def test_a_worker_killed_midway_changes_no_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sizes, "MOST_FITTED_ROWS", 300)
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 100)
    rng = np.random.default_rng(1000)
    table = pd.DataFrame(rng.normal(size=(1000, 4)), columns=["x", "y", "a", "b"])
    table.assign(w=rng.integers(2, size=1000)).to_parquet("rows.parquet")
    words = ["data=rows.parquet", "treatment=w", "outcome=y", "candidates=[a,b]", "nuisance=linear"]
    main([*words, "out=here", "jobs=1"])

    killed, test_process, predict = tmp_path / "killed", os.getpid(), whole_table._predict_chunk

    def die_once(encoding, predictors, positions, *rest, **more):
        assert os.getpid() != test_process
        if positions[0] // 100 == 5 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return predict(encoding, predictors, positions, *rest, **more)

    monkeypatch.setattr(whole_table, "_predict_chunk", die_once)
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster:
        main([*words, "out=there", f"cluster={cluster.scheduler_address}"])
    assert killed.exists()
    here, there = map(relerr.Comparison.load, ("here", "there"))
    assert_frame_equal(there.models, here.models, check_exact=True)


def test_work_that_the_cluster_gives_up_is_an_error_and_no_endless_wait():
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        submit = client.submit

        def cancelled(*arguments, **options):
            future = submit(*arguments, **options, workers=["absent"])
            future.cancel()
            return future

        client.submit = cancelled
        with pytest.raises(relerr.RelerrError, match="cluster gave up"), on_cluster(client):
            list(parallel_map(abs, [(1,)], None, remote=True))
        assert client.status == "running"


def test_an_address_with_no_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "_SECONDS_TO_CONNECT", 0.1)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(relerr.RelerrError, match=f"answers at cluster={address}"):
            on_cluster(address).__enter__()
