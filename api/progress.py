"""Progress bars that appear only when someone is waiting."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from .imaging.progress import Callback, reporting

Item = TypeVar("Item")

#: Unless a bar is asked for, it appears after this many seconds.
_DELAY = 2
_LAYOUT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, about {remaining} left"


class _Bar(tqdm):
    """A bar locked between threads only: tqdm's own lock is a semaphore, which a killed worker leaks."""

    _lock = threading.RLock()


def _wanted(show: bool | None) -> bool:
    seen = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return seen if show is None else show


def track(items: Iterable[Item], what: str, show: bool | None, total: int | None = None) -> Iterable[Item]:
    """Iterate with a bar on standard error. With None it shows on long work in a terminal or a notebook."""
    return _Bar(items, what, total, leave=False, delay=0 if show else _DELAY) if _wanted(show) else items


@contextmanager
def watched(progress: bool | Callback | None) -> Iterator[None]:
    """Report the work in this block to the user's function, or show it as one bar as `track` does."""
    if callable(progress) or not _wanted(progress):
        with reporting(progress if callable(progress) else None):
            yield
        return
    delay = 0 if progress else _DELAY
    with _Bar(total=1.0, leave=False, delay=delay, bar_format=_LAYOUT, miniters=0, smoothing=0) as bar:

        def show(name: str, fraction: float) -> None:
            bar.set_description_str(name, refresh=bool(progress) and name != bar.desc)
            bar.update(min(fraction - bar.n, 1.0 - bar.n))

        with reporting(show):
            yield
