"""The axis of the channels, and the PSF of each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .imaging import Blur
from .imaging.arrays import numeric_array, whole_number


def _is_plane(item: Any, shape: tuple[int, ...]) -> bool:
    """A list of 2-D arrays for channels of stacks is one kernel for each, not the planes of one kernel."""
    return isinstance(item, np.ndarray) and (item.ndim, len(shape)) == (2, 4)


def channel_psfs(psf: Any, shape: tuple[int, ...], axis: int) -> list[Any]:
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


def checked_axis(given: Any, name: str, shape: tuple[int, ...]) -> int:
    """An axis that is not blurred, counted from 0."""
    if not whole_number(given, name, -len(shape)) < len(shape) > 1 or not all(shape):
        raise ValueError(f"{name}={given} does not fit an image of shape {shape}")
    return int(given) % len(shape)
