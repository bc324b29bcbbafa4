"""Stopping cleanly on Ctrl-C, or when a job scheduler asks."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible(received: list[int]) -> Iterator[None]:
    """Turn SIGINT and SIGTERM into `KeyboardInterrupt`, and add their numbers to `received`."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def try_again(lost: Any) -> None:
        # Python drops an exception raised in a garbage collector's callback, and JAX installs one.
        if received and isinstance(lost.exc_value, KeyboardInterrupt):
            threading.Timer(0.05, _thread.interrupt_main, [received[0]]).start()
        else:
            hook(lost)

    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, interrupt) for number in numbers}
    hook, sys.unraisablehook = sys.unraisablehook, try_again
    try:
        yield
    finally:
        sys.unraisablehook = hook
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_IGN if received else handler)
