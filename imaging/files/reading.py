"""Reading any supported file."""

import stat
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .arrays import read_npy, read_npz
from .errors import DamagedFileError, FileError, MissingFileError, PathLike, TooLargeError
from .fits_reader import read_fits
from .formats import identify
from .limits import sample_limit
from .matlab import read_mat
from .photo_reader import read_jpeg, read_png
from .picture import Picture
from .request import Request
from .text import read_text
from .tiff_reader import read_tiff

_READERS: dict[str, Callable[[Request], Picture]] = {
    "tiff": read_tiff,
    "png": read_png,
    "jpeg": read_jpeg,
    "fits": read_fits,
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "text": read_text,
}


def read(
    path: PathLike,
    *,
    key: str | int | None = None,
    max_samples: float | None = None,
    bytes_per_sample: float | None = None,
    key_flag: str = "--key",
) -> np.ndarray:
    """Read an image, a PSF or a mask.

    Parameters
    ----------
    path
        A TIFF, PNG, JPEG, FITS, .npy, .npz, .mat or text file.
    key
        Which image, if the file holds several: a FITS HDU or TIFF series by number or name, or a .npz
        or .mat variable. For an ambiguous text matrix, one of the words that the error lists.
    max_samples
        The largest image to accept. By default ``DECONVZOO_MAX_SAMPLES``, or else 2048 x 2048 x 64.
    bytes_per_sample
        The memory that each sample will need. By default that of a restoration; pass 16 to load an
        image that is to be cropped first.
    key_flag
        The command-line flag that an error names as the way to give ``key``.

    Returns
    -------
    numpy.ndarray
        The values in the file's own units and type, in native byte order. If there are FITS blanks,
        transparent pixels or empty cells, the array is of floats and they are NaN.

    Raises
    ------
    FileError
        A `ValueError` that names the file and the cause.
    """
    return read_picture(
        path, key=key, max_samples=max_samples, bytes_per_sample=bytes_per_sample, key_flag=key_flag
    ).filled()


def read_picture(
    path: PathLike,
    *,
    key: str | int | None = None,
    max_samples: float | None = None,
    bytes_per_sample: float | None = None,
    key_flag: str = "--key",
) -> Picture:
    """Read an image with its axes, transparency and metadata. The arguments are those of `read`."""
    path = Path(path).expanduser()
    request = Request(path, key, key_flag, sample_limit(max_samples), bytes_per_sample)
    try:
        _check_is_file(path)
        name = identify(path)
        if key is not None and name in ("png", "jpeg", "npy"):
            raise FileError(path, f"holds a single image, so leave out key= or {key_flag}")
        picture = _READERS[name](request)
    except FileError:
        raise
    except PermissionError as error:
        raise FileError(path, "no permission to read it") from error
    except MemoryError as error:
        raise TooLargeError(path, "too large: the memory ran out while reading it") from error
    except Exception as error:  # Given a damaged file, the decoders raise errors of nearly every type.
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise DamagedFileError(path, f"truncated or damaged ({detail})") from error
    data = picture.data
    if data.dtype.kind not in "biufc":
        raise FileError(path, f"holds values of type {data.dtype}, not numbers")
    dtype = np.uint8 if data.dtype.kind == "b" else data.dtype.newbyteorder("=")
    return replace(picture, data=np.require(data, dtype, ("C", "W", "E")), path=path.absolute(), format=name)


def _check_is_file(path: Path) -> None:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(path, "no such file") from None
    except OSError as error:
        raise FileError(path, f"cannot be opened: {error.strerror}") from error
    if stat.S_ISDIR(mode):
        raise FileError(path, "is a directory, not a file")
    if not stat.S_ISREG(mode):
        raise FileError(path, "is a pipe or a device; save its contents to a file first")
