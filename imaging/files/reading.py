"""Reading any supported file."""

import math
import stat
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import positive_number
from ..finding import Finding
from ..lazy import LazyArray
from ..warning import warn
from .arrays import read_npy, read_npz
from .errors import FileError, MissingFileError, PathLike, TooLargeError, key_or
from .faults import diagnose
from .fits_reader import read_fits
from .formats import identify, is_folder_of_files
from .hdf5 import read_hdf5
from .limits import sample_limit
from .matlab import read_mat
from .ome_zarr import read_zarr
from .photo_reader import read_bitmap, read_jpeg, read_png
from .picture import Picture
from .request import Request
from .text import read_text
from .tiff_reader import read_tiff
from .vendors.leica import read_lif
from .vendors.mrc import read_mrc
from .vendors.nikon import read_nd2
from .vendors.zeiss import read_czi

_READERS: dict[str, Callable[[Request], Picture]] = {
    "tiff": read_tiff,
    "png": read_png,
    "jpeg": read_jpeg,
    "fits": read_fits,
    "npy": read_npy,
    "npz": read_npz,
    "mat": read_mat,
    "text": read_text,
    "bmp": read_bitmap,
    "webp": read_bitmap,
    "hdf5": read_hdf5,
    "mrc": read_mrc,
    "czi": read_czi,
    "nd2": read_nd2,
    "lif": read_lif,
    "zarr": read_zarr,
}
_SINGLE = ("png", "jpeg", "npy", "bmp", "webp", "mrc", "nd2")


def read(
    path: PathLike,
    *,
    key: str | int | None = None,
    max_samples: float | None = None,
    bytes_per_sample: float | None = None,
    key_flag: str = "--key",
    columns: str | int | Sequence[str | int] | None = None,
    lazy: bool | float = False,
) -> Any:
    """Read an image, a PSF or a mask.

    Parameters
    ----------
    path
        A file with one of the `SUFFIXES`.
    key
        Which image, if the file holds several: an HDU, series or scene by number or name, or a variable
        or dataset by name. For an ambiguous text matrix, one of the words that the error lists.
    max_samples
        The largest image to accept. By default ``DECONVZOO_MAX_SAMPLES``, or else 2048 x 2048 x 64.
    bytes_per_sample
        The memory that each sample will need. By default that of a restoration; pass 16 to load an
        image that is to be cropped first.
    key_flag
        The command-line flag that an error names as the way to give ``key``.
    columns
        For a text table: the signal's column, by name or by number from 1, or the x column and then the
        signals. ``"auto"`` finds the signal beside an x column. By default you get all cells as a matrix.
    lazy
        Leave the values in the file, and give an array that reads what is sliced from it, for `deconvolve`.
        With a number, only if they take more bytes than that. The size limits then do not apply.
        TIFF, Zarr, FITS, HDF5 and .npy allow this; other files are read whole.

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
    picture = read_picture(
        path,
        key=key,
        max_samples=max_samples,
        bytes_per_sample=bytes_per_sample,
        key_flag=key_flag,
        columns=columns,
        lazy=lazy,
    )
    if name := picture.metadata.get("x_column"):
        words = (
            f"{path}: {picture.metadata['x_in']} {name!r} seems to be an x axis, which must not be deblurred:"
            " pass columns='auto' for the signal alone, or key='no-labels' for all columns"
        )
        warn(Finding("x_column", words, column=name))
    return picture.filled()


def read_picture(
    path: PathLike,
    *,
    key: str | int | None = None,
    max_samples: float | None = None,
    bytes_per_sample: float | None = None,
    key_flag: str = "--key",
    columns: str | int | Sequence[str | int] | None = None,
    lazy: bool | float = False,
) -> Picture:
    """Read an image with its axes, transparency and metadata. The arguments are those of `read`."""
    path = Path(path).expanduser()
    above = {True: 0.0, False: math.inf}[lazy] if isinstance(lazy, bool) else positive_number(lazy, "lazy")
    request = Request(path, key, key_flag, sample_limit(max_samples), bytes_per_sample, columns, above)
    try:
        _check_is_file(path)
        name = identify(path)
        if key is not None and name in _SINGLE:
            raise FileError(path, "holds a single image, so leave out " + key_or(key_flag))
        if columns not in (None, "auto") and name != "text":
            raise FileError(path, "is not a text table, so it has no columns to choose")
        picture = _READERS[name](request)
    except FileError:
        raise
    except MemoryError as error:
        raise TooLargeError(path, "too large: the memory ran out while reading it") from error
    except Exception as error:
        raise diagnose(path, error) from error
    data = picture.data
    if data.dtype.kind not in "biufc":
        raise FileError(path, f"holds values of type {data.dtype}, not numbers")
    dtype = np.uint8 if data.dtype.kind == "b" else data.dtype.newbyteorder("=")
    data = data.astype(dtype) if isinstance(data, LazyArray) else np.require(data, dtype, ("C", "W", "E"))
    return replace(picture, data=data, path=path.absolute(), format=name)


def _check_is_file(path: Path) -> None:
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        raise MissingFileError(path, "no such file") from None
    except OSError as error:
        raise FileError(path, f"cannot be opened: {error.strerror}") from error
    if is_folder_of_files(path):
        raise FileError(path, "is a directory, not a file")
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FileError(path, "is a pipe or a device; save its contents to a file first")
