"""A Dask cluster on this machine, whose workers are not restarted when they die."""

from contextlib import ExitStack, contextmanager

import pytest
from forked import forked


@contextmanager
def two_workers(*flags, env=()):
    """The cluster, and the processes of its workers, which may not have joined yet."""
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with distributed.LocalCluster(n_workers=0, processes=True, **local) as cluster, ExitStack() as stack:
        command = ["distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads=1", "--no-dashboard", *flags]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        yield cluster, [stack.enter_context(forked(*command, env=env)) for _ in range(2)]
