"""Local worker processes that can die one at a time.

`concurrent.futures.ProcessPoolExecutor` fails every task when one worker is killed, and leaves its workers
running when their parent is. With a pipe to each worker, the task that a dead one held is known.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # The parent's standard output may be JSON.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        pipe.send(None)
        while True:
            pipe.send(pipe.recv()())


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches workers too. One that is started in this block ignores it from its first instruction."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # JAX has threads, which a fork would not copy.
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,), daemon=True)
        #: The task in hand, by key, and whether the worker has got as far as asking for one.
        self.key: Any = None
        self.ready = False
        with _deaf_to_interrupts():
            self.process.start()
        theirs.close()

    def end(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _round(tasks: Mapping[Any, Callable[[], Any]], size: int, lost: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Give each task one chance. The keys of those whose worker died are added to `lost`."""
    waiting = deque(tasks)
    workers: dict[Any, _Worker] = {}
    try:
        while waiting or workers:
            while waiting and len(workers) < size:
                worker = _Worker()
                worker.key, workers[worker.pipe] = waiting.popleft(), worker
            # A signal that lands on another thread does not end the wait, hence the timeout.
            for pipe in wait(list(workers), 1.0):
                worker = workers[pipe]
                finished = []
                try:
                    result = worker.pipe.recv()
                    if worker.ready:
                        finished.append((worker.key, result))
                        worker.key = waiting.popleft() if waiting else None
                    worker.ready = True
                    if worker.key is None:
                        workers.pop(pipe).end()
                    else:
                        worker.pipe.send(tasks[worker.key])
                except (EOFError, OSError):
                    worker.process.join(5)
                    workers.pop(pipe).end()
                    if not worker.ready and (worker.process.exitcode or 0) > 0:
                        raise RuntimeError(
                            "a worker process could not start: in a script, put the call under"
                            " `if __name__ == '__main__':`, or pass workers=1"
                        ) from None
                    lost.append(worker.key)
                yield from finished
    finally:
        for worker in workers.values():
            worker.end()


def run_in_processes(
    tasks: Mapping[Any, Callable[[], Any]], size: int, when_lost: Any
) -> Iterator[tuple[Any, Any]]:
    """Yield each key (never None) with its task's result, or with `when_lost` if it killed two workers."""
    lost: list[Any] = []
    yield from _round(tasks, size, lost)
    # Memory is the usual cause, so the second try has the machine to itself.
    again, lost = {key: tasks[key] for key in lost}, []
    yield from _round(again, 1, lost)
    yield from ((key, when_lost) for key in lost)
