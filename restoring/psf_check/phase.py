"""Whether a lopsided PSF is the wrong way round, as one that was made for correlation is.

The spectrum cannot tell. But with the right phase undone, edges and points are compact again, and with the
wrong one they are spread twice as far, so that their detail has a larger mean size for the same power.
"""

import numpy as np
from scipy import ndimage

from ...imaging import Blur, Grid
from ...imaging.periodogram import DYNAMIC_RANGE
from .envelope import levelled

#: A PSF is lopsided if its transfer function's imaginary part holds this share of its detail.
_LOPSIDED = 0.05
#: The reversed PSF must make the detail smaller by this share, plus this many standard errors.
_SMALLER, _ERRORS = 0.01, 4.0
#: The standard error comes from this many strips of the frame.
_STRIPS = 12
#: The data are whitened by their periodogram, smoothed over this many frequencies in deviation.
_SMOOTHING = 3.0


def is_reversed(values: np.ndarray, blur: Blur) -> bool:
    """Whether data with no gaps look blurred by the mirror image of `blur` through its origin."""
    grid, margins = Grid(values.shape), np.array(blur.extent(values.ndim)) // 2
    transfer = blur.on(grid)
    if grid.mean(transfer.imag**2) < _LOPSIDED * grid.mean(np.abs(transfer) ** 2):
        return False
    # Differences have no jump at the frame's edge that would outweigh the scene.
    sizes = np.zeros((2, *values.shape))
    for axis in range(values.ndim):
        spectrum = grid.forward(np.diff(values, axis=axis))
        power = ndimage.gaussian_filter(np.abs(spectrum) ** 2, _SMOOTHING, mode="nearest")
        gain = levelled(np.abs(transfer) ** 2, grid)
        spectrum /= np.sqrt((power + power.max() / DYNAMIC_RANGE) * np.sqrt(gain) + np.finfo(float).tiny)
        sizes += np.square([grid.inverse(spectrum * h) for h in (transfer.conj(), transfer)])
    given, mirrored = (
        np.sqrt(each[tuple(slice(m, n - m) for m, n in zip(margins, values.shape, strict=True))]).ravel()
        for each in sizes
    )
    if given.size < _STRIPS**2:
        return False
    gains = np.array([strip.mean() for strip in np.array_split(given - mirrored, _STRIPS)])
    return bool(gains.mean() > _SMALLER * given.mean() + _ERRORS * gains.std() / np.sqrt(_STRIPS))
