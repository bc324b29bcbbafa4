"""SciPy's Gaussian and uniform filters, as products with banded matrices.

BLAS multiplies so much faster than SciPy adds up a kernel's terms that the matrices' zeros do not matter.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .strips import strips
from .threads import shared

#: The samples that one product gives along the axis.
_BLOCK = 32
#: With fewer samples than this, or with one axis, SciPy is faster.
_FEWEST = 1 << 15
#: A Gaussian is cut off at this many deviations, as SciPy's is.
_TRUNCATE = 4.0
_PADDING: dict[str, Any] = {"reflect": "symmetric", "nearest": "edge", "wrap": "wrap", "constant": "constant"}


def _along(values: np.ndarray, taps: np.ndarray, axis: int, mode: str) -> np.ndarray:
    """The correlation with `taps`, whose origin is at ``size // 2``."""
    size, extra = values.shape[axis], len(taps) - 1
    # Where each sample of the continued line comes from; -1 for one that is 0.
    source = np.pad(np.arange(1, size + 1), (len(taps) // 2, extra // 2), _PADDING[mode]) - 1
    band = np.zeros((_BLOCK, _BLOCK + extra), values.dtype)
    band[np.arange(_BLOCK)[:, None], np.arange(_BLOCK)[:, None] + np.arange(len(taps))] = taps
    result = np.empty(values.shape, values.dtype)
    is_last = axis == values.ndim - 1
    shape = (-1, size) if is_last else (int(np.prod(values.shape[:axis])), size, -1)
    lines, target = values.reshape(shape), result.reshape(shape)

    def run(span: slice) -> None:
        for start in range(span.start, span.stop, _BLOCK):
            count = min(_BLOCK, span.stop - start)
            matrix, first = band[:count, : count + extra], start - len(taps) // 2
            if 0 <= first <= size - count - extra:
                part = lines[:, first : first + count + extra]
            else:
                places = source[start : start + count + extra]
                part, matrix = lines.take(places, 1), matrix * (places >= 0)
            left, right = (part, matrix.T) if is_last else (matrix, part)
            np.matmul(left, right, out=target[:, start : start + count])

    shared(run, strips((size, values.size // size), _BLOCK // 8), values.size)
    return result


def _suits(values: np.ndarray) -> bool:
    """A NaN would spread over a whole block."""
    is_large = values.ndim > 1 and values.size >= _FEWEST
    return is_large and values.dtype in (np.float32, np.float64) and bool(np.isfinite(values).all())


def _filtered(values: np.ndarray, kernels: list[np.ndarray], mode: str | Sequence[str]) -> np.ndarray:
    modes = [mode] * values.ndim if isinstance(mode, str) else mode
    for axis, (taps, one) in enumerate(zip(kernels, modes, strict=True)):
        values = _along(values, taps / taps.sum(), axis, one)
    return values


def gaussian_filter(values: np.ndarray, sigma: Any, mode: str | Sequence[str] = "reflect") -> np.ndarray:
    """As `scipy.ndimage.gaussian_filter`."""
    if not _suits(values):
        return ndimage.gaussian_filter(values, sigma, mode=mode)
    kernels = []
    for width in np.broadcast_to(sigma, values.ndim):
        reach = int(_TRUNCATE * width + 0.5)
        kernels.append(np.exp(-((np.arange(-reach, reach + 1) / (width or 1)) ** 2) / 2))
    return _filtered(values, kernels, mode)


def uniform_filter(values: np.ndarray, size: Any, mode: str = "reflect") -> np.ndarray:
    """As `scipy.ndimage.uniform_filter`."""
    if not _suits(values):
        return ndimage.uniform_filter(values, size, mode=mode)
    return _filtered(values, [np.ones(side) for side in np.broadcast_to(size, values.ndim)], mode)
