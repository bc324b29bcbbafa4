"""A checksum of the whole file, after the end of its HDF5 data, where readers ignore it.

HDF5 can loop for ever on a damaged heap of strings, so the bytes are checked before it sees them.
"""

import zlib
from pathlib import Path

_MARK = b"deconvzoo-crc32:"
_LENGTH = len(_MARK) + 8
_BLOCK = 1 << 20


def _seal_of(path: Path, size: int) -> bytes:
    """The seal for the file's first `size` bytes."""
    crc = 0
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK):
            crc = zlib.crc32(file.read(min(_BLOCK, size - start)), crc)
    return _MARK + b"%08x" % crc


def seal(path: Path) -> None:
    """Append the checksum."""
    ending = _seal_of(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(ending)


def is_broken(path: Path) -> bool:
    """Whether the file has a seal that does not match. One that another program rewrote has none."""
    size = max(path.stat().st_size - _LENGTH, 0)
    with path.open("rb") as file:
        file.seek(size)
        ending = file.read()
    return ending.startswith(_MARK) and ending != _seal_of(path, size)
