"""Data in which every other sample was interpolated, as the red and blue of a colour camera are.

Their upper half of frequencies holds a mirror image of the lower half. It did not pass through the blur, and
it is not noise either, since it follows the scene: an image prior would take it for detail and amplify it.
"""

import numpy as np

from ...imaging import Grid
from ...inference.image.hypothesis import Wiener

#: Samples count as interpolated if their second differences are under this share of their neighbours'.
_SMOOTHER = 0.4
#: Those are cut off at this quantile, so that no single edge decides, and there must be this many.
_OUTLYING, _FEWEST = 0.9, 200
#: That quantile is taken from at most so many.
_ENOUGH = 1 << 17
#: On a shorter axis, a layer or two of the scene could pass for the pattern.
_SHORTEST = 16
#: A blur that passes this much at the highest frequency amplifies too little there to do harm.
_HARMLESS = 0.5
#: The highest frequency that every other sample can hold, in cycles per sample.
_HALF_NYQUIST = 0.25


def _interpolated(values: np.ndarray, axis: int) -> bool:
    bends = np.abs(np.diff(np.moveaxis(values, axis, 0), 2, axis=0))
    even, odd = (half[np.isfinite(half)] for half in (bends[::2], bends[1::2]))
    if min(even.size, odd.size) < _FEWEST or len(bends) < _SHORTEST:
        return False
    limit = np.quantile(np.concatenate([even, odd])[:: 1 + bends.size // _ENOUGH], _OUTLYING)
    smooth, rough = sorted(np.minimum(half, limit).mean() for half in (even, odd))
    return bool(smooth < _SMOOTHER * rough)


def aliased_axes(values: np.ndarray, transfer: np.ndarray) -> tuple[int, ...]:
    """The axes along which the data were interpolated after a blur that matters."""
    modulus, last = np.abs(transfer), values.ndim - 1
    highest = [
        np.take(modulus, -1 if axis == last else n // 2, axis).flat[0] for axis, n in enumerate(modulus.shape)
    ]
    return tuple(
        a for a in range(values.ndim) if highest[a] < _HARMLESS * modulus.max() and _interpolated(values, a)
    )


def without_aliases(wiener: Wiener, grid: Grid, axes: tuple[int, ...]) -> Wiener:
    """The same spectrum of the data, all of which is noise at the mirrored frequencies."""
    kept = np.ones(grid.half_shape, bool)
    for axis in axes:
        kept &= np.abs(grid.nu[axis]) < _HALF_NYQUIST
    return Wiener(wiener.transfer * kept, wiener.image, np.where(kept, wiener.noise, wiener.data))
