"""Why a library could not read a file: the fault is the file's, the library's or the system's."""

import errno
import re

from .errors import DamagedFileError, FileError, PathLike, UnsupportedFileError, missing_library
from .formats import FORMAT_OF, suffix

# Decoders raise errors of nearly every type, so only their words tell what they lack from what is broken.
_LACKING = re.compile(
    r"not (supported|implemented|available|installed|a known)|unsupported|cannot handle|encrypted"
    r"|(unknown|unrecognized) (codec|compression|chunk grid)|superblock version"
    r"|zarr_format|no zarr data type|must_understand",
    re.IGNORECASE,
)
_EXPORT = "export it as OME-TIFF from the microscope's program, or with: bfconvert IN OUT.ome.tif"
_CONVERT = "convert it with: magick IN OUT.tif"
_REMEDIES = {
    "tiff": "upgrade tifffile and imagecodecs, or save it as an uncompressed TIFF of integers or floats",
    "czi": f"upgrade czifile, on Python 3.12 or later, or {_EXPORT}",
    "nd2": f"upgrade nd2, or {_EXPORT}",
    "lif": f"upgrade liffile, or {_EXPORT}",
    "mrc": "save it again as grey floats (mode 2), for instance with IMOD",
    "zarr": "upgrade zarr and install any codec that is named, or save it as OME-Zarr 0.4 or 0.5 with Blosc",
    "fits": "upgrade astropy, or save it as a standard, uncompressed FITS file with the program that made it",
    "hdf5": "upgrade h5py, or copy it with: h5repack -f NONE IN OUT",
    "mat": "save it again with save -v7",
    "npy": "save it again with numpy.save",
    "npz": "unpack the archive, and read the .npy file in it",
}


def unsupported(path: PathLike, what: str, remedy: str = "") -> UnsupportedFileError:
    """For a file that has `what` we cannot read. The `remedy` is by default that of its format."""
    remedy = remedy or _REMEDIES.get(FORMAT_OF.get(suffix(path), ""), _CONVERT)
    return UnsupportedFileError(path, f"uses a codec or a version that is not supported ({what}); {remedy}")


def diagnose(path: PathLike, error: Exception) -> FileError:
    """What to tell the user of an `error` that came up while reading."""
    detail = " ".join(str(error).split())[:200] or type(error).__name__
    if isinstance(error, PermissionError):
        return FileError(path, "no permission to read it")
    if isinstance(error, BlockingIOError):
        return FileError(path, "is locked by another program; close it there, or read a copy")
    # The two exceptions come from seeking to a place that a damaged file gave.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL, errno.EOVERFLOW):
        return FileError(path, f"cannot be read: {detail}")
    if isinstance(error, ModuleNotFoundError) and error.name:
        return missing_library(error.name.partition(".")[0], path, "this file")
    if isinstance(error, ImportError | NotImplementedError) or (
        _LACKING.search(detail) and not isinstance(error, TypeError)  # Python's own "unsupported operand"
    ):
        return unsupported(path, detail)
    return DamagedFileError(path, f"truncated or damaged ({detail})")
