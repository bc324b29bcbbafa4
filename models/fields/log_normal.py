"""The log-normal field: positive, with fluctuations in proportion to the brightness."""

import numpy as np

from ...imaging import Grid
from ...imaging.arrays import Array, namespace
from .field import Field


class LogNormalField(Field):
    """``x = exp(z)``, where ``z`` is a stationary Gaussian field with mean `level` and this `spectrum`."""

    parameters = ("spectrum", "level")

    def __init__(self, grid: Grid, spectrum: np.ndarray, level: float) -> None:
        self.spectrum, self.level = spectrum, float(level)
        super().__init__(grid, grid.shape)

    def energy(self, z: Array) -> tuple[Array, Array]:
        gradient = self.grid.filter(z - self.level, 1 / self.spectrum)
        return namespace(z).vdot(z - self.level, gradient) / 2, gradient

    def image(self, z: Array) -> Array:
        return namespace(z).exp(z)

    def push(self, z: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.exp(z) * change

    def pull(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.push(z, gradient)
