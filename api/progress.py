"""Progress bars that appear only when someone is waiting."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from operator import length_hint
from typing import Self, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

#: Unless a bar is asked for, it appears after this many seconds.
_DELAY = 2
#: A loop takes this share of what is left of its stage, since another may follow it there.
_LOOP = 0.9


class _Bar(tqdm):
    """A bar locked between threads only: tqdm's own lock is a semaphore, which a killed worker leaks."""

    _lock = threading.RLock()


def _wanted(show: bool | None) -> bool:
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return watched if show is None else show


def track(items: Iterable[Item], what: str, show: bool | None, total: int | None = None) -> Iterable[Item]:
    """Iterate with a bar on standard error. With None it shows on long work in a terminal or a notebook."""
    return _Bar(items, what, total, leave=False, delay=0 if show else _DELAY) if _wanted(show) else items


class Bar:
    """One bar for a call that works in stages, whose sizes add up to `total`."""

    def __init__(self, show: bool | None, total: float = 1.0) -> None:
        self._end, self._total, self._at_once = 0.0, total, bool(show)
        layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
        self._bar = _Bar(
            total=total,
            leave=False,
            delay=0 if show else _DELAY,
            disable=not _wanted(show),
            bar_format=layout,
            miniters=0,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def stage(self, what: str, size: float, steps: int = 1) -> Callable[[Iterable[Item]], Iterator[Item]]:
        """Begin a stage. Loops wrapped in the result move the bar; `steps` is for those with no length."""
        bar, begin = self._bar, self._end
        self._end = end = min(begin + size, self._total)
        bar.set_description_str(what, refresh=self._at_once)
        bar.update(begin - bar.n)

        def wrap(items: Iterable[Item]) -> Iterator[Item]:
            step = _LOOP * (end - bar.n) / max(length_hint(items, steps), 1)
            for item in items:
                yield item
                bar.update(min(step, end - bar.n))

        return wrap
