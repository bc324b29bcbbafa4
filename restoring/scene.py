"""A result as extended light and a list of points."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..imaging import Grid
from ..imaging.stamps import Stamps

#: A point's flux is shared among the pixels within this many of its place.
_REACH = 3


class Scene(NamedTuple):
    """Each row of `points` is a flux and a position along each axis; `errors` has their deviations."""

    extended: np.ndarray
    points: np.ndarray
    errors: np.ndarray

    @staticmethod
    def of(image: np.ndarray) -> "Scene":
        """A scene without points."""
        return Scene(image, np.zeros((0, image.ndim + 1)), np.zeros((0, image.ndim + 1)))

    @staticmethod
    def stacked(scenes: Sequence["Scene"], axis: int) -> "Scene":
        """The scenes along a new axis."""
        return Scene(
            np.stack([scene.extended for scene in scenes], axis),
            np.vstack([np.insert(scene.points, 1 + axis, k, axis=1) for k, scene in enumerate(scenes)]),
            np.vstack([np.insert(scene.errors, 1 + axis, 0, axis=1) for scene in scenes]),
        )

    def within(self, box: Sequence[slice]) -> np.ndarray:
        """Which points lie in the pixels of the `box`."""
        places = np.rint(self.points[:, 1:])
        return np.all((places >= [one.start for one in box]) & (places < [one.stop for one in box]), axis=1)

    def _shared(self, amounts: np.ndarray, power: int = 1) -> np.ndarray:
        """The sum of each point's amount times a `power` of the chance that it is in each pixel."""
        image, lags = np.zeros(np.add(self.extended.shape, 4 * _REACH + 2)), np.arange(-_REACH, _REACH + 1)
        for amount, place, error in zip(amounts, self.points[:, 1:], self.errors[:, 1:] + 1e-9, strict=True):
            middle = np.rint(place).astype(int)
            if np.all((middle >= -_REACH) & (middle < np.add(self.extended.shape, _REACH))):
                below = special.ndtr(((middle - place)[:, None] + lags[1:] - 0.5) / error[:, None])
                chances = reduce(np.multiply.outer, np.diff(below, prepend=0, append=1))
                image[tuple(slice(n + _REACH, n + 3 * _REACH + 1) for n in middle)] += amount * chances**power
        return image[tuple(slice(2 * _REACH, 2 * _REACH + n) for n in self.extended.shape)]

    def pixels(self) -> np.ndarray:
        """The light in each pixel. A point that may lie in several is shared among them by their chances."""
        return self.extended + self._shared(self.points[:, 0]) if len(self.points) else self.extended

    def variance(self) -> np.ndarray | float:
        """What the points add to the variance of `pixels`."""
        if not len(self.points):
            return 0.0
        squares = self.points[:, 0] ** 2
        return np.maximum(self._shared(squares + self.errors[:, 0] ** 2) - self._shared(squares, 2), 0.0)

    def through(self, kernel: np.ndarray) -> np.ndarray:
        """The scene under a blur, with each point at its own place. The light is mirrored at the edges."""
        margins = [(n // 2 + _REACH) * (n > 1) for n in kernel.shape]
        mirrored = np.pad(self.extended, np.transpose([margins, margins]), "symmetric")
        grid = Grid(
            tuple(fft.next_fast_len(n) if m else n for n, m in zip(mirrored.shape, margins, strict=True))
        )
        image, transfer = grid.extended(mirrored), grid.transfer(kernel)
        near = self.points[
            self.within([slice(-m, n + m) for m, n in zip(margins, self.extended.shape, strict=True)])
        ]
        if len(near):
            sources = np.column_stack([near + np.array([0, *margins]), np.zeros(len(near))])
            image = image + Stamps.under(grid, transfer).drawn(sources)
        return grid.filter(image, transfer)[tuple(map(slice, margins, np.add(margins, self.extended.shape)))]
