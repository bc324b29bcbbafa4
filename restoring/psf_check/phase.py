"""Whether a lopsided PSF is the wrong way round, as one that was made for correlation is.

The spectrum cannot tell. But with the right phase undone, edges and points are compact again, and with the
wrong one they are spread twice as far, so that their slopes have a larger mean size for the same power.
"""

import numpy as np

from ...imaging import Blur, Grid

#: A PSF is lopsided if its transfer function's imaginary part holds this share of its detail.
_LOPSIDED = 0.05
#: The reversed PSF must make the slopes smaller by this share, and by this many standard errors.
_SMALLER, _ERRORS = 0.03, 2.5
#: The standard error comes from this many strips of the frame.
_STRIPS = 12
#: The blur is undone where it passes more than this share of the power.
_LEAST_GAIN = 0.006


def is_reversed(values: np.ndarray, blur: Blur) -> bool:
    """Whether data with no gaps look blurred by the mirror image of `blur` through its origin."""
    grid, margins = Grid(values.shape), np.array(blur.extent(values.ndim)) // 2
    transfer = blur.on(grid)
    gain = np.abs(transfer) ** 2
    if grid.mean(transfer.imag**2) < _LOPSIDED * grid.mean(gain):
        return False
    sizes = np.zeros((2, *values.shape))
    for axis in range(values.ndim):
        # Differences have no jump at the frame's edge that would outweigh the scene.
        spectrum = grid.forward(np.diff(values, axis=axis)) / (gain + _LEAST_GAIN * gain.max())
        sizes += np.square([grid.inverse(spectrum * h) for h in (transfer.conj(), transfer)])
    inside = tuple(slice(m, n - m) for m, n in zip(margins, values.shape, strict=True))
    given, mirrored = (np.sqrt(each[inside]).ravel() for each in sizes)
    if given.size < _STRIPS**2:
        return False
    gains = np.array([strip.mean() for strip in np.array_split(given - mirrored, _STRIPS)])
    return bool(gains.mean() > max(_SMALLER * given.mean(), _ERRORS * gains.std() / np.sqrt(_STRIPS)))
