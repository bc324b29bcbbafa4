"""The sliding DCT: every patch loses its small cosine coefficients, and the patches are averaged."""

import functools

import numpy as np
import scipy.fft

from ...imaging.strips import in_strips
from ...imaging.threads import shared
from .canvas import Canvas

#: Coefficients handled at once: few enough to stay in the processor's cache. A thread takes so many such.
_CHUNK, _CHUNKS = 1 << 18, 8


def sliding_dct(image: np.ndarray, threshold: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    """Remove the coefficients below `threshold`, a map. A patch weighs more the fewer it keeps."""
    canvas = Canvas(image.shape, tuple(side - 1 for side in sides))
    offsets, flat = canvas.box(sides), canvas.flat(image)
    limit = (
        canvas.flat(threshold)
        if threshold.size > 1
        else np.broadcast_to(np.float32(threshold.item()), flat.shape)
    )
    cosines = [scipy.fft.dct(np.eye(side), norm="ortho", axis=0) for side in sides]
    basis = functools.reduce(np.kron, cosines)[1:].astype(np.float32)  # a patch keeps its mean
    count, width = canvas.size - offsets[-1], _CHUNK // len(offsets)

    def shrunk(first: int) -> tuple[slice, np.ndarray]:
        whole = slice(first, min(first + _CHUNKS * width, count) + offsets[-1])
        part, cut = flat[whole], limit[whole]
        removed, weights = sums = np.zeros((2, len(part)), np.float32)
        for start in range(0, last := len(part) - offsets[-1], width):
            spans = [slice(start + offset, min(start + width, last) + offset) for offset in offsets]
            coefficients = basis @ np.array([part[span] for span in spans])
            small = np.abs(coefficients) < cut[spans[len(spans) // 2]]
            weight = 1 / (len(offsets) - small.sum(axis=0, dtype=np.float32))
            coefficients *= small
            coefficients *= weight
            for span, row in zip(spans, basis.T @ coefficients, strict=True):
                removed[span] += row
                weights[span] += weight
        return whole, sums

    totals = canvas.totals(shared(shrunk, range(0, count, _CHUNKS * width)))
    return in_strips(lambda x, removed, weights: x - removed / weights, image, *map(canvas.cropped, totals))
