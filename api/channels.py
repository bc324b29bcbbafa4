"""Splitting the data, their mask and their PSFs into channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .imaging import Blur
from .imaging.arrays import numeric_array, whole_number
from .imaging.observation import pixels


def _channel_mask(mask: Any, shape: tuple[int, ...], axis: int) -> Any:
    """A mask may leave out the channel axis."""
    if np.shape(mask) == shape[:axis] + shape[axis + 1 :]:
        return np.broadcast_to(np.expand_dims(mask, axis), shape)
    return mask


def _is_plane(item: Any, shape: tuple[int, ...]) -> bool:
    """A list of 2-D arrays for channels of stacks is one kernel for each, not the planes of one kernel."""
    return isinstance(item, np.ndarray) and (item.ndim, len(shape)) == (2, 4)


def _channel_psfs(psf: Any, shape: tuple[int, ...], axis: int) -> list[Any]:
    """One PSF for each channel, from one for all, a list of them, or an array with a channel axis."""
    count = shape[axis]
    if isinstance(psf, Blur | Mapping | str):
        return [psf] * count
    if isinstance(psf, list | tuple) and any(
        isinstance(p, Blur | Mapping | str) or np.ndim(p) == len(shape) - 1 or _is_plane(p, shape)
        for p in psf
    ):
        each = list(psf)
    elif numeric_array(psf, "the PSF").ndim == len(shape):
        each = list(np.moveaxis(np.asanyarray(psf), axis, 0))
    else:
        return [psf] * count
    if len(each) not in (1, count):
        raise ValueError(
            f"the image has {count} channels but the PSF has {len(each)}: give one PSF for all, a list with"
            " one for each, or an array with its channels on the same axis as the image's"
        )
    return each * (count // len(each))


def split_channels(
    y: Any, psf: Any, mask: Any, channel_axis: Any
) -> tuple[np.ndarray, int | None, list[tuple[np.ndarray, Any]]]:
    """The data with NaN where they are missing, the checked axis, and each channel's data and PSF."""
    if channel_axis is None:
        observed = pixels(y, mask)
        return observed, None, [(observed, psf)]
    observed = pixels(y)
    if (
        not whole_number(channel_axis, "channel_axis", -observed.ndim) < observed.ndim > 1
        or not observed.size
    ):
        raise ValueError(f"channel_axis={channel_axis} does not fit an image of shape {observed.shape}")
    axis = int(channel_axis) % observed.ndim
    observed = pixels(observed, _channel_mask(mask, observed.shape, axis))
    return (
        observed,
        axis,
        list(zip(np.moveaxis(observed, axis, 0), _channel_psfs(psf, observed.shape, axis), strict=True)),
    )
