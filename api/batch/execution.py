"""Running tasks here, on local cores, or on an executor, so that one's failure is only its own."""

import functools
import importlib
import os
import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from ..imaging import files
from ..imaging.arrays import whole_number
from ..imaging.executors import check_executor, run_on
from .messages import one_line
from .processes import run_in_processes

# NumPyro's handlers and Python's warning filters belong to the process, so its threads must take turns.
_TURN = threading.RLock()
_BYTES_PER_WORKER = 1 << 30
_THREADS = "OMP_NUM_THREADS"  # Our own transforms and solves follow it.


@dataclass(frozen=True)
class Failure:
    """Stands for the result of a task that has none. Text travels between processes; exceptions may not."""

    message: str


@contextmanager
def _one_thread() -> Iterator[None]:
    """Workers share the cores, and a sum's rounding must not depend on how many threads add it up."""
    importlib.import_module("scipy.linalg")  # Only libraries that are already loaded can be limited.
    before = os.environ.get(_THREADS)
    os.environ[_THREADS] = "1"
    try:
        with threadpool_limits(1):
            yield
    finally:
        if before is None:
            del os.environ[_THREADS]
        else:
            os.environ[_THREADS] = before


def _attempt(task: Callable[[], Any]) -> Any:
    with _TURN, _one_thread():
        try:
            return task()
        except Exception as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # as when it strikes during an import
                raise KeyboardInterrupt from None
            return Failure(one_line(error))


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, files.memory_limit() // _BYTES_PER_WORKER))


def check_workers(executor: Any, workers: int | None) -> None:
    """Refuse a bad choice of where to run, before anything is written."""
    check_executor(executor)
    if workers is not None:
        whole_number(workers, "workers", 1)
        if executor is not None:
            raise ValueError("workers counts local processes: leave it out with an executor or a scheduler")


def run_tasks(
    tasks: Mapping[Any, Callable[[], Any]], executor: Any = None, workers: int | None = None
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each task's key with its result or a `Failure`, as they finish. Closing this stops the work.

    Parameters
    ----------
    tasks
        Functions without arguments that can be pickled, by key.
    executor
        A Dask client or a `concurrent.futures.Executor`, which is left running.
    workers
        Without an executor, the number of processes: by default one for each core. With 1, this process.
    """
    attempts = {key: functools.partial(_attempt, task) for key, task in tasks.items()}
    if executor is not None:
        with closing(run_on(executor, attempts.items())) as results:
            for key, result in results:
                yield key, Failure(one_line(result)) if isinstance(result, Exception) else result
    elif (size := min(workers or _default_workers(), len(tasks))) > 1:
        lost = Failure("its worker process died twice, most likely for lack of memory")
        yield from run_in_processes(attempts, size, lost)
    else:
        yield from ((key, attempt()) for key, attempt in attempts.items())
