"""Running tasks on the user's Dask client or `concurrent.futures` executor."""

import concurrent.futures
import functools
import math
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any

from .progress import INTERVAL, pulse

_LOST = "the connection to the Dask scheduler was lost; what is finished is kept, so run this again to resume"


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}")


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "get_executor")


def is_open(executor: Any) -> bool:
    """Whether it still takes tasks."""
    if is_dask(executor):
        return bool(executor.status == "running")
    try:
        executor.submit(int)
    except RuntimeError:
        return False
    return True


def run_on(
    executor: Any, tasks: Iterable[tuple[Any, Callable[[], Any]]], window: float = math.inf
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each task's key with its result or its exception, as they finish. A `window` of them runs."""
    dask, tasks = is_dask(executor), iter(tasks)
    # Tasks may write files, so Dask must not take two of them for one. Its `get_executor` is not used, since
    # that takes a result for an exception if its worker dies just after handing it over.
    submit = functools.partial(executor.submit, pure=False) if dask else executor.submit
    keys: dict[Any, Any] = {}
    changed = threading.Event()
    try:
        while True:
            while len(keys) < window and (entry := next(tasks, None)) is not None:
                try:
                    keys[future := submit(entry[1])] = entry[0]
                    future.add_done_callback(lambda _: changed.set())
                except concurrent.futures.BrokenExecutor as error:
                    yield entry[0], error
            if not keys:
                return
            # Dask cancels futures without waking those who wait for them, hence the timeout.
            changed.wait(INTERVAL)
            changed.clear()
            pulse()
            if dask and executor.status != "running":
                raise ConnectionError(_LOST)
            for future in [future for future in keys if future.done()]:
                try:
                    result = future.result()
                except Exception as error:
                    if dask and executor.status != "running":
                        raise ConnectionError(_LOST) from error
                    result = error
                yield keys.pop(future), result
    finally:
        if not dask:
            for future in keys:
                future.cancel()
        elif executor.status == "running":
            executor.cancel(list(keys))
