"""Which format a file has, by its name and by its first bytes."""

import gzip
from pathlib import Path

from .errors import DamagedFileError, FileError, PathLike
from .temporaries import is_temporary

_SUFFIXES_OF = {
    "tiff": (".tif", ".tiff", ".ome.tif", ".ome.tiff"),
    "png": (".png",),
    "jpeg": (".jpg", ".jpeg"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz"),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "text": (".csv", ".tsv", ".txt", ".dat"),
}
FORMAT_OF = {suffix: name for name, suffixes in _SUFFIXES_OF.items() for suffix in suffixes}
SUFFIXES = tuple(FORMAT_OF)
WRITABLE_SUFFIXES = tuple(
    suffix
    for suffix, name in FORMAT_OF.items()
    if name not in ("npz", "mat", "text") and suffix != ".fits.fz"
)

# The first bytes, the format that reads them (if any), and what to call them.
_SIGNATURES = (
    ((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff", "a TIFF image"),
    ((b"\x89PNG\r\n\x1a\n",), "png", "a PNG image"),
    ((b"\xff\xd8\xff",), "jpeg", "a JPEG image"),
    ((b"SIMPLE  =",), "fits", "a FITS image"),
    ((b"\x93NUMPY",), "npy", "a NumPy array"),
    ((b"PK\x03\x04", b"PK\x05\x06"), "npz", "a zip archive"),
    ((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), "mat", "MATLAB variables"),
    ((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"), None, "pickled objects, which are never loaded"),
    ((b"\x89HDF",), None, "HDF5 data"),
    ((b"\x1f\x8b",), None, "gzip-compressed data"),
    ((b"GIF87a", b"GIF89a"), None, "a GIF image"),
    ((b"%PDF-",), None, "a PDF document"),
    ((b"\xd0\xcf\x11\xe0",), None, "an Office document"),
    ((b"<!DOCTYPE", b"<!doctype", b"<html"), None, "a web page"),
    ((b"version https://git-lfs",), None, "a Git LFS pointer"),
)


def suffix(path: PathLike) -> str:
    """The extension in lower case, with both parts of ``.fits.gz`` or ``.ome.tif``."""
    name = Path(path).name.lower()
    return max((known for known in SUFFIXES if name.endswith(known)), key=len, default=Path(name).suffix)


def stem(path: PathLike) -> str:
    """The file's name without its extension: ``m31`` for ``data/m31.fits.gz``."""
    name = Path(path).name
    return name[: len(name) - len(suffix(path))]


def is_supported(path: PathLike) -> bool:
    """Whether the name is that of a readable format, and not a temporary or a macOS ``._`` companion."""
    return suffix(path) in FORMAT_OF and not is_temporary(path) and not Path(path).name.startswith("._")


def identify(path: Path) -> str:
    """The format that the extension names, once the first bytes have borne it out."""
    extension = suffix(path)
    if extension not in FORMAT_OF:
        raise FileError(path, f"unknown extension {extension!r}; readable are {' '.join(SUFFIXES)}")
    named = FORMAT_OF[extension]
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise DamagedFileError(path, "the file is empty")
    if start.startswith(b"\x1f\x8b") and named == "fits":
        with gzip.open(path) as unpacked:
            start = unpacked.read(32)
    for signatures, found, description in _SIGNATURES:
        if start.startswith(signatures):
            if found == named:
                return named
            remedy = f"rename it to end in {_SUFFIXES_OF[found][0]}" if found else "convert or fetch it again"
            if found == "npz":
                remedy = "rename it to end in .npz if NumPy saved it, or export a spreadsheet as CSV"
            raise DamagedFileError(path, f"mislabelled: named {extension} but holds {description}; {remedy}")
    if named in ("text", "mat"):  # Text and MATLAB 4 files have no signature.
        return named
    raise DamagedFileError(path, f"mislabelled or damaged: it does not start as a {named.upper()} file does")
