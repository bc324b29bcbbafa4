"""The stationary Gaussian field on pixels, for noise whose level varies and so is not diagonal in Fourier."""

from typing import ClassVar

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from .field import Field


class GaussianField(Field):
    """``z`` is a stationary Gaussian field with mean `level` and this `spectrum`."""

    parameters: ClassVar[tuple[str, ...]] = ("spectrum", "level")

    def __init__(self, grid: Grid, spectrum: np.ndarray, level: float) -> None:
        self.spectrum, self.level = spectrum, float(level)
        super().__init__(grid, grid.shape)

    def energy(self, z: Array) -> tuple[Array, Array]:
        gradient = self.grid.filter(z - self.level, 1 / self.spectrum)
        return namespace(z).vdot(z - self.level, gradient) / 2, gradient
