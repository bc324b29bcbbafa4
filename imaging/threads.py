"""How many cores the package uses, and a loop that uses them."""

import contextvars
import functools
import math
import operator
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .progress import INTERVAL, pulse

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Waking a thread can take half a millisecond, which a transform of fewer samples than this does not repay.
THREADED_SIZE = 1 << 19
#: The least and the most samples at which whole jobs get a thread each.
_SIDE_BY_SIDE = 1 << 12, 1 << 21
_MOST_THREADS = 8
_OWN = threading.local()


def thread_count() -> int:
    """The cores that this process may use, or ``OMP_NUM_THREADS`` if that is fewer. See `alone`."""
    if getattr(_OWN, "alone", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(wanted) if wanted.isdigit() else _MOST_THREADS))


@contextmanager
def alone() -> Iterator[None]:
    """Keep the work in this block on its thread, since the other cores have work like it."""
    before, _OWN.alone = getattr(_OWN, "alone", False), True
    try:
        yield
    finally:
        _OWN.alone = before


def _awaited(future: Future[Result]) -> Result:
    while not wait([future], INTERVAL).done:
        pulse()
    return future.result()


def threaded(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    worth: Callable[[Item], bool] = lambda item: True,
    most: int | None = None,
) -> Iterator[Result]:
    """Like `map`, on threads. Few items are under way at once, so an interruption ends it promptly.

    An item that is not `worth` a thread, since its work holds the interpreter's lock, runs on the caller's.
    There are at `most` this many threads.
    """
    count = min(thread_count(), most or thread_count())

    def run(item: Item) -> Result:
        pulse()
        return function(item)

    if count == 1:
        yield from map(run, items)
        return
    with ThreadPoolExecutor(count) as pool:
        running: deque[Future[Result]] = deque()
        for item in items:
            if worth(item):
                running.append(pool.submit(contextvars.copy_context().run, run, item))
            else:
                running.append(Future())
                running[-1].set_result(run(item))
            if len(running) > count:
                yield _awaited(running.popleft())
        while running:
            yield _awaited(running.popleft())


@functools.cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads that stay, since the allocator keeps memory for each new one. A fork needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS, "deconvzoo")


def shared(
    function: Callable[[Item], Result], items: Sequence[Item], samples: float = math.inf
) -> list[Result]:
    """``list(map(function, items))`` for pieces of one job, each of which keeps to one core.

    The caller's thread takes the first piece and then its share of the rest, so it still reports progress.
    A job on few `samples` gets no threads.
    """
    if samples < THREADED_SIZE or (count := min(thread_count(), len(items))) < 2:
        return list(map(function, items))
    results: dict[int, Result] = {}
    waiting = deque(range(1, len(items)))

    def work(first: int | None = None) -> None:
        try:
            with alone():
                if first is not None:
                    results[first] = function(items[first])
                while (k := _next(waiting)) is not None:
                    results[k] = function(items[k])
        finally:
            waiting.clear()  # after an error the others take no more

    with ONE_BLAS_THREAD:
        pool = _helpers(os.getpid())
        helpers = [pool.submit(contextvars.copy_context().run, work) for _ in range(count - 1)]
        try:
            work(0)
            for helper in helpers:
                if not helper.cancel():
                    _awaited(helper)
        finally:
            waiting.clear()
            wait([helper for helper in helpers if not helper.cancel()])
    return [results[k] for k in range(len(items))]


def side_by_side(*jobs: Callable[[], Any], samples: int) -> list[Any]:
    """The results of independent `jobs`, each of which is many passes over so many `samples`.

    On large arrays they take turns. Each can then use the cores by itself, and no memory is left with other
    threads, where the allocator would keep it.
    """
    is_worth = _SIDE_BY_SIDE[0] <= samples <= _SIDE_BY_SIDE[1]
    return shared(operator.call, jobs) if is_worth else [job() for job in jobs]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


@functools.lru_cache(1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


class _OneBlasThread:
    """A context in which BLAS stays on the calling thread. Calls from several threads may overlap in it.

    Our products are small, and an idle BLAS thread spins, which takes a core from the work on other threads.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._limits = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limits.close()


ONE_BLAS_THREAD = _OneBlasThread()
