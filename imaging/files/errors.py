"""What can go wrong with a file. Every message starts with the file's name."""

import importlib
import os
from pathlib import Path
from types import ModuleType

from ..wording import either

PathLike = str | os.PathLike[str]
#: How to allow a file to be replaced.
FORCE = either("force=True or --force", "--force")


def key_or(flag: str, argument: str = "key") -> str:
    """How to name an argument of `read`, whose `flag` depends on the kind of file."""
    return either(f"{argument}= or {flag}", flag)


class FileError(ValueError):
    """A file cannot be read or written; ``path`` is the file and ``cause`` says why."""

    def __init__(self, path: PathLike, cause: str) -> None:
        super().__init__(f"{path}: " + cause)
        self.path = Path(path)
        self.cause = cause

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        # The default would call __init__ with the message alone when a worker sends the error back.
        return type(self), (self.path, self.cause)


class MissingFileError(FileError, FileNotFoundError):
    """The file does not exist."""


class DamagedFileError(FileError):
    """The file is empty, truncated, corrupt, or not what its extension says."""


class UnsupportedFileError(FileError):
    """The file may be sound, but uses a codec or a version of its format that cannot be read here."""


class AmbiguousFileError(FileError):
    """The file can be read in several ways, and no key picks one of them."""


class TooLargeError(FileError):
    """The image is beyond the size limit or the machine's memory."""


class MissingLibraryError(FileError):
    """The file needs an optional library that is not installed."""


class TargetError(FileError):
    """The output cannot, or must not, be written."""


_EXTRAS = {"astropy": "fits"}
_EXTRAS |= dict.fromkeys(("czifile", "nd2", "liffile", "zarr", "mrcfile"), "microscopy")


def missing_library(library: str, path: PathLike, purpose: str) -> MissingLibraryError:
    """The error that tells the user which extra brings ``library``."""
    package = f'"deconvzoo[{_EXTRAS[library]}]"' if library in _EXTRAS else library
    return MissingLibraryError(path, f"{purpose} needs {library}; install it with: pip install {package}")


def require(module: str, path: PathLike, purpose: str) -> ModuleType:
    """Import a module of an optional library, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_library(module.partition(".")[0], path, purpose) from error
