"""Programs in processes of their own, forked from one that has imported the libraries once for all."""

import multiprocessing
import os
import runpy
import signal
import sys
from contextlib import contextmanager


def _run(module, arguments, environment, log):
    os.setsid()
    # A test run in a shell's background inherits an ignored SIGINT, which a terminal's program does not.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.environ.update(environment)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
    sys.argv = [module, *arguments]
    runpy.run_module(module, run_name="__main__")


@contextmanager
def forked(module, *arguments, env=(), log=os.devnull):
    """The process of ``python -m module``, with more variables and its standard error in the file `log`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["deconvzoo.deconvolution", "deconvzoo.cli.images", "distributed", "pytest"]
    )
    process = context.Process(target=_run, args=(module, arguments, dict(env), log))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def status_of(process):
    process.join(120)
    return process.exitcode
