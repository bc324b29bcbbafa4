"""A Dask cluster on this machine, whose workers are not restarted when they die."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest


@contextmanager
def two_workers(*flags, env=None):
    """The cluster, and the processes of its workers, which may not have joined yet."""
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, processes=True, **local) as cluster, ExitStack() as stack:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads=1", "--no-dashboard", *flags]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        workers = []
        for _ in range(2):
            workers.append(stack.enter_context(subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL)))
            stack.callback(workers[-1].kill)
        yield cluster, workers
