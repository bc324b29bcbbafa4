"""Files that appear whole or not at all."""

import os
import re
import secrets
import shutil
import socket
import time
import zlib
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NoReturn

from .errors import FORCE, FileError, PathLike, TargetError

# The name records the machine and the process, so that `sweep` can tell leftovers from writes under way.
_TEMPORARY = re.compile(r"\.deconvzoo-partial-(?P<host>[0-9a-f]{8})-(?P<pid>\d{1,10})-[0-9a-f]{8}(\.[^.]*)?")
_WITNESS: ContextVar[Callable[[Path, Path], None]] = ContextVar("witness", default=lambda *paths: None)


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def is_temporary(path: PathLike) -> bool:
    """Whether the name is one that `atomic` gives to a file being written."""
    return _TEMPORARY.fullmatch(Path(path).name) is not None


def _temporary_name(target: Path) -> Path:
    return target.with_name(
        f".deconvzoo-partial-{_host()}-{os.getpid()}-{secrets.token_hex(4)}{target.suffix[:16]}"
    )


def create_temporary(target: Path) -> Path:
    """Create an empty hidden file beside ``target``, with its extension and the usual permissions."""
    temporary = _temporary_name(target)
    temporary.touch(exist_ok=False)
    return temporary


def exists_error(path: PathLike) -> TargetError:
    """The refusal to replace a file."""
    return TargetError(path, "already exists; pass " + FORCE + " to replace it")


@contextmanager
def witnessed(witness: Callable[[Path, Path], None]) -> Iterator[None]:
    """In this block, show `witness` each output's path and its finished temporary, before that moves."""
    token = _WITNESS.set(witness)
    try:
        yield
    finally:
        _WITNESS.reset(token)


@contextmanager
def atomic(path: PathLike, *, force: bool = True) -> Iterator[Path]:
    """Yield a temporary path to write to, which becomes ``path`` if the block ends without an error.

    The temporary exists, empty, when the block starts. With ``force=False`` a file that is at ``path``
    when the block ends is kept, and `TargetError` raised. A symbolic link is written through.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary = None
    try:
        if target.exists() and not target.is_file():
            raise TargetError(path, "is a directory or a device, not a file")
        temporary = create_temporary(target)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _WITNESS.get()(Path(path), temporary)
        if force:
            with suppress(OSError):
                shutil.copymode(target, temporary)
        else:
            try:
                os.link(temporary, target)  # Unlike a rename, this fails if another writer came first.
                return
            except OSError:  # Or else the file system has no hard links.
                if target.exists():
                    raise exists_error(path) from None
        temporary.replace(target)
    except (OSError, FileError) as error:
        _raise_for(path, temporary, error)
    finally:
        if temporary is not None:
            temporary.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike, *, force: bool = True) -> Iterator[Path]:
    """As `atomic`, for an image that is stored as a folder."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    temporary, old = _temporary_name(target), _temporary_name(target)
    try:
        temporary.mkdir()
        yield temporary
        _WITNESS.get()(Path(path), temporary)
        if target.exists():
            if not force:
                raise exists_error(path)
            target.rename(old)
        temporary.rename(target)
    except (OSError, FileError) as error:
        _raise_for(path, temporary, error)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for folder in (temporary, old):
            shutil.rmtree(folder, ignore_errors=True)


def _raise_for(path: PathLike, temporary: Path | None, error: OSError | FileError) -> NoReturn:
    """Raise an error that names the output, not its temporary."""
    if isinstance(error, FileError):
        if error.path == temporary:
            raise type(error)(path, error.cause) from error
        raise error
    # NumPy tells of a full disk only by the number of values that it wrote.
    cause = os.strerror(error.errno) if error.errno else f"the disk may be full ({error})"
    raise TargetError(path, f"cannot be written: {cause.replace(str(temporary), str(path))}") from error


def sweep(folder: PathLike, *, older_than: float = 3600.0, spare: Container[Path] = ()) -> list[Path]:
    """Delete the temporaries that killed writers left in ``folder``, and return their paths.

    Those of this machine go once their process has ended. Those of another machine, which may still be
    at work in a shared folder, go when untouched for ``older_than`` seconds. Those in ``spare`` stay.
    """
    removed = []
    for path in sorted(Path(folder).expanduser().glob(".deconvzoo-partial-*")):
        if not (match := _TEMPORARY.fullmatch(path.name)):
            continue
        with suppress(OSError):  # Its writer or another sweep may get there first.
            modified = path.lstat().st_mtime
            if match["host"] == _host():
                abandoned = not _running_since(int(match["pid"]), modified)
            else:
                abandoned = older_than <= 0 or time.time() - modified >= older_than
            if abandoned and path not in spare:
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
                removed.append(path)
    return removed


def _running_since(pid: int, moment: float) -> bool:
    import psutil

    try:
        process = psutil.Process(pid)
        # A process younger than the file has only inherited the number. Start times are coarse.
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() <= moment + 2
    except psutil.AccessDenied:
        return True
    except (psutil.NoSuchProcess, OverflowError):
        return False
