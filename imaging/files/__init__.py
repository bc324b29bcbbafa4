"""Image files: reading, writing and size limits."""

from .errors import (
    AmbiguousFileError,
    DamagedFileError,
    FileError,
    MissingFileError,
    MissingLibraryError,
    TargetError,
    TooLargeError,
    UnsupportedFileError,
)
from .formats import SUFFIXES, WRITABLE_SUFFIXES, is_supported, stem, suffix
from .limits import BYTES_PER_SAMPLE, MAX_SAMPLES, check_size, memory_limit
from .picture import Optics, Picture, Table
from .reading import read, read_picture
from .targets import check_target, check_writable
from .temporaries import atomic, is_temporary, sweep
from .writing import Written, write

__all__ = [
    "BYTES_PER_SAMPLE",
    "MAX_SAMPLES",
    "SUFFIXES",
    "WRITABLE_SUFFIXES",
    "AmbiguousFileError",
    "DamagedFileError",
    "FileError",
    "MissingFileError",
    "MissingLibraryError",
    "Optics",
    "Picture",
    "Table",
    "TargetError",
    "TooLargeError",
    "UnsupportedFileError",
    "Written",
    "atomic",
    "check_size",
    "check_target",
    "check_writable",
    "is_supported",
    "is_temporary",
    "memory_limit",
    "read",
    "read_picture",
    "stem",
    "suffix",
    "sweep",
    "write",
]
