"""Reading NumPy's .npy and .npz files."""

import math
import zipfile
from typing import IO

import numpy as np

from .errors import FileError
from .picture import Picture
from .request import Choice, Request


def read_npy(request: Request) -> Picture:
    """Read the array of a .npy file."""
    with request.path.open("rb") as file:
        return _load(request, file)


def read_npz(request: Request) -> Picture:
    """Read one array of a .npz file. Scalars and text saved beside the images are not candidates."""
    with zipfile.ZipFile(request.path) as archive:
        images: list[Choice] = []
        others: list[Choice] = []
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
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


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = parse(file)
    return shape, dtype


def _load(request: Request, file: IO[bytes]) -> Picture:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise FileError(request.path, "holds pickled objects, which are never loaded; save a numeric array")
    if dtype.kind not in "biufc":
        raise FileError(request.path, f"holds values of type {dtype}, not numbers")
    request.check_size(shape)
    file.seek(0)
    return Picture(np.lib.format.read_array(file, allow_pickle=False))
