"""How far a call has come. The work names its stages; whoever watches it gets ``callback(stage, fraction)``.

A stage takes a share of what is left of its span, so work that has to be repeated never runs the fraction
past its end. Without a watcher, and on other threads, stages do nothing.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from operator import length_hint
from time import monotonic

#: Wraps a loop, to show its progress.
Progress = Callable[[Iterable], Iterable]
Callback = Callable[[str, float], object]

#: Within a stage, the watcher is told at most once in this many seconds.
INTERVAL = 0.1
#: A loop takes this share of what is left of its stage, since another may follow it there.
_LOOP = 0.9
#: A step whose length is not known is expected to take at least this many seconds.
_LEAST_WAIT = 1.0


class _Cancelled(BaseException):
    """Carries the callback's exception past the handlers that are meant for the work's own."""


class _Watch:
    def __init__(self, callback: Callback) -> None:
        self.callback, self.thread = callback, threading.get_ident()
        self.error: BaseException | None = None
        self.began = self.told = monotonic()
        #: The stage, the fraction so far, where the stage ends, and where each open span does.
        self.name, self.at, self.end, self.ends = "", 0.0, 0.0, [1.0]
        self.head_for(0.0)

    def share(self, share: float) -> float:
        """Leave the present stage, and give the end of this share of what is left."""
        self.at = self.end
        return self.at + share * (self.ends[-1] - self.at)

    def head_for(self, goal: float, seconds: float = 0.0) -> None:
        """Begin a step. The fraction nears its `goal` with the time, and is halfway after so many seconds."""
        now = monotonic()
        at_this_pace = (goal - self.at) * (now - self.began) / self.at if self.at else 0.0
        self.step = self.at, goal, now, seconds or max(at_this_pace, _LEAST_WAIT)

    def tell(self, at_once: bool = False) -> None:
        if self.error is None and threading.get_ident() == self.thread:
            start, goal, since, seconds = self.step
            if (now := monotonic()) - self.told >= INTERVAL or at_once:
                self.at = max(self.at, start + (goal - start) * (now - since) / (now - since + seconds))
                try:
                    self.callback(self.name, min(self.at, 1.0))
                except BaseException as error:
                    self.error = error
                self.told = monotonic()
        if self.error is not None:
            raise _Cancelled

    def loop(self, items: Iterable, steps: int) -> Iterator:
        size, began = _LOOP * (self.end - self.at) / max(length_hint(items, steps), 1), monotonic()
        self.head_for(goal := min(self.at + size, self.end))
        for done, item in enumerate(items, 1):
            yield item
            self.at = max(self.at, goal)
            self.head_for(goal := min(goal + size, self.end), (monotonic() - began) / done)
            self.tell()
        self.head_for(self.end)


_WATCH: ContextVar[_Watch | None] = ContextVar("watch", default=None)


def _own() -> _Watch | None:
    watch = _WATCH.get()
    return watch if watch is not None and watch.thread == threading.get_ident() else None


@contextmanager
def reporting(callback: Callback | None) -> Iterator[None]:
    """Tell `callback` of the work in this block. What it raises ends the work, and leaves the block as is."""
    watch = None if callback is None else _Watch(callback)
    token = _WATCH.set(watch)
    try:
        yield
        if watch is not None:
            watch.end = 1.0
            stage("done", 1.0)
    except _Cancelled:
        if watch is None or watch.error is None:
            raise
        raise watch.error from watch.error.__cause__
    finally:
        _WATCH.reset(token)


@contextmanager
def span(share: float) -> Iterator[None]:
    """Give the stages in this block a share of what is left."""
    if (watch := _own()) is None:
        yield
        return
    watch.ends.append(watch.share(share))
    try:
        yield
    finally:
        watch.end = watch.ends.pop()


def stage(name: str, share: float, steps: int = 1) -> Progress:
    """Begin a stage. Loops wrapped in the result count its steps; `steps` is for those with no length."""
    if (watch := _own()) is None:
        return iter
    watch.name, watch.end = name, watch.share(share)
    watch.head_for(watch.end)
    watch.tell(at_once=True)
    return lambda items: watch.loop(items, steps)


def pulse() -> None:
    """A sign of life from an inner loop, on any thread. This is also where a cancelled call ends."""
    if (watch := _WATCH.get()) is not None:
        watch.tell()
