"""Batches on real processes, some of which are killed."""

import functools
import json
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import threadpoolctl
from cluster import two_workers
from forked import forked, status_of

import deconvzoo as dz
from deconvzoo.batch.execution import Failure, run_tasks
from deconvzoo.cli import main
from deconvzoo.imaging.fourier import fft_workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

# In a process with a FATE, this file makes it strike at an exact point: the first result is complete, and a
# later image has been written under its temporary name.
MODELS = """
import glob, os, signal, time
import deconvzoo as dz

models = {"lorentz/white": dz.paper_zoo()["lorentz/white"]}

def fsync(descriptor, real=os.fsync):
    if glob.glob("out/*_restored.npy") and glob.glob(f"out/.deconvzoo-partial-*-{os.getpid()}-*.npy"):
        if os.environ["FATE"] == "hang":
            open("hanging", "w").close()
            time.sleep(600)
        try:
            open("killed", "x").close()
            os.kill(os.getpid(), signal.SIGKILL)
        except FileExistsError:
            pass
    real(descriptor)

if "FATE" in os.environ:
    os.fsync = fsync
"""
COMMAND = ["restore", "in", "--psf", "gaussian:0.7", "--models", "zoo.py", "--boundary", "periodic", "--json"]
COMMAND += ["--no-check-psf"]
PROGRAM = ["deconvzoo", *COMMAND, "-o", "out"]
COUNT = 4


@pytest.fixture
def batch(tmp_path, monkeypatch, capsys):
    """Run the batch here, check it against a serial run, and return the files' statuses."""
    monkeypatch.chdir(tmp_path)
    Path("zoo.py").write_text(MODELS)
    Path("in").mkdir()
    model = dz.paper_zoo()["lorentz/white"]
    for seed in range(COUNT):
        np.save(f"in/{seed}.npy", dz.simulate(model, (24, 24), dz.psf.gaussian(0.7), seed=seed).observed)

    def run(*flags):
        status, (out, err) = main([*COMMAND, *flags]), capsys.readouterr()
        assert status == 0, err
        return json.loads(out)

    serial = run("-o", "serial", "--workers", "1")

    def batch(*flags):
        items = run("-o", "out", *flags)
        assert [item["table"] for item in items] == [item["table"] for item in serial]
        assert sorted(os.listdir("out")) == sorted(os.listdir("serial"))
        assert not list(Path("out").rglob(".deconvzoo-partial-*"))
        for path in Path("serial").glob("*.npy"):
            np.testing.assert_array_equal(np.load(f"out/{path.name}"), np.load(path))
        return [item["status"] for item in items]

    return batch


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_dask_cluster_that_loses_a_worker(batch):
    with two_workers(env={"FATE": "die"}) as (cluster, workers):
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        assert batch("--scheduler", cluster.scheduler_address) == ["done"] * COUNT
        assert {worker.exitcode for worker in workers} == {None, -signal.SIGKILL}


def test_a_lost_scheduler_is_one_line(batch):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=0, **local) as cluster,
        forked(*PROGRAM, "--scheduler", cluster.scheduler_address, log="told") as program,
    ):
        wait_until(lambda: len(cluster.scheduler.tasks) == COUNT)
        cluster.close()
        status, told = status_of(program), Path("told").read_text()
    assert (status, len(told.splitlines())) == (1, 2), told
    assert "the connection to the Dask scheduler was lost" in told


def test_killed_batch_resumes(batch):
    with forked(*PROGRAM, "--workers", "1", env={"FATE": "die"}) as killed:
        assert status_of(killed) == -signal.SIGKILL
    assert [path.name for path in Path("out").glob("[!.]*")] == ["0_restored.npy"]
    assert list(Path("out").glob(".deconvzoo-partial-*"))
    assert batch("--workers", "1") == ["skipped"] + ["done"] * (COUNT - 1)


def test_ctrl_c_stops_the_workers_and_leaves_no_partial_file(batch):
    with forked(*PROGRAM, "--workers", "2", env={"FATE": "hang"}, log="told") as process:
        wait_until(lambda: Path("hanging").exists() or not process.is_alive())
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert status_of(process) == 130
    assert Path("told").read_text() == "deconvzoo: stopped: interrupted; no file is left half written\n"
    wait_until(lambda: all(map(ended, children)))
    assert not list(Path("out").rglob(".deconvzoo-partial-*"))
    batch("--workers", "1")


def test_a_dead_worker_costs_at_most_its_own_task(tmp_path):
    once = "import os\nif not os.path.exists(mark): open(mark, 'w').close(); os._exit(1)"
    tasks = {
        "raises": functools.partial(int, "x"),
        "works": functools.partial(pow, 2, 5),
        "always dies": functools.partial(signal.raise_signal, signal.SIGKILL),
        "dies once": functools.partial(exec, once, {"mark": str(tmp_path / "mark")}),
    }
    results = dict(run_tasks(tasks, workers=2))
    assert "died twice" in results.pop("always dies").message
    raised = Failure("invalid literal for int() with base 10: 'x'")
    assert results == {"dies once": None, "raises": raised, "works": 32}


def test_a_task_has_one_thread():
    before = fft_workers(1 << 24)
    tasks = {"blas": threadpoolctl.threadpool_info, "fft": functools.partial(fft_workers, 1 << 24)}
    results = dict(run_tasks(tasks, workers=1))
    assert all(pool["num_threads"] == 1 for pool in results["blas"])
    assert (results["fft"], fft_workers(1 << 24)) == (1, before)
