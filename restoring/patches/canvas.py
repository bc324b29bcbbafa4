"""A periodic image as a flat array with a wrapped border, so that a patch is a start and some offsets."""

import math
from collections.abc import Iterable, Iterator

import numpy as np


class Canvas:
    """For images of this `shape`, and patches that reach up to `border` samples beyond it along each axis."""

    def __init__(self, shape: tuple[int, ...], border: tuple[int, ...]) -> None:
        self.shape, self.border = shape, border
        self.padded = tuple(n + 2 * b for n, b in zip(shape, border, strict=True))
        self.size = math.prod(self.padded)
        self._strides = np.array([math.prod(self.padded[axis + 1 :]) for axis in range(len(shape))])

    def offsets(self, steps: np.ndarray) -> np.ndarray:
        """Steps along the axes, one to a row, as distances in the flat array."""
        return steps @ self._strides

    def box(self, sides: tuple[int, ...]) -> np.ndarray:
        """The offsets of a patch's samples from its first."""
        return self.offsets(np.indices(sides).reshape(len(sides), -1).T)

    def flat(self, image: np.ndarray, spare: int = 0) -> np.ndarray:
        """In float32, and followed by `spare` zeros."""
        flat = np.zeros(self.size + spare, np.float32)
        self.cropped(flat[: self.size])[...] = image
        for lines, border, stands_for in self._borders(flat[: self.size]):
            lines[border] = lines[stands_for]
        return flat

    def totals(self, parts: Iterable[tuple[slice, np.ndarray]]) -> np.ndarray:
        """Two flat arrays, added up from pairs that each cover a span of the canvas."""
        totals = np.zeros((2, self.size), np.float32)
        for span, sums in parts:
            totals[:, span] += sums
        return totals

    def folded(self, flat: np.ndarray) -> np.ndarray:
        """The transpose of `flat`, in place: the border is added to the samples that it stands for."""
        for lines, border, stands_for in self._borders(flat):
            lines[stands_for] += lines[border]
        return self.cropped(flat)

    def _borders(self, flat: np.ndarray) -> Iterator[tuple[np.ndarray, slice, slice]]:
        """The canvas with each axis first in turn, a stretch of its border, and that of the image."""
        for axis, (n, border) in enumerate(zip(self.shape, self.border, strict=True)):
            lines, end = np.moveaxis(flat.reshape(self.padded), axis, 0), border + n
            for done in range(0, border, n):
                count = min(n, border - done)
                yield lines, slice(end + done, end + done + count), slice(border, border + count)
                yield lines, slice(border - done - count, border - done), slice(end - count, end)

    def cropped(self, flat: np.ndarray) -> np.ndarray:
        """The image without its border."""
        return flat.reshape(self.padded)[
            tuple(slice(b, b + n) for n, b in zip(self.shape, self.border, strict=True))
        ]
