"""Which format a file has, by its name and by its first bytes."""

import gzip
import re
from pathlib import Path

from .errors import DamagedFileError, FileError, PathLike, UnsupportedFileError
from .temporaries import is_temporary

_SUFFIXES_OF = {
    "tiff": (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".ome.btf", ".lsm", ".stk"),
    "png": (".png",),
    "jpeg": (".jpg", ".jpeg"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz"),
    "npy": (".npy",),
    "npz": (".npz",),
    "mat": (".mat",),
    "text": (".csv", ".tsv", ".txt", ".dat"),
    "bmp": (".bmp",),
    "webp": (".webp",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "mrc": (".mrc", ".mrcs"),
    "czi": (".czi",),
    "nd2": (".nd2",),
    "lif": (".lif",),
    "zarr": (".zarr", ".ome.zarr"),
}
FORMAT_OF = {suffix: name for name, suffixes in _SUFFIXES_OF.items() for suffix in suffixes}
SUFFIXES = tuple(FORMAT_OF)
WRITABLE_SUFFIXES = tuple(
    suffix
    for suffix, name in FORMAT_OF.items()
    if name in ("tiff", "png", "jpeg", "fits", "npy", "text", "zarr")
    and suffix not in (".fits.fz", ".lsm", ".stk", ".txt", ".dat")
)

# How to convert the formats that we do not read.
_ADVICE = {
    "convert it to OME-TIFF with Fiji's Bio-Formats exporter, or: bfconvert IN OUT.ome.tif": (
        ".oib .oif .oir .vsi .ims .dv .r3d .zvi .ics .ids .sld .lof .xlef .lei .nd .pic .svs .ndpi .dm3"
        " .dm4 .sif .spe .sdt .dcm .nii .nrrd"
    ),
    "develop it without a tone curve, with: dcraw -4 -T IN": ".cr2 .cr3 .nef .arw .dng .raf .orf .rw2",
    "save it as PNG or TIFF, with: magick IN OUT.png": ".gif .heic .heif .avif .jp2 .jxl .pgm .ppm .psd",
    "export it as FITS": ".xisf .ser .asdf",
    "save its frames as a TIFF stack, for instance with Fiji": ".avi .mp4 .mov",
    "export the sheet as CSV": ".xls .xlsx .ods",
    "if it is a saved result, open it with deconvzoo.load; else save its array with numpy.save": ".nc",
}
ADVICE_FOR = {suffix: advice for advice, suffixes in _ADVICE.items() for suffix in suffixes.split()}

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
    ((b"\x89HDF",), "hdf5", "HDF5 data"),
    ((b"ZISRAWFILE",), "czi", "a CZI image"),
    ((b"\xda\xce\xbe\x0a",), "nd2", "an ND2 image"),
    ((b"\x1f\x8b",), None, "gzip-compressed data"),
    ((b"BZh91AY", b"\xfd7zXZ\0", b"\x1f\x9d", b"\x28\xb5\x2f\xfd"), None, "compressed data"),
    ((b"GIF87a", b"GIF89a"), None, "a GIF image"),
    ((b"%PDF-",), None, "a PDF document"),
    ((b"\xd0\xcf\x11\xe0",), None, "an Office document"),
    ((b"<!DOCTYPE", b"<!doctype", b"<html"), None, "a web page"),
    ((b"version https://git-lfs",), None, "a Git LFS pointer"),
)
# Kinds of file that rightly have the extension of a format that we read, and the remedy for each.
_NAMESAKES = (
    ("hdf5", rb"\x0e\x03\x13\x01", "HDF4", "convert it with: h4toh5 IN OUT.h5"),
    ("mat", rb"# Created by Octave|# name: |Octave-1-", "Octave's own format", "in Octave, use save -v7"),
    ("jpeg", rb"\xff\xd8(\xff\xe8.{32}.*?\xff\xd8)?\xff\xf7", "JPEG-LS", "save it as PNG or TIFF"),
    ("zarr", rb"PK\x03\x04", "a zipped store", "unpack it into a folder whose name ends in .zarr"),
    ("fits", rb"SIMPLE  = +F", "FITS that departs from the standard (SIMPLE = F)", "export it again"),
)
# These marks are too short, or too far into the file, to tell a format by. They only bear out a name.
_OTHER_MARKS = {"bmp": b"BM", "webp": b"WEBP", "lif": b"\x70\0\0\0", "nd2": b"jP  ", "hdf5": b"\x89HDF"}
_START = 4200
_MRC_HEADER = 1024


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


def is_folder_of_files(path: PathLike) -> bool:
    """Whether `path` is a folder, and not an image that is stored as one."""
    return Path(path).is_dir() and FORMAT_OF.get(suffix(path)) != "zarr"


def identify(path: Path) -> str:
    """The format that the extension names, once the first bytes have borne it out."""
    extension = suffix(path)
    if extension not in FORMAT_OF:
        advice = ADVICE_FOR.get(
            extension, f"convert it to TIFF, FITS or .npy. Readable are {' '.join(SUFFIXES)}"
        )
        raise FileError(path, f"unknown extension {extension!r}; {advice}")
    named = FORMAT_OF[extension]
    if named == "zarr" and path.is_dir():
        return named
    with path.open("rb") as file:
        start = file.read(_START)
    if not start:
        raise DamagedFileError(path, "the file is empty")
    if start.startswith(b"\x1f\x8b") and named == "fits":
        with gzip.open(path) as unpacked:
            start = unpacked.read(32)
    for name, mark, kind, remedy in _NAMESAKES:
        if name == named and re.match(mark, start, re.DOTALL):
            raise UnsupportedFileError(path, f"is {kind}, which is not supported; {remedy}")
    for signatures, found, description in _SIGNATURES:
        if start.startswith(signatures):
            if found == named:
                return named
            remedy = f"rename it to end in {_SUFFIXES_OF[found][0]}" if found else "convert or fetch it again"
            if description.endswith("compressed data"):
                remedy = "unpack it first"
            if found == "npz":
                remedy = "rename it to end in .npz if NumPy saved it, or export a spreadsheet as CSV"
            raise DamagedFileError(path, f"mislabelled: named {extension} but holds {description}; {remedy}")
    # Text, MATLAB 4 and old MRC files have no signature.
    if named in ("text", "mat") or (named == "mrc" and len(start) > _MRC_HEADER):
        return named
    if named in _OTHER_MARKS and _OTHER_MARKS[named] in start[: None if named == "hdf5" else 12]:
        return named
    raise DamagedFileError(path, f"mislabelled or damaged: it does not start as a {named.upper()} file does")
