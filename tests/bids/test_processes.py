"""A study that is cleaned by other processes."""

import os

import pytest

from .helpers import QUICK, contents, failures

pytestmark = pytest.mark.slow


def test_a_dask_worker_in_its_own_process(source, out, reference):
    from distributed import Client, LocalCluster

    (source / "sub-03/eeg/sub-03_task-a_run-02_eeg.vhdr").write_bytes(b"")
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        result = failures(source, out, scheduler=cluster.scheduler_address, **QUICK)
        assert cluster.scheduler.n_tasks == 6
        with Client(cluster) as client:
            assert client.submit(os.getpid).result() != os.getpid()
    assert len(result.cleaned) == 5 and "it is empty" in str(result.failed)
    assert contents(out, "sub-0[12]/**/*") == contents(reference, "sub-0[12]/**/*")
