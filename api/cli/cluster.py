"""``--scheduler ADDRESS``."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .terminal import tell

_TIMEOUT = 10


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each lost connection, and the batch tells of that in one line."""
    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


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
    with _quiet():
        try:
            client = Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
        try:
            if not client.nthreads():
                tell("note", f"waiting for a worker to join {address}")
            yield client
        finally:
            with suppress(OSError):  # A scheduler that is gone cannot be told.
                client.close(timeout=1)
