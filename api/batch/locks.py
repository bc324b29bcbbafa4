"""Keeping two batches in one folder off each other's files, by locks that end with their process."""

import errno
import hashlib
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from ..imaging import files
from .ledger import RECORDS

_ADVICE = "wait for it to end, or use another output folder"
#: The system's locks do not keep the threads of one process apart, so those take a folder whole.
_IN_THIS_PROCESS: dict[str, threading.Lock] = {}


def _set(descriptor: int, place: int, *, locked: bool = True, wait: bool = False) -> bool:
    """Lock or unlock one byte, which need not exist. False if another process has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, place, os.SEEK_SET)
            how = msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK
            msvcrt.locking(descriptor, how if locked else msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            how = fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB
            fcntl.lockf(descriptor, how if locked else fcntl.LOCK_UN, 1, place)
    except OSError as error:
        # Some network file systems have no locks. The ledger still trusts only what its own run wrote.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


@contextmanager
def reserved(folder: Path, items: Mapping[str, Path]) -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Hold the outputs of these `items`, given as inputs by name, or refuse if another batch holds any.

    Each name locks its own byte of one file, so batches of different files can share a folder. They share
    its summary too, and this yields the context in which they take turns at that.
    """

    @contextmanager
    def turn() -> Iterator[None]:
        _set(descriptor, 0, wait=True)
        try:
            yield
        finally:
            _set(descriptor, 0, locked=False)

    with ExitStack() as stack:
        ours = _IN_THIS_PROCESS.setdefault(os.path.realpath(folder), threading.Lock())
        if not ours.acquire(blocking=False):
            raise files.TargetError(folder, f"another batch of this process is writing there: {_ADVICE}")
        stack.callback(ours.release)
        try:
            (folder / RECORDS).mkdir(parents=True, exist_ok=True)
            descriptor = os.open(folder / RECORDS / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise files.TargetError(folder, f"cannot be written: {error.strerror}") from error
        stack.callback(os.close, descriptor)
        for name, path in items.items():
            place = 1 + int.from_bytes(hashlib.sha256(os.fsencode(name.casefold())).digest()[:5])
            if not _set(descriptor, place):
                raise files.TargetError(
                    folder, f"another batch is writing the outputs of {path.name}: {_ADVICE}"
                )
        yield turn
