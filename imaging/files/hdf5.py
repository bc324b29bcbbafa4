"""Reading a dataset of an HDF5 file."""

import functools
import importlib
import json
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import Box
from .errors import FileError, missing_library
from .faults import unsupported
from .picture import Picture
from .raw import lazily
from .request import Choice, Request
from .units import with_steps


def _axes(dataset: Any) -> str:
    """The axes as ilastik or HDF5's own labels name them, if they do."""
    try:
        names = [axis["key"] for axis in json.loads(dataset.attrs["axistags"])["axes"]]
    except (KeyError, TypeError, ValueError):
        names = [dimension.label for dimension in dataset.dims]
    axes = "".join(str(name).upper() for name in names)
    return axes if len(set(axes) & set("TCZYX")) == len(axes) == dataset.ndim else ""


def values(path: Path, dataset: Any, box: Any = ()) -> np.ndarray:
    """A dataset's values. Filters beyond HDF5's own come from hdf5plugin, if that is installed."""
    import h5py

    stored = dataset.id.get_create_plist()
    filters = [stored.get_filter(k)[0] for k in range(stored.get_nfilters())]
    plugins = None
    if not all(map(h5py.h5z.filter_avail, filters)):
        with suppress(ImportError):
            plugins = importlib.import_module("hdf5plugin")
    try:
        return dataset[box]
    except OSError as error:
        if (code := next((code for code in filters if not h5py.h5z.filter_avail(code)), None)) is None:
            raise
        if plugins is None:
            raise missing_library("hdf5plugin", path, f"its compression, HDF5's filter {code},") from error
        remedy = "put the filter's plug-in in HDF5_PLUGIN_PATH"
        raise unsupported(path, f"HDF5's filter {code}", remedy) from error


def _read_box(path: Path, name: str, box: Box) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        return values(path, file[name], box)


def read_hdf5(request: Request) -> Picture:
    """Read one numeric dataset, by its path in the file."""
    import h5py

    with h5py.File(request.path, "r") as file:
        if str(file.attrs.get("format")) == "deconvzoo":
            raise FileError(request.path, "is a saved result: open it with deconvzoo.load")
        choices: list[Choice] = []

        def visit(name: str, item: Any) -> None:
            is_image = (
                isinstance(item, h5py.Dataset)
                and item.dtype.kind in "biufc"
                and math.prod(item.shape or ()) > 1
            )
            if is_image and not item.is_scale:
                choices.append(Choice(None, name, item.shape))

        file.visititems(visit)
        if not choices:
            raise FileError(request.path, "holds no numeric array of its own")
        key = None if request.key is None else str(request.key).lstrip("/")
        dataset = file[replace(request, key=key).choose(choices).name]
        # Where such a source is absent, HDF5 fills in zeros without a word.
        if dataset.external or dataset.is_virtual:
            raise FileError(
                request.path, "its values are in other files; read those, or copy it with h5repack"
            )
        packed = {
            name: np.ravel(dataset.attrs.get(name, ()))
            for name in ("_FillValue", "scale_factor", "add_offset")
        }
        plain = not any(one.size for one in packed.values())
        if request.stays_in_file(dataset.shape, dataset.dtype.itemsize, plain):
            read = functools.partial(_read_box, request.path.absolute(), dataset.name)
            values(request.path, dataset, (0,) * dataset.ndim)  # a missing plug-in shows now
            picture = Picture(lazily(request.path, dataset.shape, dataset.dtype, read), _axes(dataset))
        else:
            picture = Picture(values(request.path, dataset), _axes(dataset))
        # Fiji's and ilastik's voxel size, in the order z, y, x.
        steps = np.ravel(dataset.attrs.get("element_size_um", ()))[::-1]
        picture = with_steps(picture, {axis: (step, "µm") for axis, step in zip("XYZ", steps, strict=False)})
    for value in packed["_FillValue"][:1]:
        picture = picture.without(value)
    if packed["scale_factor"].size or packed["add_offset"].size:
        data = picture.data * packed["scale_factor"].prod(dtype=float) + packed["add_offset"].sum()
        picture = replace(picture, data=data).noting("scale_factor and add_offset were applied")
    return picture.squeezed() if "Q" not in picture.axes else picture
