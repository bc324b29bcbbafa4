"""The sliding DCT: every patch loses its small cosine coefficients, and the patches are averaged."""

import functools

import numpy as np
import scipy.fft

from .canvas import Canvas

#: Coefficients handled at once: few enough to stay in the processor's cache.
_CHUNK = 1 << 17


def sliding_dct(image: np.ndarray, threshold: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Remove the coefficients below `threshold`, a map. A patch weighs more the fewer it keeps."""
    canvas = Canvas(image.shape, tuple(side - 1 for side in sides))
    offsets, flat, limit = canvas.box(sides), canvas.flat(image), canvas.flat(threshold)
    cosines = [scipy.fft.dct(np.eye(side), norm="ortho", axis=0) for side in sides]
    basis = functools.reduce(np.kron, cosines)[1:].astype(np.float32)  # a patch keeps its mean
    removed, weights = np.zeros((2, canvas.size), np.float32)
    count, width = canvas.size - offsets[-1], _CHUNK // len(offsets)
    for start in range(0, count, width):
        spans = [slice(start + offset, min(start + width, count) + offset) for offset in offsets]
        coefficients = basis @ np.array([flat[span] for span in spans])
        small = np.abs(coefficients) < limit[spans[len(spans) // 2]]
        weight = 1 / (len(offsets) - small.sum(axis=0, dtype=np.float32))
        coefficients *= small
        coefficients *= weight
        for span, row in zip(spans, basis.T @ coefficients, strict=True):
            removed[span] += row
            weights[span] += weight
    return image - canvas.cropped(removed) / canvas.cropped(weights)
