"""A PSF that varies over the field, as a group."""

import xarray as xr

from ..imaging.psf.varying import Varying
from .container import details, group, own_axes


def pack_varying(blur: Varying) -> xr.Dataset:
    arrays = {"modes": blur.modes, "weights": blur.weights} | {
        f"nodes_{k}": at for k, at in enumerate(blur.nodes)
    }
    return group(own_axes(arrays), family="varying", frame=blur.frame, left=blur.left, origin=blur.origin)


def unpack_varying(dataset: xr.Dataset) -> Varying:
    about, modes = details(dataset), dataset["modes"].values
    nodes, frame = [dataset[f"nodes_{k}"].values for k in range(modes.ndim - 1)], about["frame"]
    return Varying(
        modes, nodes, dataset["weights"].values, frame and tuple(frame), about["left"], tuple(about["origin"])
    )
