"""A periodic image as a flat array with a wrapped border, so that a patch is a start and some offsets."""

import math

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

    def flat(self, image: np.ndarray) -> np.ndarray:
        return np.pad(image.astype(np.float32), [(b, b) for b in self.border], "wrap").ravel()

    def folded(self, flat: np.ndarray) -> np.ndarray:
        """The transpose of `flat`: what lies in the border is added to the sample that it stands for."""
        values = flat.reshape(self.padded)
        for axis, (n, border) in enumerate(zip(self.shape, self.border, strict=True)):
            lines = np.moveaxis(values, axis, 0)
            total = np.zeros_like(lines[:n])
            for start in range(0, len(lines), n):
                total[: len(lines) - start] += lines[start : start + n]
            values = np.moveaxis(np.roll(total, -border, 0), 0, axis)
        return values

    def cropped(self, flat: np.ndarray) -> np.ndarray:
        """The image without its border."""
        return flat.reshape(self.padded)[
            tuple(slice(b, b + n) for n, b in zip(self.shape, self.border, strict=True))
        ]
