"""Bumps of several widths, from which a positive image is built: single pixels, and cubic B-splines."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ...imaging.arrays import Array, namespace

#: The distance between neighbouring bumps at each scale, in pixels. A spline's deviation is 0.58 of that.
SPACINGS = (1, 2, 4, 8, 16, 32)


def _basis(size: int, spacing: int) -> Any:
    """A column for each periodic cubic B-spline along one axis. They sum to 1 at every pixel."""
    count = max(round(size / spacing), 1)
    position = np.arange(size) * (count / size)
    knots = np.floor(position).astype(int)[:, None] + np.arange(-1, 3)
    distance = np.abs(position[:, None] - knots)
    values = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    rows = np.repeat(np.arange(size), knots.shape[1])
    return scipy.sparse.csr_array((values.ravel(), (rows, knots.ravel() % count)), (size, count))


def _along(matrix: Any, values: Array, axis: int) -> Array:
    xp = namespace(values)
    lines = values.swapaxes(0, axis)
    product = (matrix if xp is np else matrix.toarray()) @ lines.reshape(len(lines), -1)
    return product.reshape(-1, *lines.shape[1:]).swapaxes(0, axis)


class Splines:
    """The bumps on a grid of this shape. Their heights form one flat array, finest scale first."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._bases = [[_basis(n, spacing) for n in shape] if spacing > 1 else [] for spacing in SPACINGS]
        self._transposed = [[basis.T.tocsr() for basis in bases] for bases in self._bases]
        self.shapes = [tuple(basis.shape[1] for basis in bases) or shape for bases in self._bases]
        self._ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        self.size = self._ends[-1]

    def split(self, heights: Array) -> list[Array]:
        """The heights at each scale, laid out like the image."""
        return [heights[self._ends[k] : self._ends[k + 1]].reshape(s) for k, s in enumerate(self.shapes)]

    def spread(self, scale: int, heights: Array) -> Array:
        """The image of one scale's bumps."""
        for axis, basis in reversed(list(enumerate(self._bases[scale]))):
            heights = _along(basis, heights, axis)
        return heights

    def gather(self, scale: int, image: np.ndarray) -> np.ndarray:
        """The transpose of `spread`."""
        for axis, basis in enumerate(self._transposed[scale]):
            image = _along(basis, image, axis)
        return image
