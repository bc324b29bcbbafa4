"""NumPy's .npy and .npz files."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from .errors import FileError
from .faults import unsupported
from .picture import Picture
from .raw import raw_array, write_raw
from .request import Choice, Request


def read_npy(request: Request) -> Picture:
    """Read the array of a .npy file."""
    with request.path.open("rb") as file:
        shape, dtype, fortran = _header(request, file)
        if dtype.kind in "biuf" and request.stays_in_file(shape, dtype.itemsize):
            data = raw_array(request.path, shape[::-1] if fortran else shape, dtype, file.tell())
            return Picture(data.transpose(range(len(shape))[::-1]) if fortran else data)
        file.seek(0)
        return _load(request, file)


def read_npz(request: Request) -> Picture:
    """Read one array of a .npz file. Scalars and text saved beside the images are not candidates."""
    with zipfile.ZipFile(request.path) as archive:
        images: list[Choice] = []
        others: list[Choice] = []
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype, _ = _header(request, file)
                is_image = dtype.kind in "biufc" and math.prod(shape) > 1
                (images if is_image else others).append(Choice(None, member.removesuffix(".npy"), shape))
        if not images and not others:
            raise FileError(request.path, "is a zip archive that holds no NumPy array")
        if request.key is not None:
            images += [choice for choice in others if request.matches(choice)]
        # With no image to load, loading another member is what finds the words for why it is none.
        chosen = request.choose(images or others[:1])
        with archive.open(f"{chosen.name}.npy") as file:
            return _load(request, file)


def _header(request: Request, file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, bool]:
    """The shape, the type, and whether the values are in Fortran's order."""
    major, _ = np.lib.format.read_magic(file)
    if major > 3:
        raise unsupported(request.path, f"version {major} of .npy")
    parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = parse(file)
    return shape, dtype, fortran


def _load(request: Request, file: IO[bytes]) -> Picture:
    shape, dtype, _ = _header(request, file)
    if dtype.hasobject:
        raise FileError(request.path, "holds pickled objects, which are never loaded; save a numeric array")
    if dtype.kind not in "biufc":
        raise FileError(request.path, f"holds values of type {dtype}, not numbers")
    request.check_size(shape)
    file.seek(0)
    return Picture(np.lib.format.read_array(file, allow_pickle=False))


def write_npy(path: Path, data: Any) -> None:
    with path.open("wb") as file:
        header = {
            "descr": np.lib.format.dtype_to_descr(data.dtype),
            "fortran_order": False,
            "shape": data.shape,
        }
        np.lib.format.write_array_header_1_0(file, header)
        write_raw(file, data)
