"""The images that `compare` is given, be it one or several replicates, checked once."""

from typing import Any

import numpy as np

from .axes import map_like, names_of, psf_along
from .channels import checked_axis
from .imaging import Blur
from .imaging.arrays import is_labelled, numeric_array, whole_number
from .imaging.observation import check_pixels, pixels
from .imaging.replicates import replicate_label
from .restoring.source import labelled
from .settings import checked_blurs

Checked = tuple[list[np.ndarray], dict[str, Blur]]


def one_image(y: Any, psf: Any, mask: Any) -> Checked:
    """The pixels, NaN where missing, and the candidate blurs by name."""
    check_pixels(values := pixels(y, map_like(mask, y, "the mask")))
    return [values], checked_blurs(psf_along(psf, names_of(y)), values.shape)


def _stacked(y: list | tuple) -> Any:
    """A list of images as one array, with NaN for what their own masks hide, and any names of their axes."""
    each = [pixels(map_like(one, y[0], f"image {k}")) for k, one in enumerate(y)]
    for k, values in enumerate(each):
        if values.shape != each[0].shape:
            raise ValueError(
                f"image {k} has shape {values.shape}, but image 0 has {each[0].shape}: crop them to one shape"
            )
    if each and names_of(y[0]):
        return y[0].expand_dims(_replicate=len(each)).copy(deep=False, data=np.array(each))
    return np.array(each)


def _number(axis: Any, y: Any) -> Any:
    if not isinstance(axis, str):
        return axis
    if not is_labelled(y) or axis not in y.dims:
        named = f" or one of {list(y.dims)}" if is_labelled(y) else ""
        raise ValueError(f"replicate_axis must be a number{named}, not {axis!r}")
    return y.dims.index(axis)


def replicates(y: Any, psf: Any, mask: Any, axis: Any) -> Checked:
    """The same for each image along an `axis`. The `mask` is for all of them, or has that axis too."""
    if isinstance(y, list | tuple) and all(np.ndim(one) for one in y):
        if whole_number(axis, "replicate_axis", -4):
            raise ValueError(f"the replicates in a list are its items: pass replicate_axis=0, not {axis}")
        y = _stacked(y)
    shape = np.shape(y) if hasattr(y, "shape") else pixels(y).shape
    axis, mask = checked_axis(_number(axis, y), "replicate_axis", shape), map_like(mask, y, "the mask")
    own = shape[:axis] + shape[axis + 1 :]
    if (
        mask is not None
        and mask is not np.ma.nomask
        and (mask := numeric_array(mask, "the mask")).shape == own
    ):
        mask = np.broadcast_to(np.expand_dims(mask, axis), shape)
    images = list(np.ascontiguousarray(np.moveaxis(pixels(y, mask), axis, 0)))
    for k, values in enumerate(images):
        with labelled(k, replicate_label):
            check_pixels(values)
    names = names_of(y)
    return images, checked_blurs(psf_along(psf, names and names[:axis] + names[axis + 1 :]), own)
