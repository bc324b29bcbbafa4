"""``--scheduler ADDRESS``."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .terminal import tell

_TIMEOUT = 10


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A Dask client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('--scheduler needs Dask; install it with: pip install "deconvzoo[dask]"') from error
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    with client:
        if not client.nthreads():
            tell("note", f"waiting for a worker to join {address}")
        yield client
