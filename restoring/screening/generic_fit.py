"""What the fits to clipped data share: the part that they look at, and the spectrum that they assume."""

import numpy as np

from ...imaging import Blur
from ...imaging.operators.operator import Operator
from ...imaging.smoothing import gaussian_filter
from ...models.generic import generic_scene
from ..measurement import long_axes

#: The generic scene's level is measured in the band between Gaussians of these widths, by this quantile
#: of the sizes there, over that of a unit normal.
_BAND, _QUANTILE, _NORMAL = (2.0, 4.0), 0.8, 1.28


def box_around(clipped: np.ndarray, blur: Blur) -> tuple[slice, ...]:
    """The part of the frame that bears on the `clipped` pixels."""
    reach, places = np.array(blur.extent(clipped.ndim)) + 2 * int(_BAND[1]), np.argwhere(clipped)
    return tuple(map(slice, np.maximum(places.min(0) - reach, 0), places.max(0) + reach + 1))


def generic_signal(operator: Operator, values: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """The spectrum of a blurred generic scene, whose level is that of the `clear` values."""
    grid = operator.grid
    shape = operator.information(1.0) * generic_scene(grid, long_axes(values.shape))
    narrow, wide = (np.exp(-2 * (np.pi * width) ** 2 * grid.squared) for width in _BAND)
    band = np.subtract(*(gaussian_filter(values, width) for width in _BAND))
    size = np.quantile(np.abs(band[clear]), _QUANTILE) / _NORMAL
    return size**2 / grid.mean((narrow - wide) ** 2 * shape) * shape
