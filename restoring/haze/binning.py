"""A stack and its kernel in square bins across the optical axis."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...imaging.observation import check_finite
from ..screening.saturation import highest, saturation_level

#: So many samples are read at a time.
_SLAB = 1 << 22
#: A bin's noise is measured over this many bins around it. None has under this share of the median variance.
_AROUND, _LEAST_VARIANCE = (3, 5, 5), 0.05
#: The data count as exact to no more than this share of their range.
_LEAST_NOISE = 1e-3


def binned_kernel(kernel: np.ndarray, side: int) -> np.ndarray:
    """From the mean of the scene in each bin to that of the data. The kernel's sides are odd."""
    tent = 1 - np.abs(np.arange(1 - side, side)) / side
    for axis in 1, 2:
        kernel = np.pad(kernel, [(side * (k == axis),) * 2 for k in range(3)])
        places = np.arange(kernel.shape[axis] // 2 % side, kernel.shape[axis], side)
        kernel = ndimage.convolve1d(kernel, tent, axis, mode="constant").take(places, axis)
    return kernel


def _blocks(values: np.ndarray, side: int) -> np.ndarray:
    """The last two axes run within a bin, which is filled up with NaN at the edges."""
    values = np.pad(values, [(0, 0), *((0, -n % side) for n in values.shape[1:])], constant_values=np.nan)
    return values.reshape(len(values), -1, side, values.shape[2] // side, side).swapaxes(2, 3)


def _summed(values: np.ndarray, side: int) -> np.ndarray:
    """The sum and the number of the finite values in each bin."""
    blocks = _blocks(values, side)
    each = [blocks[..., i, j] for i, j in np.ndindex(side, side)]
    return np.array([sum(map(np.nan_to_num, each)), sum(np.isfinite(one) for one in each)], np.float32)


class Bins(NamedTuple):
    """Their `means` less the background, and the `deviations` of those. Both are NaN where missing."""

    means: np.ndarray
    deviations: np.ndarray
    side: int

    @property
    def vary(self) -> bool:
        return bool(np.isfinite(self.means).any() and np.nanmax(self.means) > np.nanmin(self.means))

    def doubled(self) -> "Bins":
        """With twice the side."""
        (sums, counts), (squares, _) = _summed(self.means, 2), _summed(self.deviations**2, 2)
        counts[counts == 0] = np.nan
        return Bins(sums / counts, np.sqrt(squares) / counts, 2 * self.side)


def binned(
    read: Callable[[slice], tuple[np.ndarray, np.ndarray]],
    shape: tuple[int, ...],
    side: int,
    ceiling: float | None,
    unit: float,
) -> Bins:
    """In this `unit`, of a stack of which `read` gives some planes and their background.

    Without a `ceiling`, one is looked for.
    The noise is measured at the finest detail, so a bin also counts less where the scene is too sharp for it.
    """
    step, tally, slabs = math.ceil(_SLAB / shape[1] / shape[2]), None, []
    for start in range(0, shape[0], step):
        values, background = read(slice(start, min(start + step, shape[0])))
        check_finite(values)
        tally = None if ceiling else highest(values, tally)
        light = ((values - background) / unit).astype(np.float32)
        pairs = _blocks(light, 2)
        checks = (pairs[..., 0, 0] - pairs[..., 0, 1] - pairs[..., 1, 0] + pairs[..., 1, 1]) ** 2 / 4
        peaks = np.fmax.reduce(np.fmax.reduce(_blocks(values, side), axis=3), axis=3) / unit
        slabs.append(np.array([*_summed(light, side), *_summed(checks, side // 2), peaks], np.float32))
    sums, counts, squares, checked, peaks = np.concatenate(slabs, axis=1)
    ceiling = ceiling or (saturation_level(values, tally) if np.isfinite(values).any() else None) or np.inf
    # Constant fill has no noise, and is no measurement.
    noisy = ndimage.minimum_filter(ndimage.maximum_filter(squares, (1, 3, 3)), (1, 5, 5)) > 0
    usable = noisy & (peaks < np.float32(ceiling / unit))
    squares, checked = (ndimage.uniform_filter(one * usable, _AROUND) for one in (squares, checked))
    if not np.any(usable := usable & (checked > 1e-3)):
        return Bins(sums * np.nan, sums * np.nan, side)
    means, variance, counts = (np.where(usable, one, np.nan) for one in (sums, squares, counts))
    means, variance = means / counts, variance / checked
    least = max(_LEAST_VARIANCE * np.nanmedian(variance), (_LEAST_NOISE * np.ptp(means[usable])) ** 2)
    return Bins(means, np.sqrt(np.maximum(variance, least) / counts), side)
