"""A blur as a group."""

from typing import Any

import numpy as np
import xarray as xr

from ..imaging import Blur, Grid
from ..imaging.psf.blur import Kernel, Transfer
from ..imaging.psf.parametric import Disk, Gaussian, Identity, Motion, Parametric, Sinc
from ..imaging.psf.varying import Varying
from .container import details, group, own_axes
from .varying import pack_varying, unpack_varying

#: The names are part of the format; the classes are not.
_FAMILIES: dict[str, type[Parametric]] = {
    "identity": Identity,
    "gaussian": Gaussian,
    "disk": Disk,
    "motion": Motion,
    "sinc": Sinc,
}


def pack_blur(blur: Blur, shape: tuple[int, ...]) -> xr.Dataset:
    """A blur of data of this shape. One of any other class is kept as its kernel, name and voxel size."""
    errors = own_axes({f"error_{k}": error for k, error in enumerate(blur.errors)})
    return _packed(blur, shape).assign(errors)


def _packed(blur: Blur, shape: tuple[int, ...]) -> xr.Dataset:
    if isinstance(blur, Varying):
        return pack_varying(blur)
    for family, kind in _FAMILIES.items():
        if type(blur) is kind and isinstance(blur, Parametric):
            return group({}, family=family, parameters=blur.parameters, bounds=blur._sizes)
    axes = [f"psf_{axis}" for axis in range(len(shape))]
    if isinstance(blur, Transfer):
        grid = Grid(shape)
        values = grid.expand(blur.on(grid))
        return group({"real": (axes, values.real), "imag": (axes, values.imag)}, family="transfer")
    kernel = np.asarray(blur.kernel(len(shape)), float)
    known: dict[str, Any] = {} if blur.voxel_size is None else {"voxel_size": list(blur.voxel_size)}
    known |= {"normalize": False} if isinstance(blur, Kernel) and not blur.normalized else {}
    return group({"kernel": (axes, kernel)}, family="kernel", name=repr(blur), **known)


def join_parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """NetCDF has no complex numbers."""
    return real + 1j * imag if imag.any() else real


def unpack_blur(dataset: xr.Dataset) -> Blur:
    """The inverse of `pack_blur`."""
    blur = _unpacked(dataset)
    blur.errors = tuple(dataset[name].values for name in dataset if str(name).startswith("error_"))
    return blur


def _unpacked(dataset: xr.Dataset) -> Blur:
    about = details(dataset)
    if about["family"] == "kernel":
        placed, name = "error_0" in dataset, about.get("name", "")
        kernel = Kernel(dataset["kernel"].values, placed, name, about.get("normalize", True))
        kernel.voxel_size = tuple(about["voxel_size"]) if "voxel_size" in about else None
        return kernel
    if about["family"] == "varying":
        return unpack_varying(dataset)
    if about["family"] == "transfer":
        return Transfer(join_parts(dataset["real"].values, dataset["imag"].values))
    # The kernel's shape comes from the largest values that the priors allowed, not from those learned.
    blur = _FAMILIES[about["family"]](**about["bounds"])
    blur.parameters = about["parameters"]
    return blur
