"""A detector whose pixels are larger than the scene's."""

import math

import numpy as np
from scipy import special

from ..arrays import Array
from ..fourier import Grid
from .operator import Operator


def enlarged(values: np.ndarray, factor: int) -> np.ndarray:
    """With each sample repeated `factor` times along every axis."""
    for axis in range(values.ndim if factor > 1 else 0):
        values = values.repeat(factor, axis)
    return values


class Binning(Operator):
    """Each datum is the mean of `factor` samples along every axis."""

    def __init__(self, grid: Grid, factor: int) -> None:
        if any(n % factor for n in grid.shape):
            raise ValueError(f"a grid of {grid.shape} cannot be binned by {factor}")
        self.grid, self.factor = grid, factor

    @property
    def data_grid(self) -> Grid:
        return Grid(tuple(n // self.factor for n in self.grid.shape))

    def __call__(self, scene: Array) -> Array:
        blocks = [size for n in self.data_grid.shape for size in (n, self.factor)]
        return scene.reshape(*scene.shape[: -self.grid.ndim], *blocks).mean(
            tuple(range(-1, -len(blocks), -2))
        )

    def adjoint(self, data: Array) -> Array:
        for axis in self.grid.axes:
            data = data.repeat(self.factor, axis) / self.factor
        return data

    def information(self, precision: np.ndarray | float) -> np.ndarray:
        if isinstance(precision, np.ndarray):  # each frequency is seen as its alias
            aliases = tuple((self.factor * nu + 0.5) % 1 - 0.5 for nu in self.grid.nu)
            precision = self.data_grid.nearest(precision, aliases)
        box = math.prod(special.diric(2 * np.pi * nu, self.factor) ** 2 / self.factor for nu in self.grid.nu)
        return np.asarray(box * precision)

    def on(self, grid: Grid, crop: tuple[slice, ...]) -> "Binning":
        return Binning(grid, self.factor)
