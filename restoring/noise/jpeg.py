"""JPEG's rounding, from the pixels alone: the cosine transforms of its blocks are multiples of a step.

What it rounds away is an error that follows the scene. It is large at edges and nothing in flat regions, so
the data's spectrum shows too little of it, and an image prior would restore it as detail.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..measurement import filled

_BLOCK, _LUMA = 8, np.array([0.299, 0.587, 0.114])
#: The search takes this many pixels along each axis from the middle of the frame, which needs this many.
_MOST, _FEWEST = 256, 32
#: The coefficients that are looked at: those that a blur leaves.
_LOW = ([0, 1, 1, 0, 2, 1, 2, 0, 3], [1, 0, 1, 2, 0, 2, 1, 3, 0])
#: The steps that are tried, as shares of the data's range, and the multiples of each that count.
_STEPS, _MULTIPLES = np.geomspace(1 / 200, 1, 270), 4.5
#: This many coefficients must each show a step by this many deviations.
_SHOWING, _DEVIATIONS = 3, 4.0


def _transforms(image: np.ndarray, start: Sequence[int]) -> np.ndarray:
    rows, columns = (np.array(image.shape) - _BLOCK + 1) // _BLOCK
    blocks = image[start[0] :, start[1] :][: rows * _BLOCK, : columns * _BLOCK]
    blocks = blocks.reshape(rows, _BLOCK, columns, _BLOCK).swapaxes(1, 2).reshape(-1, _BLOCK, _BLOCK)
    return np.abs(fft.dctn(blocks, axes=(1, 2), norm="ortho"))


def _steps(transforms: np.ndarray) -> list[float]:
    """Those that the low coefficients show."""
    found = []
    for sizes in transforms[:, *_LOW].T:
        multiples = np.divide(sizes, _STEPS[:, None], dtype=np.float32)
        counted = (multiples > 0.5) & (multiples < _MULTIPLES)
        sums = np.sum(np.cos(2 * np.pi * multiples) * counted, axis=1, dtype=float)
        deviations = sums / np.sqrt(counted.sum(axis=1) / 2 + 1)
        found += [_STEPS[deviations.argmax()]] * bool(deviations.max() > _DEVIATIONS)
    return found


def _step(values: np.ndarray) -> float:
    if values.ndim != 2 or min(values.shape) < _FEWEST:
        return 0.0
    middle = values[tuple(slice(max(n - _MOST, 0) // 2, (n + _MOST) // 2) for n in values.shape)]
    if np.isnan(middle).all() or not (span := np.nanmax(middle) - np.nanmin(middle)) > 0:
        return 0.0
    image = ((filled(middle) - np.nanmin(middle)) / span).astype(np.float32)

    def density(start: Sequence[int]) -> float:
        return float(np.log(_transforms(image, start) + float(_STEPS[0]) / 4).sum(dtype=float))

    # The picture may have been cropped. Where its blocks start, most coefficients are 0.
    row = min(range(_BLOCK), key=lambda k: density((k, 0)))
    start = min(((row, k) for k in range(_BLOCK)), key=density)
    steps = _steps(_transforms(image, start))
    # A regular pattern without noise shows steps wherever the blocks start.
    if (
        len(steps) < _SHOWING
        or len(_steps(_transforms(image, [(k + 3) % _BLOCK for k in start]))) >= _SHOWING
    ):
        return 0.0
    return float(span * np.sqrt(np.mean(np.square(steps))))


def rounding_steps(channels: Sequence[np.ndarray]) -> list[float]:
    """The typical step in each channel, or 0. Three colours were rounded as their brightness."""
    if len(channels) == 3 and len({one.shape for one in channels}) == 1 and channels[0].ndim == 2:
        for weights in _LUMA, _LUMA[::-1]:
            if step := _step(np.tensordot(weights, channels, 1)):
                return [step] * 3
    return list(map(_step, channels))
