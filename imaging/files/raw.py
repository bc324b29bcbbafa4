"""Arrays that lie in a file as plain bytes, read and written piece by piece."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..lazy import Box, LazyArray, pieces
from .errors import DamagedFileError, FileError
from .faults import diagnose


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_size, path.stat().st_mtime_ns
    except OSError:
        return None


def lazily(path: Path, shape: Sequence[int], dtype: Any, read: Callable[[Box], np.ndarray]) -> LazyArray:
    """An array that `read` takes from a file, whose faults are then named as when it is read whole."""
    path = path.absolute()
    stamp = _stamp(path)

    def checked(box: Box) -> np.ndarray:
        if _stamp(path) != stamp:
            raise FileError(path, "changed while it was being read")
        try:
            return read(box)
        except (FileError, MemoryError):
            raise
        except Exception as error:
            raise diagnose(path, error) from error

    return LazyArray(shape, np.dtype(dtype).newbyteorder("="), checked)


def raw_array(path: Path, shape: Sequence[int], dtype: Any, offset: int) -> LazyArray:
    """Values in C order from `offset` on."""
    path, dtype = path.absolute(), np.dtype(dtype)
    if os.path.getsize(path) < offset + math.prod(shape) * dtype.itemsize:
        raise DamagedFileError(path, "truncated: the file ends inside the image")
    # A map that stayed open would count as the process's memory, page by page.
    return lazily(
        path, shape, dtype, lambda box: np.array(np.memmap(path, dtype, "r", offset, tuple(shape))[box])
    )


def write_raw(file: IO[bytes] | Any, array: Any, order: str = "=") -> None:
    """Write the values in C order, with this order of their bytes."""
    for piece in pieces(array):
        file.write(np.ascontiguousarray(piece, piece.dtype.newbyteorder(order)).data)  # type: ignore[arg-type]


def fill(path: Path, images: Sequence[tuple[Any, Any]]) -> None:
    """Write each array at the place that tifffile has left for it, which is an offset and a length."""
    with path.open("rb+") as file:
        for (offset, _), array in images:
            file.seek(offset)
            write_raw(file, array)
