import os
import subprocess
import sys
from contextlib import contextmanager

import pytest


@contextmanager
def dask_cluster(folder, workers):
    """A scheduler in this process, and worker processes that offer two threads for everything."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    unseen = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs=unseen, **options) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--no-nanny"]
        command += ["--nthreads=2", "--memory-limit=0", f"--local-directory={folder}"]
        threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "2")
        processes = [
            subprocess.Popen(command, env=os.environ | threads, stderr=subprocess.DEVNULL)
            for _ in range(workers)
        ]
        try:
            if workers:
                cluster.wait_for_workers(workers, timeout=120)
            yield cluster
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), workers=2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def empty_cluster(tmp_path):
    """Entering it starts a scheduler that has no workers."""
    return dask_cluster(tmp_path, workers=0)
