"""Spikes and bumps of both signs, each with a variance of its own."""

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array
from .field import Field
from .splines import Splines


class SpikesField(Field):
    """``x = sum(z_i * bump_i)``, with independent ``z_i ~ Normal(0, variances_i)``.

    The bumps are the finest scales of `Splines`, as many as the `variances` fill.
    """

    parameters = ("variances",)

    def __init__(self, grid: Grid, variances: np.ndarray) -> None:
        self.variances, self.splines = variances, Splines(grid.shape)
        self.scales = int(np.sum(np.cumsum([*map(np.prod, self.splines.shapes)]) <= len(variances)))
        super().__init__(grid, variances.shape)

    def split(self, z: Array) -> list[Array]:
        """The heights at each scale, laid out like the image."""
        shapes = self.splines.shapes[: self.scales]
        ends = np.cumsum([0, *map(np.prod, shapes)])
        return [z[ends[k] : ends[k + 1]].reshape(shape) for k, shape in enumerate(shapes)]

    def energy(self, z: Array) -> tuple[Array, Array]:
        return (z**2 / self.variances).sum() / 2, z / self.variances

    def image(self, z: Array) -> Array:
        return sum(self.splines.spread(k, heights) for k, heights in enumerate(self.split(z)))

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.image(change)

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return np.concatenate([self.splines.gather(k, gradient).ravel() for k in range(self.scales)])
