"""Progress bars that appear only when someone is waiting."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def track(items: Iterable[Item], what: str, show: bool | None, total: int | None = None) -> Iterable[Item]:
    """Iterate with a bar on standard error. With None it shows on long work in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (watched if show is None else show):
        return items
    return tqdm(items, what, total, leave=False, delay=0 if show else 2)
